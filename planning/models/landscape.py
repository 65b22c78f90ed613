from functools import cached_property

from django.db import models
from django.urls import reverse

from optimizer.formats.records import from_record
from optimizer.model.dose_model import DOSE_MODEL
from optimizer.model.landscape import Sensitivity, TwoBeamSurface
from planning.models.dose_model import MadeByDoseModel
from planning.models.job import SEARCH_QUEUE
from planning.models.plan_job import PlanJob
from planning.models.run import Plan


class LandscapeKind(models.TextChoices):
    BEAMS = "beams", "Each beam round the circle"
    SURFACE = "surface", "The two-beam surface"


class Landscape(PlanJob, MadeByDoseModel):
    """A map of the FMO value over beam angles, on the objective of one plan."""

    actor_name = "map_landscape"

    plan = models.ForeignKey(Plan, models.CASCADE, related_name="landscapes")
    kind = models.CharField(max_length=16, choices=LandscapeKind)

    class Meta(PlanJob.Meta):
        constraints = (
            models.UniqueConstraint(fields=("plan", "kind"), name="landscape_is_unique"),
        )

    @property
    def queue(self) -> str:
        """Hundreds of solves, for which no what-if plan should wait."""
        return SEARCH_QUEUE

    def get_absolute_url(self) -> str:
        return f"{reverse('sensitivity', args=[self.plan_id])}#{self.kind}"

    def begin(self) -> None:
        self.dose_model = DOSE_MODEL
        super().begin()

    @cached_property
    def value(self) -> Sensitivity | TwoBeamSurface | None:
        """None unless the job has finished."""
        if self.record is None:
            return None
        if self.kind == LandscapeKind.BEAMS:
            return from_record(Sensitivity, self.record)
        return from_record(TwoBeamSurface, self.record)
