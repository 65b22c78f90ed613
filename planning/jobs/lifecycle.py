"""How a job is queued, attempted and ended, whatever its work.

The row is the truth, and a message only tells a worker to look at it. So a message may be lost or
come twice: only a waiting job can be taken, and `planning.jobs.recovery` sends for a forgotten one.
Each attempt has its own token, and only the holder of the row's token may write.
"""

import errno
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import TypeVar
from uuid import uuid4

import dramatiq
from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import InterfaceError, OperationalError, connection, transaction
from django.db.models import QuerySet
from django.db.models.functions import Now

from optimizer.errors import InputError
from planning.jobs import health
from planning.models import Job, Status
from planning.models.job import (
    GAVE_UP,
    MAX_INTERRUPTIONS,
    NO_MEMORY,
    NO_ROOM,
    UNEXPECTED,
    Reason,
    ServerError,
)
from planning.storage import space

DATABASE_LOST = (OperationalError, InterfaceError)

_SLOW_SEND_S = 1
_BROKER_REST_S = 10
_ROOM_CHECK_S = 1
_HOLDER_CHECK_S = 1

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
    lacks_room: bool = False
    """A disk of this host was full at the last look."""
    database_full_at: float = -inf
    broker_hung_at: float = -inf

    def note(self, job: Job | None) -> None:
        self.changed_at, self.job = time.monotonic(), job

    @property
    def quiet_s(self) -> float:
        return time.monotonic() - self.changed_at

    def note_error(self, error: Exception) -> None:
        """The disk of a database on another host shows only in the writes that it refuses."""
        if health.is_database_full(error):
            self.database_full_at = time.monotonic()

    @property
    def is_disk_full(self) -> bool:
        """A waiting job is tried again after each lease, which renews the database's refusal."""
        since_s = time.monotonic() - self.database_full_at
        return self.lacks_room or since_s < 2 * settings.BAO_LEASE_S


activity = Activity()


def enqueue(job: Job) -> None:
    """Send the job's message once the row is committed, as the broker ignores transactions."""
    transaction.on_commit(partial(send, job))


def send(job: Job) -> None:
    """A failure is only logged: the job waits, and is sent again.

    A broker that hangs is left alone for a while, or a cohort would wait for it once a patient.
    """
    began = time.monotonic()
    try:
        queue = job.queue
        _rows(job).update(sent_to=queue, sent_at=Now())
        if began - activity.broker_hung_at > _BROKER_REST_S:
            message: dramatiq.Message[None] = dramatiq.Message(
                queue, job.actor_name, (job.pk,), {}, {}
            )
            dramatiq.get_broker().enqueue(message)
    except Exception as error:  # Each broker has its own errors.
        activity.note_error(error)
        if time.monotonic() - began > _SLOW_SEND_S:
            activity.broker_hung_at = time.monotonic()
        logger.exception("%s could not be sent to the broker yet", job.title)


@transaction.atomic
def retry(job: JobT) -> JobT:
    """Queue a failed job again, with all that it had finished. Any other stays as it is."""
    row = _rows(job).select_for_update().get()
    if row.status == Status.FAILED:
        if row.retry_refusal:
            raise InputError(row.retry_refusal)
        row.interruptions, row.cancel_requested = 0, False
        row.wait_again()
        enqueue(row)
    return row


def wait_for_room() -> None:
    """A job begun on a full disk would fail, and could stop the database."""
    while space.full_folders() and not activity.is_stopping:
        time.sleep(_ROOM_CHECK_S)


def attempt(model: type[JobT], job_id: int, work: Callable[[JobT], None]) -> bool:
    """Answer one message. `work` writes inside `guarded`, and ends the job there.

    A job that does not enter `guarded` for BAO_STALL_S is taken for hung. Gives False if the
    database failed.
    """
    try:
        if not activity.is_stopping and (job := _claim(model, job_id)):
            activity.note(job)
            activity.database_full_at = -inf  # It took that write.
            with suppress(SupersededError):
                _work_on(job, work)
    except DATABASE_LOST as error:
        # Its heartbeat ends here, so the job is found once the database is back.
        kind = type(error.__cause__ or error).__name__
        logger.warning("%s %s lost the database (%s)", model.__name__, job_id, kind)
        activity.note_error(error)
        connection.close()
        return False
    finally:
        activity.note(None)
    return True


def held(job: JobT) -> QuerySet[JobT]:
    """The job's row, if this attempt still has the job."""
    return _rows(job).filter(attempt_token=job.attempt_token)


def holder_check(job: Job) -> Callable[[], None]:
    """To call while a child works: it raises once this attempt has lost the job."""
    looked_at = time.monotonic()

    def check() -> None:
        nonlocal looked_at
        if time.monotonic() - looked_at > _HOLDER_CHECK_S:
            looked_at = time.monotonic()
            if not held(job).exists():
                raise SupersededError

    return check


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
    if not (activity.is_stopping or activity.is_disk_full or space.full_folders()):
        logger.warning("%s was interrupted in attempt %d", row.title, row.attempts)
        row.interruptions += 1
    row.wait_again()
    if row.cancel_requested:
        row.end(Status.CANCELLED)
    elif row.interruptions >= MAX_INTERRUPTIONS:
        row.fail(Reason.INTERRUPTED, GAVE_UP)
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
    job.attempt_token, job.worker = uuid4(), health.worker_name()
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
            row.fail(error.reason if isinstance(error, ServerError) else Reason.REFUSED, str(error))
    except MemoryError:
        with guarded(job) as row:
            row.fail(Reason.NO_MEMORY, NO_MEMORY)
    except Exception as error:
        found_no_room = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        with guarded(job) as row:  # first, as an error is no news where the patient was deleted
            if found_no_room and space.full_folders():
                interrupt(row)
            else:  # A quota's end cannot be seen, so it cannot be waited for.
                logger.exception("%s failed", job.title)
                if found_no_room:
                    row.fail(Reason.NO_ROOM, NO_ROOM)
                else:
                    row.fail(Reason.UNEXPECTED, UNEXPECTED)


def _delete_loose_files(job: Job, last_attempt: int) -> None:
    """Those that an attempt wrote, and died before a row pointed at them."""
    earlier = tuple(f"{job.folder}/{number}-" for number in range(1, last_attempt + 1))
    with suppress(FileNotFoundError):
        found = {f"{job.folder}/{name}" for name in default_storage.listdir(job.folder)[1]}
        for path in found - job.kept_files():
            if path.startswith(earlier):
                default_storage.delete(path)
