from django.db import models

from optimizer.model.dose_model import DOSE_MODEL, DoseModel


class MadeByDoseModel(models.Model):
    """A result whose own record does not say which model computed it."""

    dose_model = models.CharField(max_length=32, default=DOSE_MODEL.value)

    class Meta:
        abstract = True

    @property
    def dose_model_description(self) -> str:
        return DoseModel(self.dose_model).description
