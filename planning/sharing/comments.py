from collections.abc import Sequence

from django.db import transaction
from django.http import HttpRequest

from optimizer.analysis.display import Box
from optimizer.errors import InputError
from planning import access, audit
from planning.models import Comment, Patient, Plan, Right
from planning.sharing.text import checked_text
from planning.storage.cached import case_of


@transaction.atomic
def add(request: HttpRequest, plan: Plan, text: str, point_mm: Sequence[float] | None) -> Comment:
    patient = plan.run.patient
    access.require(request, Right.COMMENT, patient)
    if not (text := checked_text(text, "comment")):
        raise InputError("Write the comment first.")
    if point_mm and not _is_in_sight(patient, point_mm):
        raise InputError("The pin lies outside the patient; give x, y and z in mm (LPS).")
    comment = plan.comments.create(
        user=access.user_of(request), text=text, point_mm=list(point_mm) if point_mm else None
    )
    audit.record(request, audit.Action.COMMENT, patient, f"{comment} on plan {plan.pk}")
    return comment


def _is_in_sight(patient: Patient, point_mm: Sequence[float]) -> bool:
    """The viewer would take any other point to the edge of what it shows, and say nothing."""
    borders = zip(Box.of_body(case_of(patient)).grid.borders_mm, point_mm, strict=True)
    return all(axis_mm[0] <= mm <= axis_mm[-1] for axis_mm, mm in borders)
