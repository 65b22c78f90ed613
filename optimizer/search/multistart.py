"""Parallel multistart pattern search: Algorithm 1 of Rocha et al.

Under constraints, the hypercubes are those of the free beams, and a start moves to the nearest
allowed angles. On a coarser grid of angles, a step is the grid times a power of two.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations_with_replacement
from math import log2

from optimizer.model.constraints import Angles, Constraints, beam_set
from optimizer.model.direction import Directions, gantry_angles
from optimizer.model.progress import HypercubesPolled, HypercubeState, HypercubeStatus
from optimizer.search.evaluator import Evaluator, Score, Trial

Hypercube = tuple[int, ...]
"""The quadrant of each beam, ascending."""

FIRST_STEP_DEG = 32

_SEARCHING = (HypercubeStatus.ACTIVE, HypercubeStatus.TAKEN_OVER)


def hypercubes(beam_count: int) -> list[Hypercube]:
    """The C(n + 3, 3) ways to share n unordered beams among four quadrants."""
    return list(combinations_with_replacement(range(4), beam_count))


def hypercube_of(gantry_deg: Iterable[float]) -> Hypercube:
    return tuple(int(angle // 90) for angle in beam_set(gantry_deg))


def start_of(hypercube: Hypercube) -> Angles:
    """Each quadrant's beams spread evenly in it, on whole degrees."""
    return beam_set(
        90 * quadrant + int(90 * (beam + 0.5) / count)
        for quadrant, count in Counter(hypercube).items()
        for beam in range(count)
    )


def search(evaluator: Evaluator, beam_count: int, constraints: Constraints) -> None:
    _Multistart(evaluator, constraints).run(beam_count - len(constraints.fixed))


class _Multistart:
    def __init__(self, evaluator: Evaluator, constraints: Constraints) -> None:
        self._evaluator = evaluator
        self._constraints = constraints
        self._states: dict[Hypercube, HypercubeState] = {}
        self._beams: dict[Hypercube, Directions] = {}
        self._halvings = max(int(log2(FIRST_STEP_DEG / constraints.grid_deg)), 0)

    def run(self, free_count: int) -> None:
        constraints = self._constraints
        # A constraint can move a start into another hypercube, where it competes like any arrival.
        starts = dict.fromkeys(
            constraints.nearest_allowed(start_of(h)) for h in hypercubes(free_count)
        )
        scores = self._evaluator.evaluate([Trial(constraints.directions(free)) for free in starts])
        first_step_deg = constraints.grid_deg * 2.0**self._halvings
        for score in scores:
            self._offer(score, first_step_deg, HypercubeStatus.ACTIVE)
        self._report(0, {})
        iteration = 0
        while searching := [state for state in self._states.values() if state.status in _SEARCHING]:
            iteration += 1
            before = dict(self._states)
            self._iterate(searching)
            self._report(iteration, before)

    def _iterate(self, searching: list[HypercubeState]) -> None:
        successes = self._evaluator.first_successes([self._poll(state) for state in searching])
        arrivals = []
        for state, success in zip(searching, successes, strict=True):
            if success is None:
                step_deg = state.step_deg / 2
                is_over = step_deg < self._constraints.grid_deg
                status = HypercubeStatus.CONVERGED if is_over else HypercubeStatus.ACTIVE
                self._states[state.quadrants] = replace(state, step_deg=step_deg, status=status)
            elif self._hypercube(success) == state.quadrants:
                self._offer(success, state.step_deg, HypercubeStatus.ACTIVE)
            else:
                self._states[state.quadrants] = replace(state, status=HypercubeStatus.LEFT)
                arrivals.append((success, state.step_deg))
        # Arrivals come last, so that each meets what its new hypercube has just found itself.
        for success, step_deg in arrivals:
            self._offer(success, step_deg, HypercubeStatus.TAKEN_OVER)

    def _poll(self, state: HypercubeState) -> list[Trial]:
        beams = self._beams[state.quadrants]
        free = self._constraints.free(beams)
        moves = (
            (*free[:beam], free[beam] + step_deg, *free[beam + 1 :])
            for beam in range(len(free))
            for step_deg in (state.step_deg, -state.step_deg)
        )
        return [
            Trial(self._constraints.directions(moved), beams, state.best_value)
            for moved in moves
            if self._constraints.allows(moved)
        ]

    def _offer(self, score: Score, step_deg: float, status: HypercubeStatus) -> None:
        """Make the score its hypercube's best, if it is."""
        hypercube = self._hypercube(score)
        if hypercube not in self._states or score.value < self._states[hypercube].best_value:
            self._states[hypercube] = HypercubeState(
                hypercube, gantry_angles(score.beams), score.value, step_deg, status
            )
            self._beams[hypercube] = score.beams
            self._evaluator.hold(score)

    def _hypercube(self, score: Score) -> Hypercube:
        return hypercube_of(self._constraints.free(score.beams))

    def _report(self, iteration: int, before: dict[Hypercube, HypercubeState]) -> None:
        states = self._states.values()
        changed = tuple(state for state in states if state != before.get(state.quadrants))
        self._evaluator.report(HypercubesPolled(iteration, changed))
        # The work still ahead is about one full poll for each step size that a search has left,
        # and as much again for its successes.
        searching = [state for state in states if state.status in _SEARCHING]
        ahead = sum(
            4 * len(state.quadrants) * (1 + log2(state.step_deg / self._constraints.grid_deg))
            for state in searching
        )
        done = self._evaluator.evaluations
        activity = f"{len(searching)} of {len(states)} hypercubes active"
        self._evaluator.advance(done / (done + ahead), activity)
