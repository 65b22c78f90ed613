"""What a comparison asks of the way in which its plans are optimized."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

import numpy as np

from optimizer.delivery.fluence import CELL_MM, as_fluence
from optimizer.delivery.order import in_delivery_order
from optimizer.fmo.problem import Problem
from optimizer.fmo.request import Solution
from optimizer.model.aim import Sparing
from optimizer.model.case import Case
from optimizer.model.constraints import equispaced
from optimizer.model.direction import Directions, direction_set
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence, Plan, PlanDose, RobustDecrease
from optimizer.model.progress import Detail
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.search.pool import PlannerPool, results

_Result = TypeVar("_Result")


def equispaced_beams(beam_count: int) -> Directions:
    return direction_set(equispaced(beam_count))


class Method(ABC):
    """`check_cancel` ends a wait by raising."""

    budget_share = 1.0
    """See `Evaluator`."""
    _build_problem: Callable[..., Problem]

    def __init__(
        self,
        case: Case,
        intent: Intent,
        settings: Settings,
        machine: Machine,
        workers: int | None,
        check_cancel: Callable[[], None],
    ) -> None:
        self.case = case
        self.intent = intent
        self.settings = settings
        self.baselines: dict[int, tuple[float, ...]] = {}
        """See `Observer.baselines`. An aim carries its own."""
        self._check_cancel = check_cancel
        self._machine = machine
        sequencing = settings.sequencing(intent.protocol)
        problem = self._build_problem(
            case, intent, isocentre_mm=settings.isocentre_mm, out_of_plane=settings.turns_couch
        )
        self.problem = replace(problem, sequencing=sequencing)
        self.pool = PlannerPool(case, self.problem, machine, settings.beamlet_mm, workers)

    @property
    @abstractmethod
    def needs_tuning(self) -> bool: ...

    @abstractmethod
    def tune(self) -> Intent:
        """On equispaced beams. Gives what all plans then share, and adopts it."""

    @abstractmethod
    def adopt(self, intent: Intent) -> None:
        """Go on with what an earlier tuning gave."""

    @abstractmethod
    def solve(self, beams: Directions) -> Solution:
        """From a cold start, so that the same angles give the same plan however they were found.

        Not open to Cancel: it is short, and a cancelled search needs it to keep its plan.
        """

    @abstractmethod
    def equispaced_value(self, beam_count: int) -> float: ...

    @abstractmethod
    def robust(self, solution: Solution, *, is_judged: bool) -> RobustDecrease:
        """Against as many equispaced beams. `is_judged` is whether a verdict rests on the plan."""

    @abstractmethod
    def dose(self, solution: Solution) -> PlanDose: ...

    @abstractmethod
    def sparing(self, solution: Solution) -> Sparing | None:
        """With the shifted grids, if `robust` has planned them."""

    @abstractmethod
    def ideal_dose(self, solution: Solution) -> PlanDose:
        """Of the same angles, planned with neither smoothing nor leaves."""

    def turn_couch(self, coplanar: Plan, search: Callable[[], list[Directions]]) -> Directions:  # noqa: ARG002
        """Run the search that goes on from this plan, and choose among its sets, the best first."""
        return search()[0]

    def as_reported(self, detail: Detail) -> Detail:
        """A search's progress, with its values on the scale of the plans' own."""
        return detail

    def _wait(self, futures: Iterable[Future[_Result]]) -> list[_Result]:
        return results(futures, self._check_cancel)

    def _with_dose(self, solution: Solution) -> PlanDose:
        fluences = tuple(self._delivered(solution, fluence) for fluence in solution.fluences)
        dose_gy = np.zeros(self.case.grid.shape, dtype=np.float32)
        for future in [self.pool.body_dose_gy(fluence) for fluence in fluences]:
            dose_gy.ravel()[self.case.body.voxels] += future.result()
        return PlanDose(fluences, self.case.grid, dose_gy, in_delivery_order(solution.fields))

    def _delivered(self, solution: Solution, wanted: Fluence) -> Fluence:
        if not (solution.fields and self.problem.sequencing):
            return wanted
        if fields := [each for each in solution.fields if each.direction == wanted.direction]:
            return as_fluence(fields, self._machine, self.problem.sequencing.fractions, CELL_MM)
        return replace(wanted, weights=np.zeros_like(wanted.weights))
