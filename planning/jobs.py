"""How a job is queued, attempted and ended, whatever its work.

The row is the truth, and a message only tells a worker to look at it. So a message may be lost or
come twice: only a waiting job can be taken, and `planning.recovery` sends for a forgotten one.
Each attempt has its own token, and only the holder of the row's token may write.
"""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar
from uuid import uuid4

import dramatiq
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import InterfaceError, OperationalError, connection, transaction
from django.db.models import QuerySet
from django.db.models.functions import Now

from bao_site.health import worker_name
from optimizer.errors import InputError
from planning.models import Job, Status
from planning.models.job import GAVE_UP, MAX_INTERRUPTIONS, UNEXPECTED

DATABASE_LOST = (OperationalError, InterfaceError)

JobT = TypeVar("JobT", bound=Job)
logger = logging.getLogger(__name__)


class SupersededError(Exception):
    """The job has ended or been deleted, or a later attempt has it."""


@dataclass
class Activity:
    """What this process works on, for the threads that watch over it."""

    job: Job | None = None
    changed_at: float = field(default_factory=time.monotonic)
    """When it last took a job, wrote to it or left it."""
    is_stopping: bool = False
    """The process was told to stop, and its pool with it."""

    def note(self, job: Job | None) -> None:
        self.changed_at, self.job = time.monotonic(), job

    @property
    def quiet_s(self) -> float:
        return time.monotonic() - self.changed_at


activity = Activity()


def enqueue(job: Job) -> None:
    """Send the job's message once the row is committed, as the broker ignores transactions."""
    transaction.on_commit(partial(send, job))


def send(job: Job) -> None:
    """A failure is only logged: the job waits, and is sent again."""
    try:
        queue = job.queue
        _rows(job).update(sent_to=queue, sent_at=Now())
        dramatiq.get_broker().enqueue(dramatiq.Message(queue, job.actor_name, (job.pk,), {}, {}))
    except Exception:  # Each broker has its own errors.
        logger.exception("%s could not be sent to the broker yet", job.title)


@transaction.atomic
def retry(job: JobT) -> JobT:
    """Queue a failed job again, with all that it had finished. Any other stays as it is."""
    row = _rows(job).select_for_update().get()
    if row.status == Status.FAILED:
        if not row.can_retry:
            raise InputError("Trying again would end the same way; start a new one instead.")
        row.interruptions, row.cancel_requested = 0, False
        row.wait_again()
        enqueue(row)
    return row


def attempt(model: type[JobT], job_id: int, work: Callable[[JobT], None]) -> None:
    """Answer one delivery. `work` writes inside `guarded`, and ends the job there.

    A job that does not enter `guarded` for BAO_STALL_S is taken for hung.
    """
    try:
        if not activity.is_stopping and (job := _claim(model, job_id)):
            activity.note(job)
            with suppress(SupersededError):
                _work_on(job, work)
    except DATABASE_LOST as error:
        # Its heartbeat ends here, so the job is found once the database is back.
        kind = type(error.__cause__ or error).__name__
        logger.warning("%s %s lost the database (%s)", model.__name__, job_id, kind)
        connection.close()
    finally:
        activity.note(None)


def held(job: JobT) -> QuerySet[JobT]:
    """The job's row, if this attempt still has the job."""
    return _rows(job).filter(attempt_token=job.attempt_token)


@contextmanager
def guarded(job: JobT) -> Iterator[JobT]:
    """A transaction that holds the job's row as it is now, if this attempt still has the job."""
    with transaction.atomic():
        row = held(job).select_for_update().first()
        if row is None:
            raise SupersededError
        activity.note(activity.job)
        yield row


@contextmanager
def stored_file(job: Job, name: str, data: bytes) -> Iterator[str]:
    """Write a file, for the block to write the row that points at it; delete it if that fails."""
    path = default_storage.save(f"{job.folder}/{job.attempts}-{name}", ContentFile(data))
    try:
        yield path
    except DATABASE_LOST:
        raise  # The commit may have gone through. If not, the next attempt deletes the file.
    except Exception:
        default_storage.delete(path)
        raise


def interrupt(row: Job) -> None:
    """Deal with a job whose attempt is over without an end. The caller holds the row's lock."""
    if not activity.is_stopping:
        logger.warning("%s was interrupted in attempt %d", row.title, row.attempts)
        row.interruptions += 1
    row.wait_again()
    if row.cancel_requested:
        row.end(Status.CANCELLED)
    elif row.interruptions >= MAX_INTERRUPTIONS:
        row.end(Status.FAILED, GAVE_UP)
    elif not activity.is_stopping:  # in which case recovery sends it, from a worker that stays
        enqueue(row)
    if not row.is_pending:
        transaction.on_commit(partial(_delete_loose_files, row, row.attempts), robust=True)


def _rows(job: JobT) -> QuerySet[JobT]:
    return type(job)._default_manager.filter(pk=job.pk)


@transaction.atomic
def _claim(model: type[JobT], job_id: int) -> JobT | None:
    waiting = model._default_manager.filter(pk=job_id, status=Status.QUEUED)
    job = waiting.select_for_update().first()
    if job is None:
        return None
    if job.cancel_requested:
        job.end(Status.CANCELLED)
        return None
    job.attempt_token, job.worker = uuid4(), worker_name()
    job.begin()
    held(job).update(heard_at=Now())
    return job


def _work_on(job: JobT, work: Callable[[JobT], None]) -> None:
    try:
        if job.attempts > 1:
            _delete_loose_files(job, job.attempts - 1)
        work(job)
    except (SupersededError, *DATABASE_LOST):
        raise
    except BrokenProcessPool:
        # A killed pool child says nothing about the job, just like a killed worker.
        with guarded(job) as row:
            interrupt(row)
    except InputError as error:
        with guarded(job) as row:
            row.end(Status.FAILED, str(error))
    except Exception:
        with guarded(job) as row:  # first, as an error is no news where the patient was deleted
            logger.exception("%s failed", job.title)
            row.end(Status.FAILED, UNEXPECTED)


def _delete_loose_files(job: Job, last_attempt: int) -> None:
    """Those that an attempt wrote, and died before a row pointed at them."""
    earlier = tuple(f"{job.folder}/{number}-" for number in range(1, last_attempt + 1))
    with suppress(FileNotFoundError):
        found = {f"{job.folder}/{name}" for name in default_storage.listdir(job.folder)[1]}
        for path in found - job.kept_files():
            if path.startswith(earlier):
                default_storage.delete(path)
