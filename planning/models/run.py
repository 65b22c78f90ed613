from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from string import ascii_uppercase
from threading import Condition

from cachetools import LRUCache, cached
from django.core.files.storage import default_storage
from django.db import models
from django.urls import reverse

import optimizer
from optimizer.analysis.gaps import Gaps, open_gaps, with_gaps
from optimizer.analysis.recommendation.findings import Recommendation
from optimizer.analysis.recommendation.verdict import recommendation
from optimizer.analysis.shown import Outside, outside_organs, with_goals_as_shown
from optimizer.analysis.verdict import Verdict, default_beam_count, judge
from optimizer.errors import InputError
from optimizer.formats.arrays import parse_plan_dose
from optimizer.formats.records import from_record
from optimizer.model import plan
from optimizer.model.dose_model import DOSE_MODEL, mixed_models_note
from optimizer.model.progress import Event
from optimizer.model.protocol import Intent
from optimizer.model.settings import COPLANAR_SEARCHES, SEARCHES, STRATEGY_TITLES, Settings
from optimizer.search.journal import code_digest
from optimizer.wording import counted
from planning.models.frozen import Frozen
from planning.models.job import SEARCH_QUEUE, SHORT_QUEUE, Job, Status
from planning.models.machine import Machine
from planning.models.patient import Patient
from planning.models.protocol import Protocol

_BLIND_TO_GAPS = "0.1.0"
"""The release whose plans could pass a goal on a serial organ that is not drawn on every slice."""


@cached(LRUCache(4096), key=lambda patient: patient.case_sha256, condition=Condition())
def _gaps_of(patient: Patient) -> Gaps:
    return open_gaps(patient.load_case())


class Run(Job):
    """One comparison of strategies on one patient, and all that its plans were made from."""

    actor_name = "execute_run"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="runs")
    protocol = models.ForeignKey(Protocol, models.PROTECT, related_name="+")
    machine = models.ForeignKey(Machine, models.PROTECT, related_name="+")
    settings_record = models.JSONField()
    intent_record = models.JSONField()
    origin = models.ForeignKey("self", models.CASCADE, null=True, related_name="+")
    """Of a what-if plan on an aim: the recommendation whose baselines it is judged against."""
    edited_from = models.ForeignKey("Plan", models.CASCADE, null=True, related_name="+")
    """Of any what-if plan: the plan whose angles were edited."""

    code_version = models.CharField(max_length=64, blank=True)
    code_digest = models.CharField(max_length=64, blank=True)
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
        """A few plans at given angles take seconds, and must not wait behind a search or cohort."""
        is_long = self.settings.sweep or any(name in SEARCHES for name in self.settings.strategies)
        in_study = Run.objects.filter(pk=self.pk, membership__isnull=False)
        return SEARCH_QUEUE if is_long or in_study.exists() else SHORT_QUEUE

    @cached_property
    def outlines(self) -> list[plan.Plan]:
        return [row.outline for row in self.plans.all()]

    @cached_property
    def verdict(self) -> Verdict | None:
        """Of the paper's comparison."""
        if self.settings.recommend:
            return None
        beam_count = default_beam_count(self.outlines, self.settings)
        rows = [row for row in self.plans.all() if row.is_shown_with(beam_count)]
        titles = {row.strategy: row.title for row in rows}
        return judge(
            [self.for_pages(row.outline) for row in rows],
            self.settings.constraints,
            beam_count,
            title_of=lambda each: titles[each.strategy],
        )

    @cached_property
    def outside(self) -> Outside:
        return outside_organs(self.intent, self.patient.warnings)

    def for_pages(self, own: plan.Plan) -> plan.Plan:
        """One of its plans, with no goal met whose dose is in doubt."""
        return replace(own, assessment=with_goals_as_shown(own.assessment, self.outside))

    @property
    def has_judged_plans(self) -> bool:
        return len(self.plans.all()) >= len(self.settings.judged)

    @cached_property
    def aim_rows(self) -> list["Plan"]:
        """The plans that the places of its `recommendation` refer to."""
        return [*(self.origin.plans.all() if self.origin else ()), *self.plans.all()]

    @cached_property
    def recommendation(self) -> Recommendation | None:
        """For lists: without what takes DVHs and doses, which `comparison.advice` adds."""
        if not self.settings.recommend or (self.origin and not self.has_judged_plans):
            return None
        verdict = (self.origin or self).recommend([row.outline for row in self.aim_rows])
        return replace(verdict, complications=()) if verdict else None

    def recommend(
        self, plans: Sequence[plan.Plan], chosen: plan.Plan | None = None
    ) -> Recommendation | None:
        """The verdict on plans of this run's aim, in whose sentences `chosen` is "recommended".

        There is none before the run's own are done, but for what a cancel has left.
        """
        made = {(each.strategy, len(each.gantry_deg)) for each in plans}
        is_cut_short = not made.issuperset(self.settings.judged)
        if is_cut_short and self.status != Status.CANCELLED:
            return None

        def title_of(each: plan.Plan) -> str:
            if each.strategy not in SEARCHES:
                return each.strategy
            if each is chosen:
                return "recommended"
            return "searched" if each.strategy in COPLANAR_SEARCHES else "non-coplanar"

        return recommendation(
            plans,
            self.settings.constraints,
            self.settings.beam_count,
            self.settings.fractions or self.intent.protocol.fractions,
            outside=self.outside,
            title_of=title_of,
            is_cancelled=is_cut_short,
        )

    def judged(self, stored: plan.Plan) -> plan.Plan:
        """One of its plans as it is shown. The record itself stays as it was made."""
        if _BLIND_TO_GAPS not in self.code_version.split(", "):
            return stored
        try:
            gaps = _gaps_of(self.patient)
        except (OSError, InputError):
            return stored  # A lost file is reported where the patient is opened, not in each list.
        return replace(stored, assessment=with_gaps(stored.assessment, self.intent, gaps))

    def check_aim_is_current(self) -> None:
        """An aim holds the doses that its baseline reached, which another model would not."""
        if self.settings.recommend and any(
            row.outline.dose_model != DOSE_MODEL for row in self.aim_rows
        ):
            raise InputError(
                "This recommendation was made with an earlier dose model, so no new plan can be "
                "held to its coverage; start a new recommendation."
            )

    def plans_shown_with(self, beam_count: int) -> list[plan.Plan]:
        """Whole plans, for one comparison."""
        shown = [row.pk for row in self.plans.all() if row.is_shown_with(beam_count)]
        rows = self.plans.filter(pk__in=shown).defer(None)
        return sorted((row.value for row in rows), key=lambda value: value.strategy == "manual")

    def events_after(self, cursor: int) -> "models.QuerySet[RunEvent]":
        """The events of the attempt that this object knows, past the one with this id."""
        return self.events.filter(attempt=self.attempts, id__gt=cursor)

    def kept_files(self) -> set[str]:
        return set(self.plans.values_list("delivery_file", flat=True))

    def begin(self) -> None:
        """Finished plans stay, with their events. The new attempt tells of the rest afresh."""
        finished = models.Q(pk__in=[])
        for strategy, beam_count in self.plans.values_list("strategy", "beam_count"):
            finished |= models.Q(record__strategy=strategy, record__beam_count=beam_count)
        self.events.filter(finished).update(attempt=self.attempts + 1)
        self.events.filter(attempt__lte=self.attempts).delete()
        if self.code_digest != code_digest():
            self._change_code()
        super().begin()

    def end(self, status: Status) -> None:
        self.checkpoints.all().delete()
        super().end(status)

    def _change_code(self) -> None:
        """Nothing that other code computed is built on, but for the objective of its plans."""
        self.checkpoints.all().delete()
        self.code_digest, self.fraction_done = code_digest(), 0
        versions = [optimizer.__version__]
        if kept := [f"{row.strategy} with {row.beam_count} beams" for row in self.plans.all()]:
            versions = [*self.code_version.split(", "), *versions]
            self.engine_warnings.append(
                f"BAO Planner was updated during this run, after these plans: {', '.join(kept)}. "
                "Their values may not compare with the others'; start a new comparison to be sure."
            )
            older = {row.long_title: row.outline.dose_model for row in self.plans.all()}
            if mixed := mixed_models_note(older | {"the later plans": DOSE_MODEL}):
                self.engine_warnings.append(mixed)
        else:
            self.shared_intent_record = None
        self.code_version = ", ".join(dict.fromkeys(versions))


class Checkpoint(models.Model):
    """A page of the journal of the search that a run is at; see `optimizer.search.journal`.

    It is a row and no file, so that it is written and deleted in one step with the run's state.
    """

    run = models.ForeignKey(Run, models.CASCADE, related_name="checkpoints")
    page = models.BinaryField()

    class Meta:
        ordering = ("id",)

    def __str__(self) -> str:
        return f"Checkpoint {self.pk}"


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


def outline_of(whole: plan.Plan) -> plan.Plan:
    doses = whole.assessment.structures
    bare = tuple(replace(dose, dvh=replace(dose.dvh, volume_pct=())) for dose in doses)
    return replace(whole, assessment=replace(whole.assessment, structures=bare))


def search_title(strategy: str, settings: Settings) -> str:
    """Letters tell a run's searches apart."""
    searches = [name for name in settings.strategies if name in COPLANAR_SEARCHES]
    if len(searches) < 2:
        return "Searched plan"
    return f"Searched plan {ascii_uppercase[searches.index(strategy)]}"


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
        return self.run.judged(from_record(plan.Plan, self.record))

    @cached_property
    def outline(self) -> plan.Plan:
        """The plan without its DVHs, which are too large for a list; see `outline_of`."""
        return self.run.judged(from_record(plan.Plan, self.outline_record))

    def is_shown_with(self, beam_count: int) -> bool:
        """Angles that were given have a count of their own, and stand beside the plans of any."""
        return self.beam_count == beam_count or self.strategy in ("manual", "clinic")

    @property
    def is_clear_gain(self) -> bool:
        """On an aim it takes more than a decrease that outlasts the shifts."""
        run = self.run
        if not run.settings.recommend:
            robust = self.outline.robust
            return bool(robust and robust.is_clear_gain and not self.outline.objections)
        rivals = run.recommendation.rivals if run.recommendation else ()
        return any(rival.is_clear_gain and run.aim_rows[rival.plan] == self for rival in rivals)

    @property
    def title(self) -> str:
        """In a clinician's words, with no name of a search."""
        settings = self.run.settings
        if self.run.edited_from_id:
            return "What-if"
        if self.strategy in COPLANAR_SEARCHES:
            return search_title(self.strategy, settings)
        if settings.recommend and self.strategy == "equispaced":
            return counted(self.beam_count, "equispaced beam")
        return STRATEGY_TITLES[self.strategy]

    @property
    def long_title(self) -> str:
        if self.run.settings.recommend and self.strategy == "equispaced":
            return self.title
        return f"{self.title}, {counted(self.beam_count, 'beam')}"

    def load_plan_dose(self) -> plan.PlanDose:
        with default_storage.open(str(self.delivery_file)) as file:
            return parse_plan_dose(file.read())
