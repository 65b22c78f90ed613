"""What every worker does beside its job, so that no job is forgotten. It needs only the rows."""

from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.db.models import Q
from django.db.models.functions import Now

from planning.jobs import lifecycle
from planning.models import Job, Status
from planning.models.job import job_models

_IDLE_S = 2.0
"""A broker hands a waiting message to an idle worker sooner than this."""


def beat() -> None:
    """Say that this process still works on its job."""
    if job := lifecycle.activity.job:
        lifecycle.held(job).update(heard_at=Now())


@transaction.atomic
def hand_back() -> None:
    """For a worker that is told to stop: its job waits again, and is not blamed."""
    if (job := lifecycle.activity.job) and (row := lifecycle.held(job).select_for_update().first()):
        lifecycle.interrupt(row)


def release_abandoned(unheard_s: float) -> None:
    """Take back the jobs whose workers have not been heard for this long."""
    for model in job_models():
        with transaction.atomic():
            abandoned = model._default_manager.filter(
                status=Status.RUNNING, heard_at__lte=Now() - timedelta(seconds=unheard_s)
            )
            for row in abandoned.select_for_update(skip_locked=True):
                lifecycle.interrupt(row)


def first_in_line(queue: str) -> Job | None:
    """A waiting job that has begun before. Its new message lies behind all others in the broker."""
    begun = (
        model._default_manager.filter(status=Status.QUEUED, sent_to=queue, attempts__gt=0).last()
        for model in job_models()
    )
    return min(filter(None, begun), key=lambda job: job.created_at, default=None)


def resend_lost(queue: str) -> None:
    """Send again for the waiting jobs that this worker should have been given by now.

    Those are all of them if it is idle, and otherwise those that its job has overtaken. So a long
    queue is not sent over and over, and no broker has to be asked what it holds.
    """
    if lifecycle.activity.lacks_room:  # It only seems idle.
        return
    lost = Q(sent_to="")
    old = Q(sent_to=queue, sent_at__lt=Now() - timedelta(seconds=settings.BAO_LEASE_S))
    current = lifecycle.activity.job
    if current and current.attempts == 1:  # a later attempt goes out of turn
        lost |= old & Q(sent_at__lt=current.sent_at)
    elif not current and lifecycle.activity.quiet_s > _IDLE_S:
        lost |= old
    for model in job_models():
        for job in model._default_manager.filter(lost, status=Status.QUEUED).order_by("id"):
            lifecycle.send(job)
