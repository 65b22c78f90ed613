"""Maps of the FMO value over beam angles. Each is an optimum on the full problem, or None."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from optimizer.comparison.materials import with_densities
from optimizer.errors import InputError
from optimizer.fmo.problem import build_problem
from optimizer.formats.machines import default_machine
from optimizer.model.case import Case
from optimizer.model.constraints import Constraints, beam_set
from optimizer.model.direction import Direction, Directions, direction_set
from optimizer.model.landscape import BeamSensitivity, PathPoint, Sensitivity, TwoBeamSurface
from optimizer.model.machine import Machine
from optimizer.model.progress import Detail, SearchAdvanced
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.search.evaluator import Evaluator, Trial
from optimizer.search.pool import PlannerPool
from optimizer.search.strategies import run_search

STEP_DEG = 10
NUDGE_DEG = 5
_NEAR_DEG = (-NUDGE_DEG, -2, 0, 2, NUDGE_DEG)
"""More points around a beam's own angle, where a planner would nudge it."""
_ROUND = 12
"""The solves between two reports of progress, and so between two chances to cancel."""
_GRID_SHARE = 0.8

OnProgress = Callable[[float], None]
"""Takes the fraction done. It may raise, which ends the work."""


def beam_sensitivity(
    case: Case,
    intent: Intent,
    settings: Settings,
    gantry_deg: Sequence[Direction | float],
    *,
    machine: Machine | None = None,
    workers: int | None = None,
    on_progress: OnProgress = lambda _: None,
    step_deg: int = STEP_DEG,
) -> Sensitivity:
    """Move each beam's gantry round the circle, at its own couch angle.

    `intent` is the plan's own, as it was tuned.
    """
    plan = direction_set(gantry_deg)
    curves = []
    with _pool(case, intent, settings, machine, workers, on_progress) as pool:
        evaluator = Evaluator(pool)
        evaluator.evaluate([Trial(plan)])
        for place, beam in enumerate(plan):
            beam_deg, others = beam.gantry_deg, plan[:place] + plan[place + 1 :]
            around = beam_set([*range(0, 360, step_deg), *(beam_deg + off for off in _NEAR_DEG)])
            moved = (Direction(angle, beam.couch_deg) for angle in dict.fromkeys(around))
            free = [each for each in moved if Constraints().is_apart(each, others)]
            angles = tuple(each.gantry_deg for each in free)
            trials = [Trial(direction_set([*others, each]), plan) for each in free]
            values: list[float | None] = []
            for start in range(0, len(trials), _ROUND):
                values += _optima(evaluator, trials[start : start + _ROUND])
                on_progress((place + len(values) / len(trials)) / len(plan))
            curves.append(BeamSensitivity(beam_deg, angles, tuple(values)))
    return Sensitivity(tuple(curves))


def two_beam_surface(
    case: Case,
    intent: Intent,
    settings: Settings,
    strategy: str = "exchange",
    *,
    machine: Machine | None = None,
    workers: int | None = None,
    on_progress: OnProgress = lambda _: None,
    step_deg: int = STEP_DEG,
) -> TwoBeamSurface:
    """Score every pair of angles on a grid, then search two beams, free of constraints."""
    angles = beam_set(range(0, 360, step_deg))
    pair_count = len(angles) * (len(angles) + 1) / 2
    held: list[tuple[float, ...]] = []

    def follow(detail: Detail) -> None:
        if isinstance(detail, SearchAdvanced):
            on_progress(_GRID_SHARE + (1 - _GRID_SHARE) * detail.fraction_done)
            if detail.best_gantry_deg and held[-1:] != [detail.best_gantry_deg]:
                held.append(detail.best_gantry_deg)

    with _pool(case, intent, settings, machine, workers, on_progress) as pool:
        evaluator = Evaluator(pool)
        values: dict[Directions, float | None] = {}
        for row, first in enumerate(angles):
            trials = [
                Trial(_pair(first, second), _pair(angles[row - 1], second) if row else None)
                for second in angles[row:]
            ]
            values |= zip((t.beams for t in trials), _optima(evaluator, trials), strict=True)
            on_progress(_GRID_SHARE * len(values) / pair_count)
        searcher = Evaluator(pool, follow)
        run_search(strategy, searcher, 2, Constraints())
        # A search may hold a plan by a brief solve, or by a mean over shifted grids.
        optima = _optima(searcher, [Trial(direction_set(beams)) for beams in held])
    path = tuple(PathPoint((a, b), value) for (a, b), value in zip(held, optima, strict=True))
    surface = tuple(tuple(values[_pair(first, second)] for second in angles) for first in angles)
    return TwoBeamSurface(angles, surface, strategy, path)


def _optima(evaluator: Evaluator, trials: Sequence[Trial]) -> list[float | None]:
    return [None if score.is_upper_bound else score.value for score in evaluator.evaluate(trials)]


def _pair(first_deg: float, second_deg: float) -> Directions:
    return direction_set({first_deg, second_deg})


@contextmanager
def _pool(
    case: Case,
    intent: Intent,
    settings: Settings,
    machine: Machine | None,
    workers: int | None,
    on_progress: OnProgress,
) -> Iterator[PlannerPool]:
    if settings.recommend:
        raise InputError("Maps of the FMO value are for the paper's comparison.")
    problem = build_problem(
        case, intent, isocentre_mm=settings.isocentre_mm, out_of_plane=settings.turns_couch
    )
    problem = replace(problem, sequencing=settings.sequencing(intent.protocol))
    machine = machine or default_machine()
    case = with_densities(case, settings, machine)
    with PlannerPool(case, problem, machine, settings.beamlet_mm, workers) as pool:
        pool.start(partial(on_progress, 0.0))
        yield pool
