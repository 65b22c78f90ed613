"""The method of a recommendation: every plan keeps the holds that equispaced beams reached.

A fit sees the problem's voxels, and a plan is judged on whole structures and their contours. So
each fit is checked against the plan's real dose, and done again with its levels moved by the
difference.
"""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from optimizer.comparison.aim_results import (
    breaches,
    far_hot_cc,
    half_dose_cc,
    is_coverage_held,
    is_fit_true,
    measured,
    organ_dose_gy,
    unreached,
)
from optimizer.comparison.method import Method, equispaced_beams
from optimizer.fmo.aim_problem import Values, build_aim_problem
from optimizer.fmo.fitting import Fit, Fitting, organ_metrics, watched
from optimizer.fmo.holds import MATCHED, asked_holds, prices, reached_holds
from optimizer.fmo.request import SEARCH, Request, Solution
from optimizer.model.aim import Aim, Baseline, Compactness, Control, Hold, OrganDose, Sparing
from optimizer.model.direction import Directions
from optimizer.model.plan import Plan, PlanDose, RobustDecrease, SolverStop, decrease_pct
from optimizer.model.progress import Detail, with_values
from optimizer.model.protocol import Intent, Role
from optimizer.model.settings import MAX_MANUAL_BEAMS
from optimizer.screening.cuts import Cut, find_cuts
from optimizer.search.robust import NO_DECREASE, shifted_requests

_MOST_FITS = 3
_Result = TypeVar("_Result")
_Answer = tuple[Solution, Fit]


@dataclass
class _Fitted:
    solution: Solution
    fit: Fit
    plan_dose: PlanDose
    values_gy: Values
    """On whole structures."""
    shifts: list[Fit] | None = None

    def as_judged(self, fit: Fit) -> Values:
        """Another fit of these beams, put right by what this one was off."""
        own = self.fit.values_gy
        return {key: gy + self.values_gy[key] - own[key] for key, gy in fit.values_gy.items()}

    def biased(self, holds: tuple[Hold, ...]) -> tuple[Hold, ...]:
        """With the biases that this plan has shown."""
        off_gy = {key: gy - self.values_gy[key] for key, gy in self.fit.values_gy.items()}
        return tuple(replace(hold, bias_gy=off_gy[hold.region, hold.metric]) for hold in holds)


class AimMethod(Method):
    budget_share = 0.6
    """The fits take the rest of the time."""

    _build_problem = staticmethod(build_aim_problem)

    @cached_property
    def _fitted(self) -> dict[Directions, _Fitted]:
        return {}

    @cached_property
    def _compact(self) -> dict[Directions, Directions]:
        """The beams that are planned on `Aim.compact`, with the coplanar ones before them."""
        return {}

    @property
    def _aim(self) -> Aim:
        assert self.intent.aim
        return self.intent.aim

    def _fitting(self, *, is_compact: bool) -> Fitting:
        aim = self._aim.compact if is_compact else self._aim
        return Fitting(aim.holds, aim.multipliers, aim.fall_off)

    def _wait_for(self, future: Future[_Result]) -> _Result:
        return self._wait([future])[0]

    @property
    def needs_tuning(self) -> bool:
        return self.intent.aim is None

    def tune(self) -> Intent:
        protocol, beams = self.intent.protocol, equispaced_beams(self.settings.beam_count)
        asked = asked_holds(protocol)
        first = self._fit(Request(beams), Fitting(asked, {}, None), self._wait_for)
        self.pool.reweight(first.fit.multipliers)
        searched = self._wait_for(self.pool.submit(Request(beams, first.solution.fluences, SEARCH)))
        aim = Aim(
            holds=first.biased(reached_holds(asked, first.values_gy, protocol)),
            fall_off=first.fit.fall_off,
            multipliers=first.fit.multipliers,
            penalty_gy=self._per_price(searched.value) - organ_dose_gy(protocol, first.values_gy),
            unreached=tuple(unreached(self.intent, asked, first.values_gy, len(beams))),
        )
        self.adopt(replace(self.intent, aim=aim))
        # The baseline is planned again like any other plan, so that neither has had more effort.
        self.adopt(replace(self.intent, aim=replace(aim, baseline=self._baseline(len(beams)))))
        return self.intent

    def adopt(self, intent: Intent) -> None:
        self.intent = intent
        self.pool.reweight(self._aim.multipliers)

    def turn_couch(self, coplanar: Plan, search: Callable[[], list[Directions]]) -> Directions:
        """With its multipliers fixed, a search can go on past where the aim can be kept."""
        assert coplanar.sparing
        # The 50 % isodose measures a plan only if there is one prescription, and it is scanned.
        levels = {target.prescription_gy for target in self.intent.protocol.targets}
        is_compact = len(levels) == 1 and coplanar.sparing.half_dose_cc is not None
        self.pool.reweight(self._fitting(is_compact=is_compact).multipliers)
        found = search()
        self.pool.reweight(self._aim.multipliers)
        for beams in found:
            if is_compact and beams != coplanar.directions:
                self._compact[beams] = coplanar.directions
                self._fitted.pop(beams, None)
            fitted = self._plan(beams)
            if not any(breaches(self.intent, self._aim, fitted.values_gy, fitted.fit.fall_off)):
                return beams
        return found[0]

    def solve(self, beams: Directions) -> Solution:
        fitted = self._plan(beams)
        return replace(
            fitted.solution,
            value=organ_dose_gy(self.intent.protocol, fitted.values_gy),
            stop=SolverStop.CONVERGED if fitted.fit.is_solved else SolverStop.ITERATION_LIMIT,
        )

    def equispaced_value(self, beam_count: int) -> float:
        known = self._aim.baseline
        if known and known.beam_count == beam_count:
            return known.dose_gy
        return self.solve(equispaced_beams(beam_count)).value

    def robust(self, solution: Solution, *, is_judged: bool) -> RobustDecrease:
        if not is_judged:
            return NO_DECREASE
        own = self._result(solution.beams)
        if solution.beams == equispaced_beams(own.beam_count):
            return NO_DECREASE
        baseline = self._baseline(own.beam_count)
        fitted = self._plan(solution.beams)
        is_held = self._is_held(fitted.fit, fitted.values_gy)
        decreases = map(decrease_pct, baseline.shifts_gy, own.shifts_gy)
        pairs = zip(decreases, baseline.shifts_held, own.shifts_held, strict=True)
        # Less dose at another coverage is no gain.
        return RobustDecrease(
            tuple(pct if is_held and all(held) else min(pct, 0.0) for pct, *held in pairs)
        )

    def dose(self, solution: Solution) -> PlanDose:
        return self._plan(solution.beams).plan_dose

    def sparing(self, solution: Solution) -> Sparing:
        fitted, names = self._plan(solution.beams), self.intent.structure_names
        protocol, values_gy = self.intent.protocol, fitted.values_gy
        shifts = [fitted.as_judged(fit) for fit in fitted.shifts or ()]
        result = self._result(solution.beams) if shifts else None
        return Sparing(
            organs=tuple(
                OrganDose(names[key[0]], *key, values_gy[key], tuple(each[key] for each in shifts))
                for key in organ_metrics(protocol)
            ),
            coverage={
                names[target.name]: {m: values_gy[target.name, m] for m in MATCHED.values()}
                for target in protocol.targets
            },
            unheld=tuple(breaches(self.intent, self._aim, values_gy, fitted.fit.fall_off)),
            shifts_gy=result.shifts_gy if result else (),
            shifts_held=result.shifts_held if result else (),
            far_hot_cc=far_hot_cc(self.case, self.intent, fitted.plan_dose.dose_gy),
            half_dose_cc=self._half_dose_cc(fitted.plan_dose),
            compactness=self._compactness(solution.beams),
        )

    def ideal_dose(self, solution: Solution) -> PlanDose:
        request = Request(solution.beams, is_ideal=True)
        fitting = self._fitting(is_compact=solution.beams in self._compact)
        return self._fit(request, fitting, self._wait_for).plan_dose

    def as_reported(self, detail: Detail) -> Detail:
        return with_values(detail, lambda value: self._per_price(value) - self._aim.penalty_gy)

    def _compactness(self, beams: Directions) -> Compactness | None:
        if beams not in self._compact:
            return None
        fitted = self._plan(beams)
        if not (fitted.shifts and (own_cc := self._half_dose_cc(fitted.plan_dose))):
            return Compactness(None, ())
        request, fitting = Request(self._compact[beams]), self._fitting(is_compact=True)
        coplanar = self._fit(request, fitting, Future.result)
        off_cc = own_cc - fitted.fit.half_dose_cc
        shifts_cc = tuple(fit.half_dose_cc + off_cc for fit in fitted.shifts)
        return Compactness(self._half_dose_cc(coplanar.plan_dose), shifts_cc)

    def _half_dose_cc(self, plan_dose: PlanDose) -> float | None:
        if not self.settings.turns_couch:
            return None
        top_gy = self.intent.protocol.top_gy
        return half_dose_cc(plan_dose.grid, self._cuts, top_gy, plan_dose.dose_gy)

    @cached_property
    def _cuts(self) -> tuple[Cut, ...]:
        return find_cuts(self.case)

    def _per_price(self, value: float) -> float:
        return value / sum(prices(self.intent.protocol).values())

    def _plan(self, beams: Directions) -> _Fitted:
        if beams not in self._fitted:
            # So many beams stand for an arc, which no fixed fields deliver.
            request = Request(beams, is_ideal=len(beams) > MAX_MANUAL_BEAMS)
            fitting = self._fitting(is_compact=beams in self._compact)
            self._fitted[beams] = self._fit(request, fitting, Future.result)
        return self._fitted[beams]

    def _fit(
        self, request: Request, fitting: Fitting, wait: Callable[[Future[_Answer]], _Answer]
    ) -> _Fitted:
        protocol, holds = self.intent.protocol, fitting.holds
        metrics = watched(protocol, (*asked_holds(protocol), *holds))
        for _ in range(_MOST_FITS):
            solution, fit = wait(self.pool.fit(request, fitting))
            plan_dose = self._with_dose(solution)
            values_gy = measured(self.case, self.intent, plan_dose.dose_gy, metrics)
            fitted = _Fitted(solution, fit, plan_dose, values_gy)
            aimed = fitted.biased(holds)
            if is_fit_true(protocol, fitting.holds, aimed, values_gy):
                break
            request = replace(request, start=solution.fluences, segments=solution.segments)
            fitting = Fitting(aimed, fit.multipliers, fitting.fall_off)
        return fitted

    def _baseline(self, beam_count: int) -> Baseline:
        known = self._aim.baseline
        if known and known.beam_count == beam_count:
            return known
        return self._result(equispaced_beams(beam_count))

    def _result(self, beams: Directions) -> Baseline:
        """Of these beams, planned anew at each shift of the beamlet grid."""
        fitted, protocol = self._plan(beams), self.intent.protocol
        if fitted.shifts is None:
            aim = self._aim
            fitting = Fitting(fitted.biased(aim.holds), fitted.fit.multipliers, aim.fall_off)
            asked = (self.pool.fit(each, fitting) for each in shifted_requests(fitted.solution))
            fitted.shifts = [fit for _, fit in self._wait(asked)]
        shifts = [(fit, fitted.as_judged(fit)) for fit in fitted.shifts]
        return Baseline(
            beam_count=len(beams),
            dose_gy=organ_dose_gy(protocol, fitted.values_gy),
            shifts_gy=tuple(organ_dose_gy(protocol, values_gy) for _, values_gy in shifts),
            shifts_held=tuple(self._is_held(*shift) for shift in shifts),
        )

    def _is_held(self, fit: Fit, values_gy: Values) -> bool:
        """Whether the organs' doses compare: they do where only an organ's own goal is lost."""
        role = {region.name: region.role for region in self.intent.protocol.regions}
        limits = tuple(
            hold
            for hold in self._aim.holds
            if hold.control is Control.LIMIT or role[hold.region] is Role.SERIAL
        )
        broken = breaches(self.intent, replace(self._aim, holds=limits), values_gy, fit.fall_off)
        return is_coverage_held(self._aim, values_gy) and not any(broken)
