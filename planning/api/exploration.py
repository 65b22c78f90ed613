from typing import Literal

from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema, Status
from pydantic import BaseModel, ConfigDict

from optimizer.model.direction import paired
from optimizer.model.dose_model import DoseModel
from planning import access, audit, models
from planning.api.run_schemas import RunDetail
from planning.api.values.landscape import Sensitivity, TwoBeamSurface
from planning.models import Landscape, Right, Run
from planning.models.job import Reason
from planning.models.landscape import LandscapeKind
from planning.runs import landscapes, what_if

router = Router(tags=["Exploration"])

_MAP = "/plans/{int:plan_id}/landscapes/{kind}"


class WhatIfIn(BaseModel):
    model_config = ConfigDict(extra="forbid")

    gantry_deg: list[float] = Field(examples=[[20, 100, 180, 260, 340]])
    couch_deg: list[float] = Field([], description="One for each gantry angle; by default, 0.")


class WhatIfOut(Schema):
    run: RunDetail
    broken_constraint: str | None = Field(description="Of the old run. The plan is made anyway.")


class LandscapeOut(Schema):
    plan_id: int
    kind: LandscapeKind
    dose_model: DoseModel = Field(description="It may be newer than its plan's.")
    status: models.Status
    error: str
    failure_reason: Reason | Literal[""] = Field(description="Empty unless it has failed.")
    cancel_requested: bool
    fraction_done: float
    couch_deg: list[float] = Field(
        validation_alias="plan.outline.couch_deg",
        description="The plan's. Each of `value.beams` keeps its own; a surface is at couch 0.",
    )
    value: Sensitivity | TwoBeamSurface | None = Field(
        description="Once finished. An FMO value is null where its solve stopped short."
    )


@router.post(
    "/plans/{int:plan_id}/what-if", response={202: WhatIfOut}, operation_id="start_what_if"
)
def start_what_if(
    request: HttpRequest, plan_id: int, body: WhatIfIn
) -> Status[dict[str, Run | str | None]]:
    """Queue a plan with these angles on this plan's objective, so that their FMO values compare."""
    old = access.get_plan(request, plan_id, Right.PLAN)
    run = what_if.start(request, old, paired(body.gantry_deg, body.couch_deg))
    violation = run.settings.constraints.violation(run.settings.given("manual"))
    return Status(202, {"run": run, "broken_constraint": violation})


@router.post(_MAP, response={202: LandscapeOut}, operation_id="start_landscape")
def start_landscape(request: HttpRequest, plan_id: int, kind: LandscapeKind) -> Status[Landscape]:
    """Queue a map of the FMO value, unless it is made or under way. It also retries one."""
    return Status(
        202, landscapes.start(request, access.get_plan(request, plan_id, Right.PLAN), kind)
    )


@router.get(_MAP, response=LandscapeOut, operation_id="get_landscape")
def get_landscape(request: HttpRequest, plan_id: int, kind: LandscapeKind) -> Landscape:
    plan = access.get_plan(request, plan_id)
    landscape = get_object_or_404(plan.landscapes, kind=kind)
    if landscape.record:
        audit.record(request, audit.Action.VIEW, plan.run.patient, f"Sensitivity of plan {plan.pk}")
    return landscape


@router.post(f"{_MAP}/cancel", response=LandscapeOut, operation_id="cancel_landscape")
def cancel_landscape(request: HttpRequest, plan_id: int, kind: LandscapeKind) -> Landscape:
    """For admins and the user who started it."""
    return landscapes.cancel(request, access.get_plan(request, plan_id), kind)
