"""How a job is queued, attempted and ended, whatever its work.

The broker may deliver a message again at any time: after a worker was killed, or while one that it
took for dead still works. So each delivery takes a new token, and only the holder of the row's
token may write.
"""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar
from uuid import uuid4

import dramatiq
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction

from optimizer.errors import InputError
from planning.models import Job, Status
from planning.models.job import PENDING

MAX_ATTEMPTS = 3
GAVE_UP = (
    f"The worker stopped {MAX_ATTEMPTS} times during this job, perhaps for lack of memory; "
    "ask an admin to read the server's log."
)
NOT_SENT = "The job queue could not be reached; try again, or ask an admin."
UNEXPECTED = "The worker met an unexpected error; ask an admin to read the server's log."

JobT = TypeVar("JobT", bound=Job)
logger = logging.getLogger(__name__)


class SupersededError(Exception):
    """The job has ended, or a later attempt has it."""


def enqueue(job: Job) -> None:
    """Send the job's message once the row is committed, as the broker ignores transactions."""
    transaction.on_commit(partial(_send, job))


def attempt(model: type[JobT], job_id: int, work: Callable[[JobT], None]) -> None:
    """Answer one delivery. `work` writes inside `guarded`, and ends the job there."""
    job = _claim(model, job_id)
    if job is None:
        return
    with suppress(SupersededError):
        try:
            _delete_files_of_earlier_attempts(job)
            work(job)
        except SupersededError:
            raise
        except BrokenProcessPool:
            # A killed pool child says nothing about the job, just like a killed worker.
            with guarded(job) as row:
                enqueue(row)
        except InputError as error:
            _fail(job, str(error))
        except Exception:
            logger.exception("%s %s failed", model.__name__, job_id)
            _fail(job, UNEXPECTED)


@contextmanager
def guarded(job: JobT) -> Iterator[JobT]:
    """A transaction that holds the job's row as it is now, if this attempt still has the job."""
    with transaction.atomic():
        rows = type(job)._default_manager.select_for_update()
        row = rows.filter(pk=job.pk, attempt_token=job.attempt_token).first()
        if row is None:
            raise SupersededError
        yield row


@contextmanager
def stored_file(job: Job, name: str, data: bytes) -> Iterator[str]:
    """Write a file, for the block to write the row that points at it; delete it if that fails."""
    path = default_storage.save(f"{job.folder}/{job.attempts}-{name}", ContentFile(data))
    try:
        yield path
    except Exception:
        default_storage.delete(path)
        raise


def _send(job: Job) -> None:
    message: dramatiq.Message[None] = dramatiq.Message(
        queue_name=job.queue, actor_name=job.actor_name, args=(job.pk,), kwargs={}, options={}
    )
    try:
        dramatiq.get_broker().enqueue(message)
    except Exception:  # Each broker has its own errors, and none may leave the job waiting.
        logger.exception("%s %s could not be queued", type(job).__name__, job.pk)
        with suppress(SupersededError):
            _fail(job, NOT_SENT)


@transaction.atomic
def _claim(model: type[JobT], job_id: int) -> JobT | None:
    job = model._default_manager.select_for_update().filter(pk=job_id, status__in=PENDING).first()
    if job is None:
        return None
    if job.cancel_requested:
        job.end(Status.CANCELLED)
        return None
    if job.attempts >= MAX_ATTEMPTS:
        job.end(Status.FAILED, GAVE_UP)
        return None
    job.attempt_token = uuid4()
    job.begin()
    return job


def _fail(job: Job, error: str) -> None:
    with guarded(job) as row:
        row.end(Status.FAILED, error)


def _delete_files_of_earlier_attempts(job: Job) -> None:
    earlier = tuple(f"{number}-" for number in range(1, job.attempts))
    with suppress(FileNotFoundError):
        for name in default_storage.listdir(job.folder)[1]:
            if name.startswith(earlier):
                default_storage.delete(f"{job.folder}/{name}")
