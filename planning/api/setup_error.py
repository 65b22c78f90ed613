from typing import Any, Literal

from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema, Status

from optimizer.analysis.setup_error import setup_error_json
from optimizer.model.assessment import GoalOutcome
from optimizer.model.dose_model import DoseModel
from planning import access, audit, models
from planning.api.values.base import Value
from planning.models import Right, SetupCheck
from planning.models.job import Reason
from planning.runs import plan_jobs

router = Router(tags=["Set-up error"])

_CHECK = "/plans/{int:plan_id}/setup-error"


class Shift(Value):
    direction: str
    offset_mm: tuple[float, float, float] = Field(description="Of the patient, in LPS.")


class ShiftedGoal(Value):
    structure: str
    metric: str
    relation: Literal["<=", ">="]
    limit: float
    ptv: str | None = Field(description="For a CTV, the PTV whose goal it is held to.")
    nominal: float = Field(description="Unshifted, and computed anew like the others.")
    shifted: list[float] = Field(description="One for each of `shifts`.")
    worst: float
    worst_direction: str | None = Field(description="Null where no shift is worse than none.")
    outcome: GoalOutcome | None = Field(description="At worst; only for CTVs and serial organs.")


class DvhBand(Value):
    """Cumulative, at the doses `i * step_gy`."""

    structure: str
    volume_cc: float
    prescription_gy: float
    step_gy: float
    nominal_pct: list[float]
    least_pct: list[float]
    most_pct: list[float]


class SetupError(Value):
    dose_model: DoseModel = Field(description="Of all these doses. The plan's may be older.")
    shifts: list[Shift]
    goals: list[ShiftedGoal]
    bands: list[DvhBand]
    notes: list[str]


class SetupCheckOut(Schema):
    id: int
    plan_id: int
    status: models.Status
    error: str
    failure_reason: Reason | Literal[""] = Field(description="Empty unless it has failed.")
    cancel_requested: bool
    fraction_done: float
    value: SetupError | None = Field(description="Once finished.")

    @staticmethod
    def resolve_value(job: SetupCheck) -> dict[str, Any] | None:
        return setup_error_json(job.value, job.plan.outline.dose_model) if job.value else None


@router.post(_CHECK, response={202: SetupCheckOut}, operation_id="start_setup_check")
def start_setup_check(request: HttpRequest, plan_id: int) -> Status[SetupCheck]:
    """Queue the plan's dose for a patient shifted by ±3 mm, unless it is made or under way."""
    plan = access.get_plan(request, plan_id, Right.PLAN)
    return Status(202, plan_jobs.start(request, SetupCheck, plan))


@router.get(_CHECK, response=SetupCheckOut, operation_id="get_setup_check")
def get_setup_check(request: HttpRequest, plan_id: int) -> SetupCheck:
    job = get_object_or_404(SetupCheck, plan=access.get_plan(request, plan_id))
    if job.record:
        audit.record(request, audit.Action.VIEW, job.patient, f"Set-up error of plan {plan_id}")
    return job


@router.post(f"{_CHECK}/cancel", response=SetupCheckOut, operation_id="cancel_setup_check")
def cancel_setup_check(request: HttpRequest, plan_id: int) -> SetupCheck:
    """For admins and the user who started it."""
    job = get_object_or_404(SetupCheck, plan=access.get_plan(request, plan_id))
    return plan_jobs.cancel(request, job)
