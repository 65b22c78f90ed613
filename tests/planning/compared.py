"""Small plans and a synthetic reference dose to compare, on the patient of datasets.py."""

import numpy as np
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from optimizer.comparison import compare
from optimizer.comparison.setup_error import setup_error
from optimizer.formats.arrays import dump_dose
from optimizer.formats.records import to_record
from optimizer.model.dose import DoseGrid
from optimizer.model.settings import Settings
from planning.comparison.selection import query_of
from planning.models import SetupCheck
from tests.planning.rows import Tape

SMALL = {"beam_count": 3, "beamlet_mm": 10, "max_evaluations": 15}
"""For a quick recommendation."""
SPARING_DEG = (0, 40, 140, 180, 320)
_tapes = {}  # A comparison starts a process, so each is made only once.
_setup_errors = {}


def plan_now(patient, *, intent=None, angles=(40, 300), **changes):
    """The rows of an equispaced and a manual plan, made in this process."""
    fields = {"beam_count": len(angles), "beamlet_mm": 20, "tune_weights": False} | changes
    settings = Settings(("equispaced", "manual"), manual_deg=angles, **fields)
    intent = intent or patient.intent_for(patient.default_protocol())
    key = repr((patient.fingerprint, intent, settings))
    if key not in _tapes:
        tape = Tape(settings)
        compare(patient.load_case(), intent, settings, workers=1, observer=tape)
        _tapes[key] = tape
    return list(_tapes[key].finish(patient, None, intent).plans.all())


def finished_setup_check(row):
    """Computed in this process, and once for each plan."""
    run, key = row.run, repr(row.outline_record)
    if key not in _setup_errors:
        basis = run.patient.load_case(), run.intent, run.settings, run.machine.value
        found = setup_error(*basis, row.outline.isocentre_mm, row.load_plan_dose().fluences)
        _setup_errors[key] = to_record(found)
    SetupCheck.objects.create(
        plan=row, status="finished", record=_setup_errors[key], created_by=run.created_by
    )


def sloped_gy(x_mm, y_mm, z_mm):
    """Rises toward the patient's left, back and head, each at a rate of its own."""
    return 50 + 0.2 * x_mm + 0.05 * y_mm + 0.1 * z_mm


def add_sloped_dose(patient, name="Clinic dose"):
    """It ends at x = −42.5 mm, so it leaves out the right parotid and nothing else of note."""
    x_mm, y_mm, z_mm = (np.arange(first, 101.0, 5) for first in (-40, -100, -100))
    dose = DoseGrid(x_mm, y_mm, z_mm, sloped_gy(x_mm, y_mm[:, None], z_mm[:, None, None]))
    path = default_storage.save("sloped.npz", ContentFile(dump_dose(dose)))
    return patient.reference_doses.create(name=name, dose_file=path)


def compare_url(patient, *rows, part=""):
    return f"/patients/{patient.pk}/compare/{part}?{query_of(*rows)}"


def api_url(patient, *rows, part=""):
    return f"/api/patients/{patient.pk}/comparison{part}?{query_of(*rows)}"
