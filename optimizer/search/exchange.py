"""Exchange: swap beams of the best sets so far, guided by a model of all solves so far.

It minimises the mean FMO value over four alignments of the beamlet grid, because a gain that is
there at only one of them is gone in any other planning system. Most solves are short and see one
alignment; the surrogate pools them, and names the exchanges worth trying next. A set becomes the
held plan only once it has been solved at all four.
"""

from collections.abc import Sequence
from math import exp, inf, log
from statistics import fmean

import numpy as np
from threadpoolctl import threadpool_limits

from optimizer.fmo.request import Alignment, Effort
from optimizer.model.constraints import Angles, Constraints, equispaced
from optimizer.model.direction import Directions
from optimizer.model.plan import SearchStop
from optimizer.search.evaluator import Evaluator, Score, SearchEnded, Trial
from optimizer.search.moves import Moves
from optimizer.search.surrogate import SIDEDNESS, Observations, Sets, Surrogate, dissimilarity

_PHASES = (-3 / 8, -1 / 8, 1 / 8, 3 / 8)
ALIGNMENTS = tuple(Alignment(grid_offset=(phase, phase)) for phase in _PHASES)
"""Evenly spaced on a beamlet's diagonal: three harmonics of the grid effect cancel in u and v."""

EVALUATIONS_PER_BEAM = 90
"""The budget where none is given, for each beam that is not fixed."""

_SCREENING = Effort(tolerance=0.0, max_iterations=28)
_CHECKING = Effort(tolerance=0.0, max_iterations=48)
_ROUND_SIZE = 14
_STARTING_SHARE = 0.1
_EXPLORING_SHARE = 0.65
_CHECK_EVERY = 5
_FINALISTS = 5
_SHORTLIST = 500
_MOST_OBSERVATIONS = 900
"""The surrogate's time grows with the cube of this."""
_TINY = 1e-9
"""Keeps the logarithm of a perfect plan finite."""

Free = tuple[int, ...]
"""The beams that are not fixed, ascending."""


def search(evaluator: Evaluator, beam_count: int, constraints: Constraints) -> None:
    # The surrogate's matrices are small, and idle BLAS threads would spin on the workers' cores.
    with threadpool_limits(1):
        _Exchange(evaluator, beam_count - len(constraints.fixed), constraints).run()
    if evaluator.budget is not None:
        raise SearchEnded(SearchStop.BUDGET)


class _Exchange:
    def __init__(self, evaluator: Evaluator, free_count: int, constraints: Constraints) -> None:
        self._evaluator = evaluator
        self._free_count = free_count
        self._constraints = constraints
        self._budget = evaluator.budget or round(
            EVALUATIONS_PER_BEAM * free_count * evaluator.budget_share
        )
        self._random = np.random.default_rng(0)
        self._moves = Moves(constraints, self._random)
        self._scores: dict[Free, dict[int, Score]] = {}
        """By the index of the alignment."""
        self._screenings = 0
        self._held_mean = inf

    def run(self) -> None:
        self._check([_whole(self._constraints.nearest_allowed(equispaced(self._free_count)))])
        self._evaluator.advance(0, "Trying spread-out beam sets")
        count = max(round(_STARTING_SHARE * self._budget), _ROUND_SIZE)
        starts = [_whole(self._moves.starting_set(self._free_count)) for _ in range(count)]
        self._screen(dict.fromkeys(starts), inf)

        rounds, sidedness = 0, SIDEDNESS
        while self._fraction_done < 1:
            surrogate = self._fit(sidedness)
            is_exploring = self._fraction_done < _EXPLORING_SHARE
            ranked, lowest = self._ranked(surrogate)
            proposals = self._proposals(surrogate, ranked, is_exploring=is_exploring)
            proposals = proposals or self._proposals(
                surrogate, ranked, is_exploring=not is_exploring
            )
            if not proposals:
                break
            self._screen(proposals, lowest)
            sidedness = (surrogate.sidedness,)
            if rounds % _CHECK_EVERY == 0:
                self._check(ranked[:1])
                sidedness = SIDEDNESS
            rounds += 1
            activity = "Exchanging beams" if is_exploring else "Refining the best beam sets"
            self._evaluator.advance(0.95 * self._fraction_done, activity)
        self._check(self._ranked(self._fit(SIDEDNESS))[0][:_FINALISTS])
        self._evaluator.advance(1, "Compared the finalists")

    @property
    def _fraction_done(self) -> float:
        """A second solve of a set costs time though it is no evaluation, so it counts here."""
        return min(self._screenings / self._budget, 1.0)

    def _proposals(
        self, surrogate: Surrogate, ranked: list[Free], *, is_exploring: bool
    ) -> dict[Free, Free | None]:
        """The next round's sets, each with the one that it comes from."""
        count, apart, sigmas = (8, 0.8, 2.0) if is_exploring else (3, 0.3, 1.0)
        neighbours = self._moves.exchanges if is_exploring else self._moves.refinements
        parents: dict[Free, Free] = {}
        for parent in _diverse(ranked, count, apart):
            for free in map(tuple, neighbours(parent).tolist()):
                if len(self._scores.get(free, ())) < len(ALIGNMENTS):
                    parents.setdefault(free, parent)
        if not parents:
            return {}
        sets = _as_sets(list(parents))
        shortlist = sets[np.argsort(surrogate.predict(sets), kind="stable")[:_SHORTLIST]]
        picked = shortlist[surrogate.pick(shortlist, _ROUND_SIZE, sigmas)]
        return {free: parents[free] for free in map(tuple, picked.tolist())}

    def _screen(self, parents: dict[Free, Free | None], cut_off: float) -> None:
        """Solve each set briefly, at one of the alignments that it has not been seen at."""
        asked = []
        room = self._budget - len(self._scores)
        for free, parent in parents.items():
            self._screenings += 1
            room -= free not in self._scores
            unseen = sorted(set(range(len(ALIGNMENTS))) - self._scores.get(free, {}).keys())
            if room >= 0 and unseen:
                asked.append((free, int(self._random.choice(unseen)), parent))
        self._solve(asked, cut_off, _SCREENING)

    def _check(self, sets: list[Free]) -> None:
        """Solve the sets at every alignment, and hold the best if it beats the held one."""
        # The first will most likely be held, so its long nominal solve runs beside the others.
        asked = [(free, n, None) for free in sets for n in range(len(ALIGNMENTS))]
        self._solve(asked, inf, _CHECKING, beside=[Trial(self._beams(sets[0]))])
        mean, free = min((fmean(s.estimate for s in self._scores[f].values()), f) for f in sets)
        if mean < self._held_mean:
            self._held_mean = mean
            # What is shown is its value at the nominal alignment, like every other strategy's.
            [self._evaluator.best] = self._evaluator.evaluate([Trial(self._beams(free))])

    def _solve(
        self,
        asked: Sequence[tuple[Free, int, Free | None]],
        cut_off: float,
        effort: Effort,
        beside: Sequence[Trial] = (),
    ) -> None:
        trials = [
            Trial(
                self._beams(free),
                self._beams(parent) if parent else None,
                cut_off,
                effort,
                ALIGNMENTS[n],
            )
            for free, n, parent in asked
        ]
        scores = self._evaluator.evaluate([*beside, *trials])[len(beside) :]
        for (free, n, _), score in zip(asked, scores, strict=True):
            self._scores.setdefault(free, {})[n] = score

    def _fit(self, sidedness: tuple[float, ...]) -> Surrogate:
        seen = [(free, n, s) for free, scores in self._scores.items() for n, s in scores.items()]
        seen = sorted(seen, key=lambda each: each[2].estimate)[:_MOST_OBSERVATIONS]
        log_values = np.array([log(score.estimate + _TINY) for _, _, score in seen])
        observations = Observations(
            sets=_as_sets([free for free, _, _ in seen]),
            phases=np.array([_PHASES[n] for _, n, _ in seen]),
            log_values=log_values,
            extrapolated=np.log([score.value + _TINY for _, _, score in seen]) - log_values,
        )
        return min((Surrogate(observations, each) for each in sidedness), key=lambda s: s.misfit)

    def _ranked(self, surrogate: Surrogate) -> tuple[list[Free], float]:
        """The sets so far, best predicted first, and the first one's predicted value."""
        sets = list(self._scores)
        predicted = surrogate.predict(_as_sets(sets))
        return [sets[n] for n in np.argsort(predicted, kind="stable")], exp(predicted.min())

    def _beams(self, free: Free) -> Directions:
        return self._constraints.directions(free)


def _diverse(ranked: list[Free], count: int, apart: float) -> list[Free]:
    """The best sets that differ from each other, so that the search goes on in several basins."""
    sets = _as_sets(ranked)
    chosen: list[Free] = []
    is_left = np.ones(len(ranked), dtype=np.bool_)
    while is_left.any() and len(chosen) < count:
        best = int(is_left.argmax())
        chosen.append(ranked[best])
        is_left &= dissimilarity(sets, sets[[best]])[:, 0] > apart
    return chosen


def _whole(free_deg: Angles) -> Free:
    return tuple(map(round, free_deg))


def _as_sets(sets: list[Free]) -> Sets:
    return np.array(sets, dtype=np.intp)
