"""The paper's method: every plan minimises one quadratic penalty."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from optimizer.comparison.method import Method, equispaced_beams
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import SEARCH, Request, Solution
from optimizer.fmo.tuning import tune_weights
from optimizer.model.direction import Directions
from optimizer.model.plan import PlanDose, RobustDecrease
from optimizer.model.protocol import Intent, Objective
from optimizer.search.robust import NO_DECREASE, robust_decrease, shifted_requests


class PenaltyMethod(Method):
    _build_problem = staticmethod(build_problem)

    @cached_property
    def _solutions(self) -> dict[Directions, Solution]:
        return {}

    @cached_property
    def _shifted_values(self) -> dict[Directions, list[float]]:
        return {}

    @property
    def needs_tuning(self) -> bool:
        return self.settings.tune_weights

    def tune(self) -> Intent:
        request = Request(equispaced_beams(self.settings.beam_count), effort=SEARCH)

        def dose_gy(objectives: tuple[Objective, ...]) -> NDArray[np.float32]:
            nonlocal request
            self.pool.reweight(objectives)
            [solution] = self._wait([self.pool.submit(request)])
            request = replace(request, start=solution.fluences)
            return self._wait([self.pool.problem_dose_gy(solution.fluences)])[0]

        self.adopt(tune_weights(self.case, self.intent, self.problem, dose_gy))
        return self.intent

    def adopt(self, intent: Intent) -> None:
        self.intent = intent
        self.pool.reweight(intent.protocol.objectives)

    def solve(self, beams: Directions) -> Solution:
        self._solutions[beams] = self.pool.deliver(Request(beams)).result()
        return self._solutions[beams]

    def equispaced_value(self, beam_count: int) -> float:
        known = self.baselines.get(beam_count)
        return known[0] if known else self._equispaced(beam_count).value

    def robust(self, solution: Solution, *, is_judged: bool) -> RobustDecrease:  # noqa: ARG002
        count = len(solution.beams)
        if solution.beams == equispaced_beams(count):
            return NO_DECREASE
        if count not in self.baselines:
            baseline = self._equispaced(count)
            self.baselines[count] = (baseline.value, *self._shifted(baseline))
        return robust_decrease(self.baselines[count][1:], self._shifted(solution))

    def dose(self, solution: Solution) -> PlanDose:
        return self._with_dose(solution)

    def sparing(self, solution: Solution) -> None:  # noqa: ARG002
        return None

    def ideal_dose(self, solution: Solution) -> PlanDose:
        [ideal] = self._wait([self.pool.submit(Request(solution.beams, is_ideal=True))])
        return self._with_dose(ideal)

    def _equispaced(self, beam_count: int) -> Solution:
        beams = equispaced_beams(beam_count)
        return self._solutions.get(beams) or self.solve(beams)

    def _shifted(self, nominal: Solution) -> list[float]:
        if nominal.beams not in self._shifted_values:
            shifted = self._wait(map(self.pool.deliver, shifted_requests(nominal)))
            self._shifted_values[nominal.beams] = [each.value for each in shifted]
        return self._shifted_values[nominal.beams]
