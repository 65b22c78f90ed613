from django.db import models

from optimizer.formats.records import from_record
from optimizer.model import plan
from planning.models.run import Run


class Preview(models.Model):
    """A what-if plan on the nominal grid, to be shown while the shifted grids are planned."""

    run = models.OneToOneField(Run, models.CASCADE, related_name="+")
    record = models.JSONField()

    def __str__(self) -> str:
        return f"Preview {self.pk}"

    @property
    def value(self) -> plan.Plan:
        return from_record(plan.Plan, self.record)
