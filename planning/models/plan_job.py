from django.db import models

from planning.models.job import Job
from planning.models.patient import Patient
from planning.models.run import Plan


class PlanJob(Job):
    """Work on a finished plan, whose result is one record. Each kind has its own `plan` field."""

    plan: Plan
    fraction_done = models.FloatField(default=0)
    record = models.JSONField(null=True)

    class Meta(Job.Meta):
        abstract = True

    def __str__(self) -> str:
        return self.title

    @property
    def patient(self) -> Patient:
        return self.plan.run.patient

    def begin(self) -> None:
        self.fraction_done = 0
        super().begin()
