"""What came with a patient from another planning system."""

from dataclasses import replace

from django.contrib.postgres.fields import ArrayField
from django.core.files.storage import default_storage
from django.db import models

from optimizer.formats.arrays import parse_clinic_delivery, parse_dose
from optimizer.model import recalculation
from optimizer.model.direction import Directions, distinct, paired
from optimizer.model.dose import DoseGrid
from optimizer.model.settings import Settings
from planning.models.beams import beam_fields
from planning.models.frozen import Frozen
from planning.models.patient import Patient


class ReferenceDose(Frozen):
    patient = models.ForeignKey(Patient, models.CASCADE, related_name="reference_doses")
    name = models.TextField()
    dose_file = models.FileField(max_length=200)
    fingerprint = models.CharField(max_length=64)

    class Meta:
        ordering = ("id",)

    def __str__(self) -> str:
        return self.name

    def load_dose(self) -> DoseGrid:
        with default_storage.open(str(self.dose_file)) as file:
            return parse_dose(file.read())


class ClinicPlan(Frozen):
    """The beams of a clinic's own RTPLAN."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="clinic_plans")
    name = models.TextField()
    gantry_deg = ArrayField(models.FloatField())
    couch_deg = ArrayField(models.FloatField(), default=list)
    """One for each gantry angle, or none where all are 0."""
    isocentre_mm = ArrayField(models.FloatField(), size=3, null=True)

    class Meta:
        ordering = ("id",)

    def __str__(self) -> str:
        return self.name

    @property
    def directions(self) -> Directions:
        return paired(self.gantry_deg, self.couch_deg)

    @property
    def distinct_directions(self) -> Directions:
        """Several fields may share one."""
        return distinct(self.directions)

    def settings(self) -> Settings:
        """These beams as a manual plan beside as many equispaced ones. Raises InputError."""
        beams = self.distinct_directions
        settings = Settings(("equispaced", "manual"), len(beams), **beam_fields("manual", beams))
        if not self.isocentre_mm:
            return settings
        x, y, z = self.isocentre_mm
        return replace(settings, isocentre_mm=(x, y, z))


class ClinicDelivery(Frozen):
    """The leaves and monitor units of a clinic's own RTPLAN, or why it has none to recalculate."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="clinic_deliveries")
    name = models.TextField()
    fields_file = models.FileField(max_length=200)
    fingerprint = models.CharField(max_length=64)
    field_count = models.PositiveIntegerField()
    refusal = models.TextField(blank=True)
    stored_dose = models.ForeignKey(ReferenceDose, models.CASCADE, null=True, related_name="+")

    class Meta:
        ordering = ("id",)
        verbose_name_plural = "clinic deliveries"

    def __str__(self) -> str:
        return self.name

    def load(self) -> recalculation.ClinicDelivery:
        with default_storage.open(str(self.fields_file)) as file:
            return parse_clinic_delivery(file.read(), self.name)
