from functools import cached_property

from django.db import models
from django.urls import reverse

from optimizer.formats.records import from_record
from optimizer.model import machine as model
from optimizer.model.commissioning import FitReport
from planning.models.job import Job
from planning.models.machine import Machine


class Commissioning(Job):
    """A machine's fit to a water tank's files. An admin reads it, and then adds the machine."""

    actor_name = "commission_machine"

    name = models.TextField()
    description = models.TextField(blank=True)
    ssd_mm = models.FloatField(null=True)
    sad_mm = models.FloatField(null=True)
    energy = models.TextField(blank=True)
    output_depth_mm = models.FloatField(null=True)
    earlier = models.ForeignKey(Machine, models.PROTECT, related_name="+")
    """Gives the fitted machine what a water tank cannot tell."""
    fitted_record = models.JSONField(null=True)
    report_record = models.JSONField(null=True)
    machine = models.ForeignKey(Machine, models.PROTECT, null=True, related_name="commissionings")
    """The version that it became."""

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return reverse("commissioning", args=[self.pk])

    @cached_property
    def fitted(self) -> model.Machine | None:
        return from_record(model.Machine, self.fitted_record) if self.fitted_record else None

    @cached_property
    def report(self) -> FitReport | None:
        return from_record(FitReport, self.report_record) if self.report_record else None


class CommissioningFile(models.Model):
    """Kept until the fit is done. It is small, and as a row it ends in one step with its job."""

    job = models.ForeignKey(Commissioning, models.CASCADE, related_name="files")
    name = models.TextField()
    data = models.BinaryField()

    def __str__(self) -> str:
        return f"Commissioning file {self.pk}"
