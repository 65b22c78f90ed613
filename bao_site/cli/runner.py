"""Plans a patient as the options of the planning commands say, with a progress bar."""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from bao_site.cli import options, output
from optimizer.analysis.assess import assess
from optimizer.analysis.recommendation.clinic import clinic_warnings, with_clinic_angles
from optimizer.analysis.recommendation.findings import Recommendation
from optimizer.analysis.recommendation.increase import largest_increase
from optimizer.analysis.recommendation.tradeoff import Tradeoff, tradeoff
from optimizer.analysis.recommendation.verdict import recommendation
from optimizer.analysis.shown import outside_organs, with_goals_as_shown
from optimizer.analysis.verdict import default_beam_count, equispaced_peer
from optimizer.analysis.verdict import judge as judge_plans
from optimizer.anatomy.derived import with_derived
from optimizer.comparison import Comparison, Observer, compare
from optimizer.comparison.materials import OverrideRow, override_rows, prepare, with_densities
from optimizer.comparison.warnings import plan_warnings
from optimizer.errors import InputError
from optimizer.formats.export.dicom import DicomExport
from optimizer.formats.machines import default_machine, load_machine
from optimizer.formats.plan_folder import PlanFolder
from optimizer.formats.protocols import load_protocol, shipped_protocols
from optimizer.matching.regions import NoTargetError, apply_protocol, choose_protocol
from optimizer.model.assessment import Assessment
from optimizer.model.case import Case
from optimizer.model.dataset import Dataset
from optimizer.model.machine import Machine
from optimizer.model.plan import Plan, PlanDose
from optimizer.model.progress import Event, SearchAdvanced, StageBegan
from optimizer.model.protocol import Intent, Protocol
from optimizer.model.recipe import check_margin
from optimizer.model.settings import Settings
from optimizer.wording import counted

_Doses = dict[tuple[str, int], NDArray[np.float32]]
"""By strategy and beam count."""


@dataclass(frozen=True)
class Outcome:
    name: str
    settings: Settings
    machine: Machine
    untuned: Intent
    comparison: Comparison
    warnings: tuple[str, ...]
    overrides: list[OverrideRow]
    verdict: Recommendation | None = None
    """Only a recommendation has it, and what follows."""
    verdict_s: float = 0.0
    """From the loaded case to the verdict."""
    stored: dict[str, Assessment] = field(default_factory=dict)
    """Of the doses that came with the patient, by their names."""

    def as_shown(self) -> "Outcome":
        """For a printed report; see `analysis.shown`."""
        outside = outside_organs(self.untuned, self.warnings)
        plans = (
            replace(plan, assessment=with_goals_as_shown(plan.assessment, outside))
            for plan in self.comparison.plans
        )
        return replace(self, comparison=replace(self.comparison, plans=tuple(plans)))

    tradeoff: Tradeoff | None = None
    """Of the paper's comparison: its verdict's plan against as many equispaced beams."""

    @property
    def shown(self) -> tuple[int, list[Plan]]:
        """A sweep's plans do not fit side by side, so its details are those of one beam count."""
        plans = self.comparison.plans
        count = default_beam_count(plans, self.settings)
        return count, [p for p in plans if len(p.gantry_deg) == count or p.strategy == "manual"]


@dataclass(frozen=True)
class Prescriber:
    protocol: Protocol | None
    """None picks the fitting one for each patient."""
    targets: dict[str, float]
    margin_mm: float = 0.0

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "Prescriber":
        protocol = None if arguments.protocol is None else load_protocol(arguments.protocol)
        check_margin(arguments.margin_mm)
        return cls(protocol, options.targets_from(arguments), arguments.margin_mm)

    def intent(self, case: Case) -> Intent:
        try:
            protocol = self.protocol or choose_protocol(
                case, shipped_protocols(), self.targets, margin_mm=self.margin_mm
            )
            return apply_protocol(case, protocol, self.targets, margin_mm=self.margin_mm)
        except NoTargetError as error:
            raise InputError(f"{str(error)[:-1]}; name one with --target NAME=GY.") from None


def machine_from(arguments: argparse.Namespace) -> Machine:
    return default_machine() if arguments.machine is None else load_machine(arguments.machine)


@dataclass(frozen=True)
class Runner:
    settings: Settings
    prescriber: Prescriber
    machine: Machine
    workers: int | None
    needs_clinic: bool
    """Whether the clinic's angles were asked for by name. A recommendation takes any there are."""

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "Runner":
        return cls(
            options.settings_from(arguments),
            Prescriber.from_arguments(arguments),
            machine_from(arguments),
            arguments.workers,
            options.asks_for_clinic(arguments),
        )

    def plan(
        self,
        dataset: Dataset,
        out: Path | None,
        label: str | None = None,
        dicom: DicomExport | None = None,
        on_verdict: Callable[[Outcome], None] = lambda _: None,
        on_plan: Callable[[Plan, PlanDose], None] = lambda *_: None,
    ) -> Outcome:
        """Each plan is written to `out` as it is finished, so that Ctrl-C loses only the next.

        A recommendation's verdict is told, and written, before the plans with more beams are made.
        """
        began, case = time.perf_counter(), dataset.case
        settings, remarks = self._settings_for(dataset)
        intent = self.prescriber.intent(with_densities(case, settings, self.machine))
        ready = prepare(case, intent, settings, self.machine)
        drawn = with_derived(case, intent.derived)
        folder = PlanFolder(out, drawn, ready.settings, self.machine, dicom) if out else None
        judged: list[Outcome] = []

        def outcome_of(comparison: Comparison) -> Outcome:
            warnings = (*case.warnings, *comparison.intent.warnings, *remarks, *comparison.warnings)
            overrides = override_rows(ready.case)
            return Outcome(
                case.name, ready.settings, self.machine, intent, comparison, warnings, overrides
            )

        def judge(aimed: Intent, made: list[tuple[Plan, PlanDose]]) -> None:
            plans = tuple(plan for plan, _ in made)
            context = aimed, ready.settings, ready.screen
            found = (text for plan, dose in made for text in plan_warnings(plan, dose, *context))
            so_far = outcome_of(Comparison(aimed, plans, 0.0, (*ready.warnings, *found), False))
            verdict = _verdict(so_far)
            doses_gy = (made[at][1].dose_gy for at in (verdict.baseline, verdict.recommended))
            increase = largest_increase(ready.case, aimed, *doses_gy)
            stored = {d.name: assess(ready.case, aimed, d.dose) for d in dataset.reference_doses}
            verdict = replace(verdict, largest_increase=increase)
            seconds = time.perf_counter() - began
            judged.append(replace(so_far, verdict=verdict, verdict_s=seconds, stored=stored))
            if folder:
                folder.add_verdict(verdict, plans, stored)
            on_verdict(judged[0])

        title = output.lines([label or case.name])
        with _Follower(title, intent, folder, settings, judge, on_plan) as follower:
            comparison = compare(
                case,
                intent,
                settings,
                machine=self.machine,
                workers=self.workers,
                observer=follower,
            )
        outcome = outcome_of(comparison)
        if not (judged and (first := judged[0]).verdict):
            return replace(outcome, tradeoff=_tradeoff(outcome, ready.case, follower.doses_gy))
        verdict = replace(first.verdict, more_beams=_verdict(outcome).more_beams)
        if folder:
            folder.add_verdict(verdict, comparison.plans, first.stored)
        return replace(outcome, verdict=verdict, verdict_s=first.verdict_s, stored=first.stored)

    def _settings_for(self, dataset: Dataset) -> tuple[Settings, list[str]]:
        """With this patient's clinic's angles where they are wanted, and warnings on those."""
        if not (self.needs_clinic or self.settings.recommend):
            return self.settings, []
        settings = with_clinic_angles(self.settings, dataset.clinic_plans)
        if self.needs_clinic and not settings.clinic_deg:
            raise InputError(
                "The clinic strategy needs an RTPLAN with fixed photon beams, and "
                f"{dataset.case.name} has none."
            )
        return settings, clinic_warnings(dataset.clinic_plans)


def _verdict(outcome: Outcome) -> Recommendation:
    settings, plans = outcome.settings, outcome.comparison.plans
    fractions = settings.fractions or outcome.untuned.protocol.fractions
    count = default_beam_count(plans, settings)
    outside = outside_organs(outcome.untuned, outcome.warnings)
    verdict = recommendation(plans, settings.constraints, count, fractions, outside=outside)
    assert verdict, "A recommendation always plans equispaced beams."
    return verdict


def _tradeoff(outcome: Outcome, case: Case, doses_gy: _Doses) -> Tradeoff | None:
    count, shown = outcome.shown
    verdict = judge_plans(shown, outcome.settings.constraints, count)
    if not (verdict and (best := verdict.best) and (even := equispaced_peer(shown, best))):
        return None
    outside = outside_organs(outcome.untuned, outcome.warnings)
    pair = [doses_gy.get((plan.strategy, len(plan.gantry_deg))) for plan in (even, best)]
    if pair[0] is None or pair[1] is None:
        return tradeoff(even, best, outside)
    intent = outcome.comparison.intent
    drawn = with_derived(case, intent.derived)
    return tradeoff(even, best, outside, largest_increase(drawn, intent, pair[0], pair[1]))


class _Follower(Observer):
    def __init__(
        self,
        label: str,
        intent: Intent,
        folder: PlanFolder | None,
        settings: Settings,
        judge: Callable[[Intent, list[tuple[Plan, PlanDose]]], None],
        on_plan: Callable[[Plan, PlanDose], None],
    ) -> None:
        self._on_plan = on_plan
        self._intent = intent
        self._folder = folder
        self._judge = judge
        self._made: list[tuple[Plan, PlanDose]] = []
        self.doses_gy: _Doses = {}
        self._kept_count = None if settings.recommend else settings.beam_count
        self._awaited = len(settings.judged) if settings.recommend else 0
        self._bar = tqdm(
            desc=label,
            total=1.0,
            bar_format="{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}",
            leave=False,
            dynamic_ncols=True,
            miniters=0,
            mininterval=0.2 if sys.stderr.isatty() else 5,  # A log file needs no moving bar.
        )

    def __enter__(self) -> "_Follower":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._bar.close()

    def on_event(self, event: Event) -> None:
        detail = event.detail
        if isinstance(detail, StageBegan):
            doing = str(detail.stage)
        elif isinstance(detail, SearchAdvanced):
            doing = counted(detail.evaluations, "evaluation")
        else:
            return
        if event.strategy and event.beam_count:
            doing = f"{event.strategy}, {counted(event.beam_count, 'beam')}: {doing}"
        self._bar.set_postfix_str(doing, refresh=False)
        self._bar.update(min(event.fraction_done, 1.0) - self._bar.n)
        if isinstance(detail, StageBegan) and sys.stderr.isatty():
            self._bar.refresh()

    def on_intent(self, intent: Intent) -> None:
        self._intent = intent

    def on_plan(self, plan: Plan, plan_dose: PlanDose) -> None:
        if self._folder:
            self._folder.add(plan, plan_dose, self._intent)
        self._on_plan(plan, plan_dose)
        if len(plan.gantry_deg) == self._kept_count:
            self.doses_gy[plan.strategy, len(plan.gantry_deg)] = plan_dose.dose_gy
        if len(self._made) < self._awaited:
            self._made.append((plan, plan_dose))
            if len(self._made) == self._awaited:
                self._bar.clear()
                self._judge(self._intent, self._made)
