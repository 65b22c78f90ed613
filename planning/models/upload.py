from datetime import datetime, timedelta
from functools import partial

from django.core.files.storage import default_storage
from django.db import models, transaction

from planning.models.job import Job, Status
from planning.models.team import Team

MAX_LABEL_LENGTH = 80
CHOICE_LIFETIME = timedelta(hours=1)
NAME_SUFFIX = ".name"
"""An uploaded file's name lies beside it, as a database forgets nothing at once."""


class Outcome(models.TextChoices):
    IMPORTED = "imported"
    DUPLICATE = "duplicate"
    EXTENDED = "extended"
    """A patient that was there gained doses or plans."""
    NEEDS_CHOICE = "needs_choice"


class Upload(Job):
    """The import of one patient. The patients that came in one request share its file."""

    actor_name = "import_upload"

    team = models.ForeignKey(Team, models.PROTECT, related_name="+")
    label = models.CharField(max_length=MAX_LABEL_LENGTH, blank=True)
    is_phantom = models.BooleanField(default=False)
    file = models.FileField(max_length=200, blank=True)
    batch_id = models.BigIntegerField(null=True, db_index=True)
    """The id of the request's first upload; None in that one."""
    choices = models.JSONField(default=list)
    """The `key` and `description` of this patient's datasets; empty until the file is scanned."""
    outcome = models.CharField(max_length=16, blank=True, choices=Outcome)
    notes = models.JSONField(default=list)
    """What it added to a patient that was there, and the warnings that are new."""
    is_dismissed = models.BooleanField(default=False)
    patient = models.ForeignKey("Patient", models.CASCADE, null=True, related_name="uploads")

    def __str__(self) -> str:
        return self.label or f"Upload {self.pk}"

    @property
    def retry_refusal(self) -> str:
        if self.is_our_fault and not self.is_phantom:
            return "The uploaded files were deleted, as they may hold names; upload them again."
        return super().retry_refusal

    @property
    def needs_choice(self) -> bool:
        return self.outcome == Outcome.NEEDS_CHOICE

    @property
    def expires_at(self) -> datetime | None:
        return self.ended_at + CHOICE_LIFETIME if self.needs_choice and self.ended_at else None

    def end(self, status: Status) -> None:
        """However the import ends, the uploaded file is not kept."""
        if status != Status.FINISHED:
            self.outcome = ""
        if not self.needs_choice:
            self.let_go_of_file()
        super().end(status)

    def let_go_of_file(self) -> None:
        """The caller saves or deletes the row in this transaction."""
        if self.file:
            transaction.on_commit(partial(delete_if_unused, str(self.file)), robust=True)
            self.file = ""


def delete_if_unused(path: str) -> None:
    if not Upload.objects.filter(file=path).exists():
        default_storage.delete(path)
        default_storage.delete(path + NAME_SUFFIX)
