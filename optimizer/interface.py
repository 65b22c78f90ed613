"""The Python interface, which `optimizer` exports. docs/python.md describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from optimizer import comparison
from optimizer.analysis.recommendation.clinic import clinic_warnings, with_clinic_angles
from optimizer.analysis.recommendation.findings import Recommendation
from optimizer.analysis.recommendation.increase import largest_increase
from optimizer.analysis.recommendation.verdict import recommendation
from optimizer.analysis.shown import outside_organs
from optimizer.analysis.verdict import default_beam_count, judge
from optimizer.comparison import Comparison, Observer
from optimizer.comparison.materials import prepare, with_densities
from optimizer.errors import InputError
from optimizer.formats.dataset import load_case, load_dataset
from optimizer.formats.machines import default_machine, load_machine
from optimizer.formats.protocols import load_protocol, shipped_protocols
from optimizer.matching import apply_protocol, choose_protocol
from optimizer.model.assessment import GoalResult, StructureDose
from optimizer.model.case import Case
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.dataset import Dataset
from optimizer.model.machine import Machine
from optimizer.model.plan import Plan, PlanDose
from optimizer.model.protocol import Intent, Protocol
from optimizer.model.settings import RECOMMENDATION, Settings
from optimizer.wording import listing

__all__ = [
    "Case",
    "Constraints",
    "InputError",
    "Observer",
    "Plan",
    "Result",
    "Sector",
    "Settings",
    "apply_protocol",
    "choose_protocol",
    "compare",
    "load_case",
    "load_dataset",
    "load_machine",
    "load_protocol",
    "recommend",
    "shipped_protocols",
]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Comparison):
    """A comparison with its doses. Its `warnings` include the case's and the protocol's.

    A method's `plan` is one of `plans`, or the name of its strategy.
    """

    case: Case
    settings: Settings
    doses: tuple[PlanDose, ...]
    """One for each of `plans`."""

    @property
    def verdict(self) -> str:
        """What the comparison comes to, with whatever speaks against it."""
        if self.settings.recommend:
            return self.recommendation.text if self.recommendation else _NO_PLAN
        count = default_beam_count(self.plans, self.settings)
        verdict = judge(self.plans, self.settings.constraints, count)
        return " ".join((verdict.headline, *verdict.notes)) if verdict else _NO_PLAN

    @cached_property
    def recommendation(self) -> Recommendation | None:
        """The verdict of `recommend` in numbers. Its plans are indices into `plans`."""
        settings = self.settings
        found = recommendation(
            self.plans,
            settings.constraints,
            default_beam_count(self.plans, settings),
            settings.fractions or self.intent.protocol.fractions,
            outside=outside_organs(self.intent, self.case.warnings),
            is_cancelled=self.cancelled,
        )
        if found is None:
            return None
        old_gy, new_gy = (self.doses[n].dose_gy for n in (found.baseline, found.recommended))
        increase = largest_increase(self.case, self.intent, old_gy, new_gy)
        return replace(found, largest_increase=increase)

    def plan(self, strategy: str, beam_count: int | None = None) -> Plan:
        """Where the strategy has several plans, by default that with the settings' beam count."""
        own = {len(plan.gantry_deg): plan for plan in self.plans if plan.strategy == strategy}
        if beam_count is None:
            beam_count = next(iter(own)) if len(own) == 1 else self.settings.beam_count
        if beam_count not in own:
            raise InputError(f"There is no plan {strategy}-{beam_count}; there are {self._names}.")
        return own[beam_count]

    def dose_gy(self, plan: Plan | str) -> NDArray[np.float32]:
        """For the whole course, on `case.grid`, indexed [z, y, x]."""
        return self.doses[self._index(plan)].dose_gy

    def goals(self, plan: Plan | str) -> tuple[GoalResult, ...]:
        return self.plans[self._index(plan)].assessment.goals

    def structure(self, plan: Plan | str, name: str) -> StructureDose:
        """Its volume and metrics. `name` is the case's or, failing that, the protocol's."""
        structures = self.plans[self._index(plan)].assessment.structures
        found = [each for each in structures if each.structure == name]
        found = found or [each for each in structures if each.region == name]
        if len(found) != 1:
            names = listing((each.structure for each in structures), most=40, joint="or")
            raise InputError(f"'{name}' names no single structure; choose from {names}.")
        return found[0]

    def dvh(self, plan: Plan | str, name: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Doses in Gy, and the percentage of the structure that gets at least each."""
        dvh = self.structure(plan, name).dvh
        return np.arange(len(dvh.volume_pct), dtype=float) * dvh.step_gy, np.array(dvh.volume_pct)

    def __repr__(self) -> str:
        return f"<Result for {self.case.name}: {self._names}>"

    @property
    def _names(self) -> str:
        return listing(map(_name, self.plans), most=40) or "no plans"

    def _index(self, plan: Plan | str) -> int:
        plan = self.plan(plan) if isinstance(plan, str) else plan
        if plan not in self.plans:
            raise InputError("This plan belongs to another result.")
        return self.plans.index(plan)


_NO_PLAN = "There is no verdict: the comparison was cancelled before its first plan."


def compare(
    patient: Case | Dataset,
    protocol: Protocol | Intent | str | Path | None = None,
    settings: Settings | None = None,
    *,
    targets: Mapping[str, float] | None = None,
    margin_mm: float = 0.0,
    machine: Machine | None = None,
    workers: int | None = None,
    observer: Observer | None = None,
) -> Result:
    """Make the plans that `settings` asks for; by default those of `bao plan`.

    `protocol` may be a shipped one's name, a file, or what `apply_protocol` gave. Without one, the
    shipped protocol that fits best is used. `targets` gives prescriptions in Gy by structure name,
    and `margin_mm` grows a target that is no PTV into one.
    """
    dataset = patient if isinstance(patient, Dataset) else Dataset(patient)
    case, settings, machine = dataset.case, settings or Settings(), machine or default_machine()
    remarks = []
    if settings.recommend:
        strategies = tuple(dict.fromkeys(("equispaced", *settings.strategies)))
        settings = replace(settings, strategies=strategies)
        if not settings.clinic_deg:
            settings = with_clinic_angles(settings, dataset.clinic_plans)
            remarks = clinic_warnings(dataset.clinic_plans)
    intent = _intent(with_densities(case, settings, machine), protocol, targets or {}, margin_mm)
    ready = prepare(case, intent, settings, machine)
    keeper = _DoseKeeper(observer or Observer())
    made = comparison.compare(
        case, intent, settings, machine=machine, workers=workers, observer=cast("Observer", keeper)
    )
    warnings = (*case.warnings, *made.intent.warnings, *remarks, *made.warnings)
    fields = vars(replace(made, warnings=warnings))
    return Result(**fields, case=ready.case, settings=ready.settings, doses=tuple(keeper.doses))


def recommend(
    patient: Case | Dataset,
    protocol: Protocol | Intent | str | Path | None = None,
    *,
    targets: Mapping[str, float] | None = None,
    margin_mm: float = 0.0,
    machine: Machine | None = None,
    workers: int | None = None,
    observer: Observer | None = None,
    **changes: Any,
) -> Result:
    """`compare` with the defaults of `bao recommend`, but for `changes` to fields of `Settings`.

    A `Dataset` brings the clinic's own angles as a second baseline, if it has them.
    """
    return compare(
        patient,
        protocol,
        replace(RECOMMENDATION, **changes),
        targets=targets,
        margin_mm=margin_mm,
        machine=machine,
        workers=workers,
        observer=observer,
    )


def _name(plan: Plan) -> str:
    return f"{plan.strategy}-{len(plan.gantry_deg)}"


def _intent(
    case: Case,
    protocol: Protocol | Intent | str | Path | None,
    targets: Mapping[str, float],
    margin_mm: float,
) -> Intent:
    if isinstance(protocol, Intent):
        if targets or margin_mm:
            raise InputError(
                "This protocol is applied already; give `apply_protocol` targets and margin."
            )
        return protocol
    if protocol is None:
        protocol = choose_protocol(case, shipped_protocols(), targets, margin_mm=margin_mm)
    elif not isinstance(protocol, Protocol):
        protocol = load_protocol(protocol)
    return apply_protocol(case, protocol, targets, margin_mm=margin_mm)


class _DoseKeeper:
    """Keeps each plan's dose, and is otherwise the caller's observer."""

    def __init__(self, observer: Observer) -> None:
        self.doses: list[PlanDose] = []
        self._observer = observer

    def on_plan(self, plan: Plan, plan_dose: PlanDose) -> None:
        self.doses.append(plan_dose)
        self._observer.on_plan(plan, plan_dose)

    def __getattr__(self, name: str) -> object:
        return getattr(self._observer, name)
