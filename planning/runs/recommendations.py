"""What a recommendation plans for one patient."""

from dataclasses import replace

from optimizer.analysis.recommendation.clinic import clinic_warnings, with_clinic_angles
from optimizer.errors import InputError
from optimizer.model.dataset import ClinicPlan
from optimizer.model.direction import couch_angles, gantry_angles
from optimizer.model.settings import Settings
from planning.models import Patient

FEWEST_BEAMS = 3


def with_baselines(settings: Settings, patient: Patient) -> tuple[Settings, list[str]]:
    """With equispaced beams first, and the clinic's angles; and warnings about the latter."""
    if settings.sweep:
        raise InputError("A recommendation is for one number of beams, so it takes no sweep.")
    strategies = tuple(dict.fromkeys(("equispaced", *settings.strategies)))
    settings = replace(settings, strategies=strategies)
    if settings.clinic_deg:
        return settings, []
    found = ((row.name, row.distinct_directions) for row in patient.clinic_plans.all())
    plans = [
        ClinicPlan(name, gantry_angles(each), None, couch_angles(each)) for name, each in found
    ]
    return with_clinic_angles(settings, plans), clinic_warnings(plans)
