from functools import cached_property

from django.core.files.storage import default_storage
from django.db import models
from django.urls import reverse

import optimizer
from optimizer.analysis.verdict import Verdict, default_beam_count, judge
from optimizer.formats.arrays import parse_delivery
from optimizer.formats.records import from_record
from optimizer.model import plan
from optimizer.model.progress import Event
from optimizer.model.protocol import Intent
from optimizer.model.settings import SEARCHES, Settings
from planning.models.frozen import Frozen
from planning.models.job import SEARCH_QUEUE, SHORT_QUEUE, Job
from planning.models.library import Machine, Protocol
from planning.models.patient import Patient


class Run(Job):
    """One comparison of strategies on one patient, and all that its plans were made from."""

    actor_name = "execute_run"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="runs")
    protocol = models.ForeignKey(Protocol, models.PROTECT, related_name="+")
    machine = models.ForeignKey(Machine, models.PROTECT, related_name="+")
    settings_record = models.JSONField()
    intent_record = models.JSONField()

    # Each attempt writes these afresh.
    code_version = models.CharField(max_length=64, blank=True)
    shared_intent_record = models.JSONField(null=True)
    fraction_done = models.FloatField(default=0)
    tuning_s = models.FloatField(null=True)
    engine_warnings = models.JSONField(default=list)

    def __str__(self) -> str:
        return f"Run {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("run", args=[self.pk])

    @cached_property
    def settings(self) -> Settings:
        return from_record(Settings, self.settings_record)

    @cached_property
    def intent(self) -> Intent:
        """The objective as it was asked for, before any tuning."""
        return from_record(Intent, self.intent_record)

    @property
    def shared_intent(self) -> Intent | None:
        """The objective that all of the run's plans share; None until the tuning is over."""
        record = self.shared_intent_record
        return from_record(Intent, record) if record else None

    @property
    def warnings(self) -> list[str]:
        found = (*self.patient.warnings, *self.intent.warnings, *self.engine_warnings)
        return list(dict.fromkeys(found))

    @property
    def queue(self) -> str:
        """A few plans at given angles take seconds, and must not wait behind a search."""
        searches = any(strategy in SEARCHES for strategy in self.settings.strategies)
        return SEARCH_QUEUE if searches or self.settings.sweep else SHORT_QUEUE

    @cached_property
    def outlines(self) -> list[plan.Plan]:
        return [row.outline for row in self.plans.all()]

    @cached_property
    def verdict(self) -> Verdict | None:
        beam_count = default_beam_count(self.outlines, self.settings)
        plans = [row.outline for row in self.plans.all() if row.is_shown_with(beam_count)]
        return judge(plans, self.settings.constraints, beam_count)

    def plans_shown_with(self, beam_count: int) -> list[plan.Plan]:
        """Whole plans, for one comparison."""
        shown = [row.pk for row in self.plans.all() if row.is_shown_with(beam_count)]
        rows = self.plans.filter(pk__in=shown).defer(None)
        return sorted((row.value for row in rows), key=lambda value: value.strategy == "manual")

    def events_after(self, cursor: int) -> "models.QuerySet[RunEvent]":
        """The events of the attempt that this object knows, past the one with this id."""
        return self.events.filter(attempt=self.attempts, id__gt=cursor)

    def begin(self) -> None:
        """Plans of two attempts could differ in objective and code, so none is carried over."""
        self.events.all().delete()
        self.plans.all().delete()
        self.code_version = optimizer.__version__
        self.shared_intent_record = None
        self.fraction_done = 0
        super().begin()


class RunEvent(models.Model):
    """One step of a run's progress. Its id is the cursor of those who follow the run."""

    run = models.ForeignKey(Run, models.CASCADE, related_name="events", db_index=False)
    attempt = models.PositiveSmallIntegerField()
    record = models.JSONField()

    class Meta:
        ordering = ("id",)
        indexes = (models.Index(fields=("run", "id")),)

    def __str__(self) -> str:
        return f"Event {self.pk}"

    @property
    def value(self) -> Event:
        return from_record(Event, self.record)


class PlanManager(models.Manager["Plan"]):
    def get_queryset(self) -> "models.QuerySet[Plan]":
        return super().get_queryset().defer("record")


class Plan(Frozen):
    """A finished plan. Its run names the case, protocol, machine, settings and code version."""

    run = models.ForeignKey(Run, models.CASCADE, related_name="plans")
    strategy = models.CharField(max_length=32)
    beam_count = models.PositiveSmallIntegerField()
    record = models.JSONField()
    outline_record = models.JSONField()
    delivery_file = models.FileField(max_length=200)

    objects = PlanManager()

    class Meta:
        ordering = ("id",)
        constraints = (
            models.UniqueConstraint(
                fields=("run", "strategy", "beam_count"), name="plan_is_unique"
            ),
        )

    def __str__(self) -> str:
        return f"Plan {self.pk}"

    @cached_property
    def value(self) -> plan.Plan:
        """The whole plan. It costs a query unless the row was fetched with `defer(None)`."""
        return from_record(plan.Plan, self.record)

    @cached_property
    def outline(self) -> plan.Plan:
        """The plan without `assessment.structures`, whose DVHs are too large for a list."""
        return from_record(plan.Plan, self.outline_record)

    def is_shown_with(self, beam_count: int) -> bool:
        """A manual plan has a count of its own, and stands beside the plans of any."""
        return self.beam_count == beam_count or self.strategy == "manual"

    def load_delivery(self) -> plan.Delivery:
        with default_storage.open(str(self.delivery_file)) as file:
            return parse_delivery(file.read())
