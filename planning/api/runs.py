from typing import Annotated, Any

from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, Router, Status
from ninja.pagination import paginate

from optimizer.analysis.recommendation.report import tradeoff_json, verdict_json
from optimizer.analysis.sweep import beam_count_sentences
from optimizer.analysis.tables import plan_tables
from optimizer.analysis.verdict import default_beam_count, judge
from optimizer.errors import InputError
from planning import access, audit
from planning.api.paging import MAX_INDEX, Paging
from planning.api.run_schemas import (
    ComparisonOut,
    EventsOut,
    PlanDetail,
    RecommendationOut,
    RecommendIn,
    RunDetail,
    RunIn,
    RunOut,
)
from planning.comparison.advice import advise_run
from planning.comparison.entries import dose_titles
from planning.comparison.result import Comparison
from planning.comparison.selection import select_run, stored_doses
from planning.models import Machine, Plan, Protocol, Right, Run
from planning.patients import outdated
from planning.runs import queueing
from planning.storage.cached import assessment_of
from planning.views.runs import cancel_and_record

router = Router(tags=["Runs and plans"])


@router.get("/runs", response=list[RunOut], operation_id="list_runs")
@paginate(Paging)
def list_runs(request: HttpRequest, patient_id: int | None = None) -> QuerySet[Run]:
    """Newest first."""
    visible = access.runs(request)
    if patient_id is None:
        return visible
    return visible.filter(patient=access.get_patient(request, patient_id))


@router.post("/runs", response={202: RunDetail}, operation_id="start_run")
def start_run(request: HttpRequest, body: RunIn) -> Status[Run]:
    """Queue a comparison. Settings that are left out have the defaults of `bao plan`."""
    return _start(request, body)


@router.post("/recommendations", response={202: RunDetail}, operation_id="start_recommendation")
def start_recommendation(request: HttpRequest, body: RecommendIn) -> Status[Run]:
    """Queue a run with the defaults of `bao recommend`, and any angles of the clinic's."""
    return _start(request, body)


def _start(request: HttpRequest, body: RunIn) -> Status[Run]:
    patient = access.get_patient(request, body.patient_id, Right.PLAN)
    run = queueing.start_run(
        patient,
        body.settings.as_settings(),
        user=access.user_of(request),
        protocol=queueing.chosen(Protocol.visible_to([patient.team]), body.protocol_id),
        machine=queueing.chosen(Machine.objects.all(), body.machine_id),
        margin_mm=body.margin_mm,
    )
    audit.record(request, audit.Action.RUN, patient, f"Started run {run.pk}")
    return Status(202, run)


@router.get("/runs/{int:run_id}", response=RunDetail, operation_id="get_run")
def get_run(request: HttpRequest, run_id: int) -> Run:
    """With the plans that are finished so far."""
    run = access.get_run(request, run_id)
    if not run.is_pending:  # until then, a script is only polling
        audit.record(request, audit.Action.VIEW, run.patient, f"Run {run.pk}")
    return run


@router.post("/runs/{int:run_id}/cancel", response=RunDetail, operation_id="cancel_run")
def cancel_run(request: HttpRequest, run_id: int) -> Run:
    """For admins and the user who started it. A run that has ended stays as it is."""
    return cancel_and_record(request, run_id)


@router.get("/runs/{int:run_id}/events", response=EventsOut, operation_id="list_events")
def list_events(
    request: HttpRequest,
    run_id: int,
    after: Annotated[int, Field(ge=0, le=MAX_INDEX)] = 0,
    limit: Annotated[int, Field(ge=1, le=500)] = 100,
) -> dict[str, Any]:
    """The run's progress, oldest first."""
    run = access.get_run(request, run_id)
    rows = list(run.events_after(after)[:limit])
    return {
        "attempt": run.attempts,
        "items": [row.value for row in rows],
        "cursor": rows[-1].pk if rows else after,
        "is_complete": not run.is_pending and len(rows) < limit,
    }


@router.get("/runs/{int:run_id}/comparison", response=ComparisonOut, operation_id="get_comparison")
def get_comparison(request: HttpRequest, run_id: int, beams: int | None = None) -> dict[str, Any]:
    """The verdict and the three tables, over the plans so far. `beams` picks a sweep's count."""
    run = access.get_run(request, run_id)
    if beams is None:
        beams = default_beam_count(run.outlines, run.settings)
    elif beams not in run.settings.beam_counts:
        raise InputError(f"This run has no comparison of {beams} beams.")
    audit.record(request, audit.Action.VIEW, run.patient, f"Comparison of run {run.pk}")
    plans = run.plans_shown_with(beams)
    shown = Comparison(select_run(request, run, beams), beam_count=beams) if plans else None
    balance = shown.balance if shown else None
    common = {"beam_count": beams, "tradeoff": balance and tradeoff_json(balance.tradeoff)}
    if run.settings.recommend and shown:
        verdict = shown.verdict if shown.advice or shown.what_if else None
        return common | {"verdict": verdict, "tables": shown.tables, "sweep": []}
    return common | {
        "verdict": judge(plans, run.settings.constraints, beams),
        "tables": plan_tables(plans) if plans else [],
        "sweep": beam_count_sentences(run.outlines),
    }


@router.get(
    "/runs/{int:run_id}/recommendation",
    response=RecommendationOut,
    operation_id="get_recommendation",
)
def get_recommendation(request: HttpRequest, run_id: int) -> dict[str, Any]:
    """The verdict in Gy and the plans so far, with the keys of `bao recommend --json`."""
    run = access.get_run(request, run_id)
    if not run.settings.recommend:
        raise InputError("This run is no recommendation; read its comparison, or start one.")
    advice, verdict = advise_run(run), None
    if advice or not run.is_pending:  # until then, a script is only polling
        audit.record(request, audit.Action.VIEW, run.patient, f"Recommendation of run {run.pk}")
    if advice:
        doses = list(stored_doses(request, run.patient))
        stored = {
            title: assessment_of(run.patient, dose, run.intent)
            for title, dose in zip(dose_titles(doses), doses, strict=True)
        }
        verdict = verdict_json(advice.verdict, stored)
    return {
        "status": run.status,
        "verdict": verdict,
        "plans": advice.rows if advice else run.aim_rows,
        "unreached": advice.unreached if advice else [],
        "warnings": run.warnings,
        "reimport_reasons": outdated.reimport_reasons(run.patient),
    }


@router.get("/plans/{int:plan_id}", response=PlanDetail, operation_id="get_plan")
def get_plan(request: HttpRequest, plan_id: int) -> Plan:
    """With each structure's metrics and DVH."""
    plan = access.get_plan(request, plan_id)
    audit.record(request, audit.Action.VIEW, plan.run.patient, f"Plan {plan.pk}")
    return plan
