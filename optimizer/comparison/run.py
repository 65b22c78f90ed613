"""The course of a comparison: tune once, then search, solve and judge each plan."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

from optimizer.analysis.assess import assess
from optimizer.analysis.sequencing import sequencing_costs
from optimizer.comparison.aim_method import AimMethod
from optimizer.comparison.materials import Prepared, prepare
from optimizer.comparison.method import Method, equispaced_beams
from optimizer.comparison.observer import Observer, Resume
from optimizer.comparison.penalty_method import PenaltyMethod
from optimizer.comparison.warnings import plan_warnings
from optimizer.delivery.summary import summarize
from optimizer.fmo.request import Solution
from optimizer.formats.machines import default_machine
from optimizer.model.case import Case
from optimizer.model.constraints import equispaced
from optimizer.model.delivery import DeliverySummary, Field
from optimizer.model.direction import (
    Direction,
    DirectionMap,
    Directions,
    couch_angles,
    gantry_angles,
)
from optimizer.model.machine import Machine
from optimizer.model.objection import Reason
from optimizer.model.plan import Plan, SearchStop, Timing
from optimizer.model.progress import (
    BaselineSolved,
    Detail,
    DirectionsMapped,
    Event,
    SearchAdvanced,
    Stage,
    StageBegan,
)
from optimizer.model.protocol import Intent
from optimizer.model.settings import SEARCHES, Settings
from optimizer.model.strategies import NONCOPLANAR, STRATEGIES
from optimizer.search.evaluator import Evaluator, SearchEnded
from optimizer.search.journal import Journal
from optimizer.search.noncoplanar import CouchSearch
from optimizer.search.sphere import Sphere
from optimizer.search.strategies import run_search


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
    run = _Run(ready, machine, workers, observer or Observer())
    with run.pool, suppress(SearchEnded):
        run.make_plans(resume)
    plans, warnings = tuple(run.plans), (*ready.warnings, *run.warnings)
    return Comparison(run.intent, plans, run.tuning_s, warnings, run.cancelled)


@dataclass(frozen=True)
class _Choice:
    beams: Directions
    evaluations: int = 1
    stop: SearchStop = SearchStop.COMPLETED
    map: DirectionMap | None = None


class _Run:
    def __init__(
        self, ready: Prepared, machine: Machine, workers: int | None, observer: Observer
    ) -> None:
        case, intent, settings = ready.case, ready.intent, ready.settings
        self.intent = intent
        self.plans: list[Plan] = []
        self.warnings: list[str] = []
        self.tuning_s = 0.0
        self.cancelled = False
        self._case = case
        self._settings = settings
        self._machine = machine
        self._observer = observer
        began = time.perf_counter()
        method = AimMethod if settings.recommend else PenaltyMethod
        self._method: Method = method(case, intent, settings, machine, workers, self._check_cancel)
        self._set_up_s = time.perf_counter() - began
        self.pool = self._method.pool
        self._screen = ready.screen
        self._baselines: dict[int, float] = {}
        self._current: tuple[str | None, int | None] = None, None
        self._work_done = 0.0
        self._search_work = 0.0
        self._all_work = 1 + sum(1 + STRATEGIES[name].search_cost for name, _ in settings.planned)

    def make_plans(self, resume: Resume | None) -> None:
        if resume:
            self.intent, self.tuning_s = resume.intent, resume.tuning_s
            self._method.adopt(self.intent)
            self.plans += resume.plans
            self._work_done = 1 + sum(1 + STRATEGIES[p.strategy].search_cost for p in self.plans)
        self._emit(StageBegan(Stage.PREPARING))
        self._set_up_s += self.pool.start(self._check_cancel)
        if resume is None:
            if self._method.needs_tuning:
                self._tune()
            self._observer.on_intent(self.intent)
            self._work_done += 1
        self._method.baselines = self._observer.baselines(self.intent)
        for strategy, beam_count in self._settings.planned[len(self.plans) :]:
            self._check_cancel()
            self._current = strategy, beam_count
            self._make_plan(strategy, beam_count)

    def _tune(self) -> None:
        self._emit(StageBegan(Stage.TUNING))
        began = time.perf_counter()
        self.intent = self._method.tune()
        self.tuning_s = time.perf_counter() - began
        self._observer.on_tuned(self.tuning_s)

    def _make_plan(self, strategy: str, beam_count: int) -> None:
        method = self._method
        if strategy != "equispaced" and beam_count not in self._baselines:
            self._keep_baseline(beam_count, method.equispaced_value(beam_count))
        self._emit(StageBegan(Stage.SEARCHING))
        self.pool.forget_beams()
        journal = self._observer.journal()
        began = time.perf_counter() - journal.earlier_s
        choice = self._choose_beams(strategy, beam_count, journal)
        beams, evaluations = choice.beams, choice.evaluations
        solution = method.solve(beams)
        search_s = self._set_up_s + time.perf_counter() - began
        if beam_count not in self._baselines:
            self._keep_baseline(beam_count, solution.value)
        self._emit(
            SearchAdvanced.holding(beams, solution.value, evaluations, search_s, 1.0, "Finished")
        )
        self._work_done += STRATEGIES[strategy].search_cost

        self._emit(StageBegan(Stage.FINISHING))
        began = time.perf_counter()
        plan_dose = method.dose(solution)
        assessment = assess(self._case, self.intent, plan_dose.dose_gy)
        plan = Plan(
            strategy=strategy,
            gantry_deg=gantry_angles(beams),
            couch_deg=couch_angles(beams),
            isocentre_mm=method.problem.isocentre_mm,
            fmo_value=solution.value,
            equispaced_value=self._baselines[beam_count],
            robust=None,
            evaluations=evaluations,
            solver_stop=solution.stop,
            search_stop=choice.stop,
            timing=Timing(search_s, time.perf_counter() - began, 0.0),
            assessment=assessment,
            delivery=self._summary(plan_dose.fields),
            direction_map=choice.map,
            objections=tuple(
                f"at {beam.label} {objection.text}"
                for beam in beams
                if (objection := self._screen.refusal(beam))
            ),
        )
        self._observer.on_preview(plan)
        plan = self._checked(plan, solution, (strategy, beam_count) in self._settings.judged)
        self._work_done += 1
        self.plans.append(plan)
        warnings = tuple(plan_warnings(plan, plan_dose, self.intent, self._settings, self._screen))
        self.warnings += warnings
        self._observer.on_warnings(warnings)
        self._observer.on_plan(plan, plan_dose)

    def _checked(self, plan: Plan, solution: Solution, is_judged: bool) -> Plan:
        """On the shifted grids, and against its ideal fluence. Cancel leaves either out."""
        method, began = self._method, time.perf_counter()
        robust = ideal = None
        with suppress(SearchEnded):
            robust = None if self.cancelled else method.robust(solution, is_judged=is_judged)
        robust_s = time.perf_counter() - began
        with suppress(SearchEnded):
            if solution.fields and is_judged and not self.cancelled:
                ideal = assess(self._case, self.intent, method.ideal_dose(solution).dose_gy)
        sparing = method.sparing(solution)
        dose_s = plan.timing.dose_s + time.perf_counter() - began - robust_s
        return replace(
            plan,
            robust=robust,
            timing=replace(plan.timing, dose_s=dose_s, robust_s=robust_s),
            sparing=sparing,
            sequencing_costs=sequencing_costs(ideal, plan.assessment) if ideal else (),
        )

    def _summary(self, fields: tuple[Field, ...]) -> DeliverySummary | None:
        if not (fields and (sequencing := self._method.problem.sequencing)):
            return None
        return summarize(fields, self._machine, sequencing.fractions)

    def _choose_beams(self, strategy: str, beam_count: int, journal: Journal) -> _Choice:
        settings = self._settings
        if strategy not in SEARCHES:
            return _Choice(settings.given(strategy) or equispaced_beams(beam_count))
        is_limited = STRATEGIES[strategy].takes_limits
        limits = (settings.max_evaluations, settings.time_limit_s) if is_limited else ()
        evaluator = Evaluator(
            self.pool,
            lambda detail: self._emit(self._method.as_reported(detail)),
            self._observer.is_cancelled,
            *limits,
            journal=journal,
            budget_share=self._method.budget_share,
        )
        if strategy == NONCOPLANAR:
            choice = self._turn_couch(evaluator, beam_count)
        else:
            stop = run_search(strategy, evaluator, beam_count, settings.constraints)
            beams = evaluator.best.beams if evaluator.best else ()
            choice = _Choice(beams, evaluator.evaluations, stop)
        self.cancelled = choice.stop is SearchStop.CANCELLED
        if evaluator.best is None:
            raise SearchEnded(choice.stop)
        return choice

    def _turn_couch(self, evaluator: Evaluator, beam_count: int) -> _Choice:
        own = (p for p in self.plans if p.strategy in SEARCHES and len(p.gantry_deg) == beam_count)
        coplanar, settings = min(own, key=lambda plan: plan.fmo_value), self._settings
        sphere = Sphere(settings.constraints, settings.couch_positions, self._refusal)
        search = CouchSearch(evaluator, sphere, coplanar.directions)
        beams = self._method.turn_couch(coplanar, search.run)
        seen = replace(search.map, chosen=beams)
        self._emit(DirectionsMapped(seen))
        return _Choice(beams, evaluator.evaluations, search.stop, seen)

    def _refusal(self, direction: Direction) -> Reason | None:
        objection = self._screen.refusal(direction)
        return objection.reason if objection else None

    def _keep_baseline(self, beam_count: int, value: float) -> None:
        self._baselines[beam_count] = value
        # A plan from before an interruption has told of it already.
        if all(len(plan.gantry_deg) != beam_count for plan in self.plans):
            self._emit(BaselineSolved(equispaced(beam_count), value))

    def _check_cancel(self) -> None:
        if self.cancelled or self._observer.is_cancelled():
            self.cancelled = True
            raise SearchEnded(SearchStop.CANCELLED)

    def _emit(self, detail: Detail) -> None:
        strategy, beam_count = self._current
        if isinstance(detail, SearchAdvanced) and strategy:
            self._search_work = detail.fraction_done * STRATEGIES[strategy].search_cost
        elif isinstance(detail, StageBegan):
            self._search_work = 0.0
        fraction_done = (self._work_done + self._search_work) / self._all_work
        self._observer.on_event(Event(strategy, beam_count, fraction_done, detail))
