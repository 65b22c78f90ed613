from functools import cached_property

from django.db import models
from django.urls import reverse

from optimizer.formats.records import from_record
from optimizer.model.setup_error import SetupError
from planning.models.plan_job import PlanJob
from planning.models.run import Plan


class SetupCheck(PlanJob):
    """One plan's doses for a patient who lies a little off."""

    actor_name = "check_setup_error"

    plan = models.OneToOneField(Plan, models.CASCADE, related_name="setup_check")

    def get_absolute_url(self) -> str:
        return f"{reverse('compare', args=[self.patient.pk])}?plan={self.plan_id}#setup-error"

    @property
    def title(self) -> str:
        return f"Set-up check {self.pk}"

    @cached_property
    def value(self) -> SetupError | None:
        """None unless the job has finished."""
        return from_record(SetupError, self.record) if self.record else None
