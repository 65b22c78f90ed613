from typing import ClassVar

from django.apps import apps
from django.conf import settings
from django.db import models
from django.db.models.functions import Now
from django.utils import timezone

from optimizer.errors import InputError
from planning import queues

SEARCH_QUEUE, SHORT_QUEUE = queues.QUEUES


class Status(models.TextChoices):
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    CANCELLED = "cancelled"
    FAILED = "failed"


PENDING = (Status.QUEUED, Status.RUNNING)

MAX_INTERRUPTIONS = 3


class Reason(models.TextChoices):
    """Why a job failed. Retry goes by this, and never by the error's words."""

    REFUSED = "refused"
    """Its input was, and would be again."""
    INTERRUPTED = "interrupted"
    NO_ROOM = "no_room"
    NO_MEMORY = "no_memory"
    UNEXPECTED = "unexpected"
    FILES_GONE = "files_gone"
    """An upload's files were deleted before they were read."""


GAVE_UP = (
    f"The worker stopped {MAX_INTERRUPTIONS} times during this job, perhaps for lack of memory; "
    "ask an admin to read the server's log."
)
NO_ROOM = "The server had no room for a file; ask an admin to check its disks and quotas."
NO_MEMORY = "The server has too little memory for this patient."
UNEXPECTED = "The worker met an unexpected error; ask an admin to read the server's log."


class ServerError(InputError):
    """Fit to show, like refused input, but no fault of the input. Its words name no patient."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Job(models.Model):
    """Work that a worker does. This row, not the broker's message, says how it stands."""

    actor_name: ClassVar[str]
    """The actor in `planning.tasks` that does the work."""

    status = models.CharField(max_length=16, choices=Status, default=Status.QUEUED)
    error = models.TextField(blank=True)
    failure_reason = models.CharField(max_length=16, choices=Reason, blank=True)
    cancel_requested = models.BooleanField(default=False)
    attempts = models.PositiveSmallIntegerField(default=0)
    interruptions = models.PositiveSmallIntegerField(default=0)
    """Attempts that died, since the job was queued or retried."""
    attempt_token = models.UUIDField(null=True, editable=False)
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+"
    )
    created_at = models.DateTimeField(auto_now_add=True)
    started_at = models.DateTimeField(null=True)
    ended_at = models.DateTimeField(null=True)
    earlier_s = models.FloatField(default=0)
    """The time of the attempts before the one that began at `started_at`."""

    # The two times are by the database's clock, as those of the hosts may differ.
    sent_to = models.CharField(max_length=16, blank=True)
    sent_at = models.DateTimeField(db_default=Now())
    worker = models.CharField(max_length=64, blank=True)
    heard_at = models.DateTimeField(db_default=Now())

    class Meta:
        abstract = True
        ordering = ("-id",)

    @property
    def queue(self) -> str:
        return SHORT_QUEUE

    @property
    def folder(self) -> str:
        """Where in the storage the job keeps what it makes."""
        return f"{self._meta.model_name}s/{self.pk}"

    @property
    def is_pending(self) -> bool:
        return self.status in PENDING

    @property
    def elapsed_s(self) -> float | None:
        """The time that workers have spent on it."""
        if self.started_at is None:
            return self.earlier_s or None
        latest = (self.ended_at or timezone.now()) - self.started_at
        return self.earlier_s + latest.total_seconds()

    @property
    def job_kind(self) -> str:
        return type(self).__name__.lower()

    @property
    def title(self) -> str:
        """A name that says nothing of the patient."""
        return f"{type(self).__name__} {self.pk}"

    @property
    def is_our_fault(self) -> bool:
        """Whether it failed for a reason other than its input."""
        return self.failure_reason not in ("", Reason.REFUSED)

    @property
    def retry_refusal(self) -> str:
        """Why a failed job cannot be queued again; empty if it can."""
        if self.is_our_fault:
            return ""
        return "Trying again would end the same way; start a new one instead."

    @property
    def can_retry(self) -> bool:
        return self.status == Status.FAILED and not self.retry_refusal

    def kept_files(self) -> set[str]:
        """The files in `folder` that outlast the attempt that made them."""
        return set()

    def begin(self) -> None:
        """Start an attempt. The caller holds the row's lock."""
        self.status = Status.RUNNING
        self.attempts += 1
        self.started_at = timezone.now()
        self.save()

    def wait_again(self) -> None:
        """Take the job from whichever attempt has it. The caller holds the row's lock."""
        if self.started_at:
            worked = (self.ended_at or self.heard_at) - self.started_at
            self.earlier_s += max(worked.total_seconds(), 0)
        self.status = Status.QUEUED
        self.error = self.failure_reason = self.sent_to = ""
        self.attempt_token = self.started_at = self.ended_at = None
        self.save()

    def fail(self, reason: Reason, error: str) -> None:
        """The caller holds the row's lock."""
        self.failure_reason, self.error = reason, error
        self.end(Status.FAILED)

    def end(self, status: Status) -> None:
        """The caller holds the row's lock."""
        self.status = status
        self.attempt_token = None
        self.ended_at = timezone.now()
        self.save()


def job_models() -> list[type[Job]]:
    return [model for model in apps.get_models() if issubclass(model, Job)]
