"""The plan that came with a patient, as a baseline."""

from collections.abc import Sequence
from dataclasses import replace

from optimizer.model.dataset import ClinicPlan
from optimizer.model.direction import couch_angles, distinct, gantry_angles
from optimizer.model.settings import MAX_MANUAL_BEAMS, Settings
from optimizer.wording import listing


def with_clinic_angles(settings: Settings, plans: Sequence[ClinicPlan]) -> Settings:
    """With the `clinic` strategy on the first of these plans that can be planned, if any."""
    if not (usable := _usable(plans)):
        return settings
    strategies = tuple(dict.fromkeys((*settings.strategies, "clinic")))
    beams = distinct(usable[0].directions)
    gantry_deg, couch_deg = gantry_angles(beams), couch_angles(beams)
    couch_deg = couch_deg if any(couch_deg) else ()
    return replace(
        settings, strategies=strategies, clinic_deg=gantry_deg, clinic_couch_deg=couch_deg
    )


def clinic_warnings(plans: Sequence[ClinicPlan]) -> list[str]:
    """On the plans that `with_clinic_angles` passes over."""
    usable, warnings = _usable(plans), []
    if len(usable) > 1:
        warnings.append(
            f"The clinic’s angles are those of {usable[0].name}, "
            f"not of {listing((plan.name for plan in usable[1:]), joint='or')}."
        )
    if unusable := [plan.name for plan in plans if plan not in usable]:
        warnings.append(
            f"No baseline is planned from {listing(unusable, joint='or')}: that takes from 1 to "
            f"{MAX_MANUAL_BEAMS} fixed photon beams."
        )
    return warnings


def _usable(plans: Sequence[ClinicPlan]) -> list[ClinicPlan]:
    return [plan for plan in plans if 1 <= len(distinct(plan.directions)) <= MAX_MANUAL_BEAMS]
