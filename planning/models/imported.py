"""What came with a patient from another planning system."""

from django.core.files.storage import default_storage
from django.db import models

from optimizer.formats.arrays import parse_dose
from optimizer.model.dose import DoseGrid
from planning.models.frozen import Frozen
from planning.models.patient import Patient


class ReferenceDose(Frozen):
    patient = models.ForeignKey(Patient, models.CASCADE, related_name="reference_doses")
    name = models.TextField()
    dose_file = models.FileField(max_length=200)

    class Meta:
        ordering = ("id",)

    def __str__(self) -> str:
        return self.name

    def load_dose(self) -> DoseGrid:
        with default_storage.open(str(self.dose_file)) as file:
            return parse_dose(file.read())
