from functools import cached_property
from statistics import fmean

from django.conf import settings
from django.db import models
from django.urls import reverse

from optimizer.formats.records import from_record
from optimizer.model.settings import Settings
from planning.models.frozen import Frozen
from planning.models.job import PENDING, Status
from planning.models.machine import Machine
from planning.models.patient import Patient
from planning.models.protocol import Protocol
from planning.models.run import Run
from planning.models.team import Team

MAX_NAME_LENGTH = 80


class Study(Frozen):
    """One comparison made for many patients. How it stands follows from their runs."""

    team = models.ForeignKey(Team, models.CASCADE, related_name="+")
    name = models.CharField(max_length=MAX_NAME_LENGTH, blank=True)
    protocol = models.ForeignKey(Protocol, models.PROTECT, null=True, related_name="+")
    """None gives each patient their own."""
    machine = models.ForeignKey(Machine, models.PROTECT, related_name="+")
    settings_record = models.JSONField()
    deleted_count = models.PositiveIntegerField(default=0)
    """Its patients who have been deleted since."""
    created_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+"
    )

    class Meta:
        ordering = ("-id",)

    def __str__(self) -> str:
        return self.name or f"Study {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("study", args=[self.pk])

    @cached_property
    def settings(self) -> Settings:
        return from_record(Settings, self.settings_record)

    @cached_property
    def runs(self) -> list[Run]:
        return [member.run for member in self.members.all() if member.run]

    @property
    def status(self) -> Status:
        """One patient's failure does not fail a study."""
        found = {run.status for run in self.runs}
        if found.intersection(PENDING):
            return Status.QUEUED if found == {Status.QUEUED} else Status.RUNNING
        if Status.CANCELLED in found:
            return Status.CANCELLED
        return Status.FINISHED if Status.FINISHED in found else Status.FAILED

    def get_status_display(self) -> str:
        return self.status.label

    @property
    def is_pending(self) -> bool:
        return self.status in PENDING

    @property
    def cancel_requested(self) -> bool:
        """Whether every run that still works has been asked to stop."""
        return self.is_pending and all(run.cancel_requested for run in self.runs if run.is_pending)

    @property
    def finished_count(self) -> int:
        return sum(run.status == Status.FINISHED for run in self.runs)

    @property
    def fraction_done(self) -> float:
        return fmean([run.fraction_done if run.is_pending else 1 for run in self.runs] or [1])


class StudyMember(Frozen):
    """A patient in a study, with a run or else the reason why none could start."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="members")
    patient = models.ForeignKey(Patient, models.CASCADE, related_name="+")
    run = models.OneToOneField(Run, models.CASCADE, null=True, related_name="membership")
    refusal = models.TextField(blank=True)

    class Meta:
        ordering = ("id",)
        constraints = (
            models.UniqueConstraint(fields=("study", "patient"), name="study_member_is_unique"),
        )

    def __str__(self) -> str:
        return str(self.patient)

    @property
    def status(self) -> str:
        return self.run.status if self.run else Status.FAILED

    def get_status_display(self) -> str:
        return Status(self.status).label

    @property
    def error(self) -> str:
        return self.run.error if self.run else self.refusal
