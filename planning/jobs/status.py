"""How the workers and their queues stand. It names no patient, as a site admin may see none."""

from dataclasses import dataclass
from datetime import datetime

from django.conf import settings
from django.core.files.storage import FileSystemStorage, default_storage
from django.db.models import Q

from optimizer.wording import counted, listing
from planning.jobs import health
from planning.models import Job, Status
from planning.models.job import PENDING, job_models
from planning.queues import QUEUES
from planning.storage import space

MAX_FAILURES = 50
NO_WORKER = "No worker is there."
DISK_FULL = "The server’s disk is full."
_REFUSED = "Its input was refused; its team can read why."


@dataclass(frozen=True)
class WorkerState(health.Worker):
    job: str | None


@dataclass(frozen=True)
class QueueState:
    name: str
    workers: int
    running: int
    waiting: int
    waiting_since: datetime | None


@dataclass(frozen=True)
class Failure:
    job: str
    ended_at: datetime | None
    attempts: int
    reason: str


@dataclass(frozen=True)
class SiteStatus:
    broker: str
    storage: str
    workers: list[WorkerState]
    queues: list[QueueState]
    failures: list[Failure]
    """The latest first."""
    warnings: list[str]
    """Of full disks, and of too few database connections."""


def site_status() -> SiteStatus:
    pending = [
        job for model in job_models() for job in model._default_manager.filter(status__in=PENDING)
    ]
    doing = {job.worker: job.title for job in pending if job.status == Status.RUNNING}
    workers = [WorkerState(**vars(each), job=doing.get(each.name)) for each in health.workers()]
    return SiteStatus(
        broker="Redis" if settings.BAO_BROKER_URL else "PostgreSQL",
        storage="Folder" if isinstance(default_storage, FileSystemStorage) else "S3",
        workers=workers,
        queues=[_queue_state(name, workers, pending) for name in QUEUES],
        failures=_failures(),
        warnings=_warnings(workers),
    )


def waiting_reason(job: Job) -> str:
    """What keeps a pending job from going on, other jobs aside; empty if nothing does."""
    if not job.is_pending:
        return ""
    queue = _queue_of(job)
    serving = [worker for worker in health.workers() if worker.queue == queue]
    if not serving:
        return DISK_FULL if space.full_folders() else NO_WORKER
    return DISK_FULL if all(worker.is_disk_full for worker in serving) else ""


def jobs_ahead(job: Job) -> int:
    """How many of any team are running or waiting in front of a waiting job."""
    if job.status != Status.QUEUED:
        return 0
    ahead = Q(status=Status.RUNNING)
    if not job.attempts:  # see `recovery.first_in_line`
        ahead |= Q(status=Status.QUEUED) & (Q(sent_at__lt=job.sent_at) | Q(attempts__gt=0))
    ahead &= Q(sent_to=_queue_of(job))
    return sum(model._default_manager.filter(ahead).count() for model in job_models())


def _queue_of(job: Job) -> str:
    return job.sent_to or job.queue


def _queue_state(name: str, workers: list[WorkerState], pending: list[Job]) -> QueueState:
    own = [job for job in pending if _queue_of(job) == name]
    waiting = [job.created_at for job in own if job.status == Status.QUEUED]
    serving = sum(worker.queue == name for worker in workers)
    return QueueState(
        name, serving, len(own) - len(waiting), len(waiting), min(waiting, default=None)
    )


def _warnings(workers: list[WorkerState]) -> list[str]:
    warnings = []
    if folders := space.full_folders():
        warnings.append(f"The site’s disk is full: make room in {listing(folders)}.")
    if full := [worker.name for worker in workers if worker.is_disk_full]:
        warnings.append(
            f"A full disk holds up {counted(len(full), 'worker')} ({listing(full)}). Jobs go on by "
            "themselves once the data folder, the storage and the database have room."
        )
    return list(filter(None, [*warnings, health.connection_shortage(len(workers))]))


def _failures() -> list[Failure]:
    failed = [
        job
        for model in job_models()
        for job in model._default_manager.filter(status=Status.FAILED).order_by("-ended_at")[
            :MAX_FAILURES
        ]
    ]
    failed.sort(key=lambda job: job.ended_at or job.created_at, reverse=True)
    return [
        Failure(job.title, job.ended_at, job.attempts, job.error if job.is_our_fault else _REFUSED)
        for job in failed[:MAX_FAILURES]
    ]
