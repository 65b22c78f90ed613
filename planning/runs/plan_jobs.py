"""Starting, cancelling and doing a job on a finished plan."""

from collections.abc import Callable
from typing import Any, TypeVar

from django.db import transaction
from django.http import HttpRequest

from optimizer.formats.records import to_record
from planning import access, audit
from planning.jobs import lifecycle
from planning.models import Plan, Status
from planning.models.plan_job import PlanJob
from planning.runs import queueing

_Job = TypeVar("_Job", bound=PlanJob)
OnProgress = Callable[[float], None]


class _CancelledError(Exception):
    pass


@transaction.atomic
def start(request: HttpRequest, model: type[_Job], plan: Plan, **kind: Any) -> _Job:
    """A plan has one of each kind. One that failed or was cancelled is made afresh."""
    rows = model._default_manager
    rows.filter(plan=plan, **kind, status__in=(Status.FAILED, Status.CANCELLED)).delete()
    job, is_new = rows.get_or_create(
        plan=plan, **kind, defaults={"created_by": access.user_of(request)}
    )
    if is_new:
        lifecycle.enqueue(job)
        audit.record(request, audit.Action.RUN, plan.run.patient, f"{job} of plan {plan.pk}")
    return job


def cancel(request: HttpRequest, job: _Job) -> _Job:
    access.require_to_cancel(request, job, job.patient)
    if job.is_pending:
        audit.record(request, audit.Action.RUN, job.patient, f"Cancelled {job.title.lower()}")
    return queueing.cancel_job(job)


def execute(job: _Job, work: Callable[[_Job, OnProgress], object]) -> None:
    """Do one attempt; see `planning.jobs.lifecycle.attempt`. Cancel ends `work` as it reports."""

    def on_progress(fraction_done: float) -> None:
        with lifecycle.guarded(job) as row:
            if row.cancel_requested:
                raise _CancelledError
            row.fraction_done = fraction_done
            row.save(update_fields=["fraction_done"])

    try:
        record, status = to_record(work(job, on_progress)), Status.FINISHED
    except _CancelledError:
        record, status = None, Status.CANCELLED
    with lifecycle.guarded(job) as row:
        if record:
            row.record, row.fraction_done = record, 1
        row.end(status)
