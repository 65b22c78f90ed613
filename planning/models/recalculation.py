from functools import cached_property

from django.core.files.storage import default_storage
from django.db import models
from django.urls import reverse

from optimizer.formats.arrays import parse_dose
from optimizer.formats.records import from_record
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import Agreement
from planning.models.dose_model import MadeByDoseModel
from planning.models.imported import ClinicDelivery, ReferenceDose
from planning.models.job import Job
from planning.models.machine import Machine
from planning.models.patient import Patient


class Recalculation(Job, MadeByDoseModel):
    """The dose of a clinic's leaves on one of our machines, and its gamma against the clinic's."""

    actor_name = "recalculate_dose"

    delivery = models.ForeignKey(ClinicDelivery, models.CASCADE, related_name="recalculations")
    machine = models.ForeignKey(Machine, models.PROTECT, related_name="+")
    dose = models.OneToOneField(ReferenceDose, models.CASCADE, null=True)
    """A reference dose like any other, so that every comparison can hold it."""
    gamma_file = models.FileField(max_length=200, blank=True)
    agreement_record = models.JSONField(null=True)
    warnings = models.JSONField(default=list)

    class Meta(Job.Meta):
        constraints = (
            models.UniqueConstraint(
                fields=("delivery", "machine", "dose_model"), name="recalculation_is_unique"
            ),
        )

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return reverse("recalculation", args=[self.pk])

    @property
    def patient(self) -> Patient:
        return self.delivery.patient

    @cached_property
    def agreement(self) -> Agreement | None:
        """None until it has finished, and for a plan that came without its dose."""
        return from_record(Agreement, self.agreement_record) if self.agreement_record else None

    def load_gamma(self) -> DoseGrid:
        with default_storage.open(str(self.gamma_file)) as file:
            return parse_dose(file.read())
