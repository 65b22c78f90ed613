"""Which stored patients the import rules of an earlier release may have misread.

The uploaded files are not kept, so such a patient cannot be read anew. It stays as it is, with all
its plans, and is marked wherever its numbers are shown.
"""

import re

from optimizer.wording import listing
from planning.models import Patient, Structure

IMPORT_RULES = 2
"""Raise it when the same files would give other numbers, and mark those affected in a migration."""

HEADLINE = "Import this patient again."
ADVICE = (
    "It was imported by release 0.1.0, which misread some DICOM files, so its volumes, doses and "
    "goals may be wrong. Uploading the same files makes a new patient, and leaves this one and its "
    "plans as they are."
)


def reimport_reasons(patient: Patient) -> list[str]:
    """What may be wrong, if it is marked. What is stored cannot rule out the first three."""
    if not patient.needs_reimport:
        return []
    reasons = [
        "Structures drawn on key slices kept their gaps, so volumes and maxima may be too low.",
        "Where two contours of one structure overlap, that part was left out.",
        "Any density overrides in the structure set were ignored.",
    ]
    structures = list(patient.structures.all())
    if renamed := [row.name for row in structures if re.fullmatch(r"Structure \d+", row.name)]:
        reasons.append(f"An organ may have lost its name, and so its goals: {listing(renamed)}.")
    if ignored := [row.name for row in structures if _is_ignored(row, renamed)]:
        reasons.append(f"An organ may have been left without a role: {listing(ignored)}.")
    if patient.clinic_plans.exists():
        reasons.append("Set-up fields may have been counted among the clinic’s beams.")
    if patient.reference_doses.exists():
        reasons.append("An imported dose has wrong values if its file was 32-bit and big-endian.")
    return reasons


def _is_ignored(row: Structure, renamed: list[str]) -> bool:
    return not (row.role or row.is_outline or row.name in renamed) and row.volume_cc > 0


def reimport_notes(patient: Patient) -> list[str]:
    """The whole mark, for a report or a sheet."""
    reasons = reimport_reasons(patient)
    return [f"{HEADLINE} {ADVICE}", *reasons] if reasons else []
