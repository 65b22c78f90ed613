from typing import ClassVar

from django.conf import settings
from django.db import models
from django.utils import timezone

SEARCH_QUEUE = "searches"
SHORT_QUEUE = "short"


class Status(models.TextChoices):
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    CANCELLED = "cancelled"
    FAILED = "failed"


PENDING = (Status.QUEUED, Status.RUNNING)


class Job(models.Model):
    """Work that a worker does. This row, not the broker's message, says how it stands."""

    actor_name: ClassVar[str]
    """The actor in `planning.tasks` that does the work."""

    status = models.CharField(max_length=16, choices=Status, default=Status.QUEUED)
    error = models.TextField(blank=True)
    cancel_requested = models.BooleanField(default=False)
    attempts = models.PositiveSmallIntegerField(default=0)
    attempt_token = models.UUIDField(null=True, editable=False)
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+"
    )
    created_at = models.DateTimeField(auto_now_add=True)
    started_at = models.DateTimeField(null=True)
    ended_at = models.DateTimeField(null=True)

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
        """Of the latest attempt."""
        if self.started_at is None:
            return None
        return ((self.ended_at or timezone.now()) - self.started_at).total_seconds()

    def begin(self) -> None:
        """Start an attempt. The caller holds the row's lock."""
        self.status = Status.RUNNING
        self.attempts += 1
        self.started_at = timezone.now()
        self.save()

    def end(self, status: Status, error: str = "") -> None:
        """The caller holds the row's lock."""
        self.status = status
        self.error = error
        self.attempt_token = None
        self.ended_at = timezone.now()
        self.save()
