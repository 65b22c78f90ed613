"""Maps of the FMO value around a plan, as jobs."""

from typing import Any

from django.conf import settings
from django.db import transaction
from django.http import HttpRequest
from django.shortcuts import get_object_or_404

from optimizer.comparison.landscapes import beam_sensitivity, two_beam_surface
from optimizer.errors import InputError
from optimizer.formats.records import to_record
from optimizer.model.landscape import Sensitivity, TwoBeamSurface
from optimizer.model.settings import SEARCHES
from planning import access, audit
from planning.jobs import lifecycle
from planning.models import Landscape, Plan, Status
from planning.models.landscape import LandscapeKind
from planning.runs import queueing

NOT_ON_AN_AIM = (
    "A recommendation's plans have no maps, as every angle would need its coverage fitted anew; "
    "try a what-if plan."
)


class _CancelledError(Exception):
    pass


@transaction.atomic
def start(request: HttpRequest, plan: Plan, kind: LandscapeKind) -> Landscape:
    """A plan has one map of each kind. One that failed or was cancelled is made afresh."""
    if plan.run.settings.recommend:
        raise InputError(NOT_ON_AN_AIM)
    plan.landscapes.filter(kind=kind, status__in=(Status.FAILED, Status.CANCELLED)).delete()
    landscape, is_new = plan.landscapes.get_or_create(
        kind=kind, defaults={"created_by": access.user_of(request)}
    )
    if is_new:
        lifecycle.enqueue(landscape)
        audit.record(request, audit.Action.RUN, plan.run.patient, f"{landscape} of plan {plan.pk}")
    return landscape


def cancel(request: HttpRequest, plan: Plan, kind: LandscapeKind) -> Landscape:
    landscape = get_object_or_404(plan.landscapes, kind=kind)
    access.require_to_cancel(request, landscape, plan.run.patient)
    if landscape.is_pending:
        detail = f"Cancelled landscape {landscape.pk}"
        audit.record(request, audit.Action.RUN, plan.run.patient, detail)
    return queueing.cancel_job(landscape)


def execute(landscape: Landscape) -> None:
    """Do one attempt; see `planning.jobs.lifecycle.attempt`."""
    try:
        record, status = to_record(_map(landscape)), Status.FINISHED
    except _CancelledError:
        record, status = None, Status.CANCELLED
    with lifecycle.guarded(landscape) as row:
        if record:
            row.record, row.fraction_done = record, 1
        row.end(status)


def _map(landscape: Landscape) -> Sensitivity | TwoBeamSurface:
    def on_progress(fraction_done: float) -> None:
        with lifecycle.guarded(landscape) as row:
            if row.cancel_requested:
                raise _CancelledError
            row.fraction_done = fraction_done
            row.save(update_fields=["fraction_done"])

    plan, run = landscape.plan, landscape.plan.run
    problem = run.patient.load_case(), run.shared_intent or run.intent, run.settings
    options: dict[str, Any] = {
        "machine": run.machine.value,
        "workers": settings.BAO_WORKERS,
        "on_progress": on_progress,
    }
    if landscape.kind == LandscapeKind.BEAMS:
        return beam_sensitivity(*problem, plan.outline.gantry_deg, **options)
    strategy = plan.strategy if plan.strategy in SEARCHES else "exchange"
    return two_beam_surface(*problem, strategy, **options)
