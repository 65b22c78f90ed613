"""The order in which a comparison makes its plans."""

import time
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.assess import assess
from optimizer.comparison.materials import prepare
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import SEARCH, Request, Solution
from optimizer.fmo.tuning import tune_weights
from optimizer.formats.machines import default_machine
from optimizer.model.case import Case
from optimizer.model.constraints import BeamSet, beam_set, equispaced
from optimizer.model.machine import FIELD_RANGE_MM, Machine
from optimizer.model.plan import (
    Fluence,
    Plan,
    PlanDose,
    RobustDecrease,
    SearchStop,
    SolverStop,
    Timing,
)
from optimizer.model.progress import (
    BaselineSolved,
    Detail,
    Event,
    SearchAdvanced,
    Stage,
    StageBegan,
)
from optimizer.model.protocol import Intent, Objective
from optimizer.model.settings import SEARCHES, Settings
from optimizer.search.evaluator import Evaluator, SearchEnded
from optimizer.search.journal import Journal
from optimizer.search.pool import PlannerPool, results
from optimizer.search.robust import robust_decrease, shifted_requests
from optimizer.search.strategies import run_search

_Result = TypeVar("_Result")

_SEARCH_COST = {"iterative": 10.0, "multistart": 16.0, "exchange": 4.0}
"""For the progress bar alone: about how many times longer than finishing a plan each takes."""
_HOT_SPOT_PCT = 115


class Observer:
    """Subclass this to follow a comparison. Its methods are called on the caller's thread."""

    def on_event(self, event: Event) -> None:
        """Progress."""

    def on_tuned(self, seconds: float) -> None:
        """The weights have been tuned, which took this long."""

    def on_intent(self, intent: Intent) -> None:
        """Once, before any search: the objective that all plans share, tuned if that was asked."""

    def on_plan(self, plan: Plan, plan_dose: PlanDose) -> None:
        """Each plan as it is finished."""

    def is_cancelled(self) -> bool:
        """Asked many times a second."""
        return False

    def journal(self) -> Journal:
        """For the search that is about to begin. One that is kept lets the search resume."""
        return Journal()


@dataclass(frozen=True)
class Resume:
    """What an interrupted comparison of the same case and settings had told its observer."""

    intent: Intent
    tuning_s: float
    plans: tuple[Plan, ...]


@dataclass(frozen=True)
class Comparison:
    intent: Intent
    """With the weights that the plans were optimized for."""
    plans: tuple[Plan, ...]
    tuning_s: float
    warnings: tuple[str, ...]
    """About the plans; the case and the intent carry their own."""
    cancelled: bool


def compare(
    case: Case,
    intent: Intent,
    settings: Settings,
    *,
    machine: Machine | None = None,
    workers: int | None = None,
    observer: Observer | None = None,
    resume: Resume | None = None,
) -> Comparison:
    """Make the plans that `settings` asks for, on one objective, in `workers` child processes.

    After a cancel it returns the plans so far, with the interrupted search's best if it has one.
    The plans of `resume` are not made again, and so are neither reported nor warned of.
    """
    machine = machine or default_machine()
    ready = prepare(case, intent, settings, machine)
    run = _Run(ready.case, intent, ready.settings, machine, workers, observer or Observer())
    with run.pool, suppress(SearchEnded):
        run.make_plans(resume)
    plans, warnings = tuple(run.plans), (*ready.warnings, *run.warnings)
    return Comparison(run.intent, plans, run.tuning_s, warnings, run.cancelled)


class _Run:
    def __init__(
        self,
        case: Case,
        intent: Intent,
        settings: Settings,
        machine: Machine,
        workers: int | None,
        observer: Observer,
    ) -> None:
        self.intent = intent
        self.plans: list[Plan] = []
        self.warnings: list[str] = []
        self.tuning_s = 0.0
        self.cancelled = False
        self._case = case
        self._settings = settings
        self._observer = observer
        began = time.perf_counter()
        self._problem = build_problem(case, intent, isocentre_mm=settings.isocentre_mm)
        self._set_up_s = time.perf_counter() - began
        self.pool = PlannerPool(case, self._problem, machine, settings.beamlet_mm, workers)
        self._baselines: dict[int, Solution] = {}
        self._shifted_values: dict[BeamSet, list[float]] = {}
        self._current: tuple[str | None, int | None] = None, None
        self._work_done = 0.0
        self._search_work = 0.0
        self._all_work = 1 + sum(1 + _SEARCH_COST.get(name, 0) for name, _ in settings.planned)

    def make_plans(self, resume: Resume | None) -> None:
        if resume:
            self.intent, self.tuning_s = resume.intent, resume.tuning_s
            self.pool.reweight(self.intent.protocol.objectives)
            self.plans += resume.plans
            self._work_done = 1 + sum(1 + _SEARCH_COST.get(p.strategy, 0) for p in self.plans)
        self._emit(StageBegan(Stage.PREPARING))
        self._set_up_s += self.pool.start(self._check_cancel)
        if resume is None:
            if self._settings.tune_weights:
                self._emit(StageBegan(Stage.TUNING))
                self._tune()
            self._observer.on_intent(self.intent)
            self._work_done += 1
        for strategy, beam_count in self._settings.planned[len(self.plans) :]:
            self._check_cancel()
            self._current = strategy, beam_count
            self._make_plan(strategy, beam_count)

    def _tune(self) -> None:
        began = time.perf_counter()
        request = Request(equispaced(self._settings.beam_count), effort=SEARCH)

        def dose_gy(objectives: tuple[Objective, ...]) -> NDArray[np.float32]:
            nonlocal request
            self.pool.reweight(objectives)
            [solution] = self._wait([self.pool.submit(request)])
            request = replace(request, start=solution.fluences)
            return self._wait([self.pool.problem_dose_gy(solution.fluences)])[0]

        self.intent = tune_weights(self._case, self.intent, self._problem, dose_gy)
        self.pool.reweight(self.intent.protocol.objectives)
        self.tuning_s = time.perf_counter() - began
        self._observer.on_tuned(self.tuning_s)

    def _make_plan(self, strategy: str, beam_count: int) -> None:
        if strategy != "equispaced" and beam_count not in self._baselines:
            self._keep_baseline(self._solve(equispaced(beam_count)))
        self._emit(StageBegan(Stage.SEARCHING))
        self.pool.forget_beams()
        journal = self._observer.journal()
        began = time.perf_counter() - journal.earlier_s
        beams, evaluations, search_stop = self._choose_beams(strategy, beam_count, journal)
        # From a cold start, so that the same angles give the same plan however they were found.
        solution = self._solve(beams)
        search_s = self._set_up_s + time.perf_counter() - began
        if beam_count not in self._baselines:
            self._keep_baseline(solution)
        self._emit(SearchAdvanced(evaluations, search_s, 1.0, beams, solution.value, "Finished"))
        self._work_done += _SEARCH_COST.get(strategy, 0)

        self._emit(StageBegan(Stage.FINISHING))
        began = time.perf_counter()
        robust = None if self.cancelled else self._robust(solution, self._baselines[beam_count])
        robust_s = time.perf_counter() - began
        plan_dose = self._plan_dose(solution.fluences)
        assessment = assess(self._case, self.intent, plan_dose.dose_gy)
        plan = Plan(
            strategy=strategy,
            gantry_deg=beams,
            isocentre_mm=self._problem.isocentre_mm,
            fmo_value=solution.value,
            equispaced_value=self._baselines[beam_count].value,
            robust=robust,
            evaluations=evaluations,
            solver_stop=solution.stop,
            search_stop=search_stop,
            timing=Timing(search_s, time.perf_counter() - began - robust_s, robust_s),
            assessment=assessment,
        )
        self._work_done += 1
        self.plans.append(plan)
        self.warnings += plan_warnings(plan, plan_dose, self.intent, self._settings)
        self._observer.on_plan(plan, plan_dose)

    def _choose_beams(
        self, strategy: str, beam_count: int, journal: Journal
    ) -> tuple[BeamSet, int, SearchStop]:
        settings = self._settings
        if strategy not in SEARCHES:
            given = (
                beam_set(settings.manual_deg) if strategy == "manual" else equispaced(beam_count)
            )
            return given, 1, SearchStop.COMPLETED
        limits = (settings.max_evaluations, settings.time_limit_s) if strategy == "exchange" else ()
        evaluator = Evaluator(
            self.pool, self._emit, self._observer.is_cancelled, *limits, journal=journal
        )
        stop = run_search(strategy, evaluator, beam_count, settings.constraints)
        self.cancelled = stop is SearchStop.CANCELLED
        if evaluator.best is None:
            raise SearchEnded(stop)
        return evaluator.best.beams, evaluator.evaluations, stop

    def _keep_baseline(self, solution: Solution) -> None:
        self._baselines[len(solution.beams)] = solution
        # A plan from before an interruption has told of it already.
        if all(len(plan.gantry_deg) != len(solution.beams) for plan in self.plans):
            self._emit(BaselineSolved(solution.beams, solution.value))

    def _robust(self, solution: Solution, baseline: Solution) -> RobustDecrease | None:
        if solution.beams == baseline.beams:
            return RobustDecrease((0.0,) * len(shifted_requests(solution)))
        try:
            for nominal in (baseline, solution):
                if nominal.beams not in self._shifted_values:
                    shifted = self._wait(map(self.pool.submit, shifted_requests(nominal)))
                    self._shifted_values[nominal.beams] = [each.value for each in shifted]
        except SearchEnded:
            return None
        return robust_decrease(
            self._shifted_values[baseline.beams], self._shifted_values[solution.beams]
        )

    def _plan_dose(self, fluences: tuple[Fluence, ...]) -> PlanDose:
        dose_gy = np.zeros(self._case.grid.shape, dtype=np.float32)
        for future in [self.pool.body_dose_gy(fluence) for fluence in fluences]:
            dose_gy.ravel()[self._case.body.voxels] += future.result()
        return PlanDose(fluences, self._case.grid, dose_gy)

    def _solve(self, beams: BeamSet) -> Solution:
        """Not open to Cancel: it is short, and a cancelled search needs it to keep its plan."""
        return self.pool.submit(Request(beams)).result()

    def _wait(self, futures: Iterable[Future[_Result]]) -> list[_Result]:
        return results(futures, self._check_cancel)

    def _check_cancel(self) -> None:
        if self.cancelled or self._observer.is_cancelled():
            self.cancelled = True
            raise SearchEnded(SearchStop.CANCELLED)

    def _emit(self, detail: Detail) -> None:
        strategy, beam_count = self._current
        if isinstance(detail, SearchAdvanced) and strategy:
            self._search_work = detail.fraction_done * _SEARCH_COST.get(strategy, 0)
        elif isinstance(detail, StageBegan):
            self._search_work = 0.0
        fraction_done = (self._work_done + self._search_work) / self._all_work
        self._observer.on_event(Event(strategy, beam_count, fraction_done, detail))


def plan_warnings(
    plan: Plan, plan_dose: PlanDose, intent: Intent, settings: Settings
) -> Iterable[str]:
    beams = "1 beam" if len(plan.gantry_deg) == 1 else f"{len(plan.gantry_deg)} beams"
    name = f"The {plan.strategy} plan with {beams}"
    if reason := settings.constraints.violation(plan.gantry_deg):
        yield f"{name} is not searched, and does not honour the constraints: {reason}."
    if plan.solver_stop is not SolverStop.CONVERGED:
        yield f"{name} had not converged when its iterations ran out."
    if excess := _field_excess(plan_dose.fluences):
        yield f"{name} cannot be delivered from one isocentre: {excess}."
    hottest_gy = float(plan_dose.dose_gy.max())
    hottest_pct = 100 * hottest_gy / (intent.protocol.targets[0].prescription_gy or inf)
    if hottest_pct > _HOT_SPOT_PCT:
        yield (
            f"{name} has a hot spot of {hottest_gy:.1f} Gy, "
            f"{hottest_pct:.0f} % of the highest prescription."
        )


def _field_excess(fluences: Iterable[Fluence]) -> str | None:
    """In words, how the beam that reaches farthest from its axis passes a linac's largest field."""
    widest = max(fluences, key=lambda fluence: fluence.reach_mm)
    side_mm = FIELD_RANGE_MM[1]
    # A beamlet that the jaw cuts in half still counts as within the field.
    if widest.reach_mm <= side_mm / 2:
        return None
    length_mm, width_mm = (count * widest.beamlet_mm for count in widest.weights.shape)
    return (
        f"at gantry {widest.gantry_deg:g}° the targets need a field of {width_mm:g} × "
        f"{length_mm:g} mm that reaches {widest.reach_mm:g} mm from the axis, and a linac's "
        f"largest is {side_mm:g} × {side_mm:g} mm. Move the isocentre, or plan the targets apart"
    )
