"""Turns the couch: from searched coplanar beams, swap in the directions that promise most.

With one beam dropped and the rest solved, the gradient prices every direction for that place at the
cost of a back-projection. Only the best few unlike ones get a solve. Like exchange, the search
minimises the mean value over four alignments of the beamlet grid.
"""

from collections.abc import Iterable, Sequence
from math import inf
from statistics import fmean

from optimizer.fmo.request import Effort
from optimizer.model.direction import (
    Direction,
    DirectionMap,
    Directions,
    couch_angles,
    direction_set,
)
from optimizer.model.plan import SearchStop
from optimizer.model.progress import DirectionsMapped
from optimizer.model.settings import MAX_BUDGET
from optimizer.search.evaluator import Evaluator, SearchEnded, Trial
from optimizer.search.exchange import ALIGNMENTS
from optimizer.search.sphere import Sphere

_SCREENING = Effort(tolerance=0.0, max_iterations=40)
_CHECKING = Effort(tolerance=0.0, max_iterations=48)
_TRIED_PER_BEAM = 3
_UNLIKE_DEG = 25.0
_FAILED_CHECKS = 2
_SHORTLIST = 16
"""For each place, the directions that are priced again after a swap."""
_PRICE_ALL_EVERY = 4
_NUDGE_DEG = 5
_HOPELESS = 1.01
"""Of the held value. The beamlet grid alone moves a value about this much."""
_FALLBACKS = 3
_LEAST_GAIN = 0.0005
_POSITION_COST = 0.003
"""Shares of the value: what a move must gain, and what each couch position must."""


class CouchSearch:
    """Afterwards the evaluator holds the result, and `map` what was seen, however it ended."""

    def __init__(self, evaluator: Evaluator, sphere: Sphere, start: Directions) -> None:
        self.stop = SearchStop.COMPLETED
        self._evaluator = evaluator
        self._sphere = sphere
        self._start = self._beams = start
        self._held: list[Directions] = []
        self._solved: set[Directions] = set()
        self._means: dict[Directions, float] = {}
        self._screened: dict[Directions, float] = {}
        self._promises: dict[Direction, float] = {}
        """Of one more beam, for the map."""
        self._shortlist: Directions = ()

    @property
    def result(self) -> Directions:
        """Other coplanar beams would only pass more searching off as the couch's gain."""
        turned = {beam for beam in self._beams if beam.couch_deg}
        return self._beams if turned - set(self._start) else self._start

    @property
    def map(self) -> DirectionMap:
        return self._sphere.map(self._promises, self.result)

    def run(self) -> list[Directions]:
        """The result, and then some of the sets that it held before, the latest first."""
        try:
            self._search()
        except SearchEnded as ended:
            self.stop = ended.reason
        if self.result == self._start or self.stop is SearchStop.CANCELLED:
            return [self.result]
        turned = [beams for beams in self._held if beams != self._start]
        places = (len(turned) * share // _FALLBACKS for share in reversed(range(_FALLBACKS)))
        return list(dict.fromkeys([self.result, *(turned[place] for place in places)]))

    def _search(self) -> None:
        self._hold(self._start)
        self._report(0, "Pricing all directions")
        steps = len(self._free)
        since_all = 0
        for step in range(steps):
            is_all = since_all % _PRICE_ALL_EVERY == 0
            has_moved = self._take_best(self._swaps(is_all=is_all))
            self._report(0.85 * (step + 1) / steps, "Swapping in the most promising directions")
            if is_all and not has_moved:
                break
            since_all = since_all + 1 if has_moved else 0
        if self.result != self._start:
            self._evaluator.advance(0.85, "Refining the directions")
            nudged = self._sphere.nudges(self._beams, _NUDGE_DEG)
            self._take_best(dict.fromkeys(nudged, self._beams))
        self._report(1, "Chose the directions")

    @property
    def _free(self) -> Directions:
        fixed = self._sphere.constraints.fixed_directions
        return tuple(beam for beam in self._beams if beam not in fixed)

    @property
    def _room(self) -> int:
        """For more beam sets, within the user's budget."""
        return (self._evaluator.budget or MAX_BUDGET) - len(self._solved)

    def _swaps(self, *, is_all: bool) -> dict[Directions, Directions]:
        """For each free beam the most promising sets without it, and what they start from."""
        everywhere = filter(self._sphere.is_open, self._sphere.directions)
        candidates = tuple(everywhere) if is_all else self._shortlist
        rests = [tuple(each for each in self._beams if each != beam) for beam in self._free]
        self._solve([Trial(rest, self._beams, effort=_SCREENING) for rest in rests if rest])
        rows = self._evaluator.price(candidates, [self._beams, *rests])
        if is_all:
            self._promises = {each: row[0] for each, row in zip(candidates, rows, strict=True)}
        swaps: dict[Directions, Directions] = {}
        shortlist: set[Direction] = set()
        for place, rest in enumerate(rests, 1):
            by_promise = sorted(
                zip(rows, candidates, strict=True), key=lambda each: -each[0][place]
            )
            ranked = [beam for _, beam in by_promise if self._sphere.fits(beam, rest)]
            shortlist.update(ranked[:_SHORTLIST])
            new = (b for b in ranked if direction_set([*rest, b]) not in self._screened)
            for beam in _unlike(new, _TRIED_PER_BEAM):
                swaps[direction_set([*rest, beam])] = rest or self._beams
        self._shortlist = direction_set(shortlist)
        return swaps

    def _take_best(self, parents: dict[Directions, Directions]) -> bool:
        """Screen the sets, check the best, and go on making the moves that still gain.

        Gives whether the beams have changed.
        """
        before = self._beams
        hopeless = _HOPELESS * max(self._screened[before], self._means[before])
        self._screen(parents)
        screened = (beams for beams in parents if self._screened.get(beams, inf) < hopeless)
        ranked = sorted(screened, key=lambda beams: _cost(beams, self._screened[beams]))
        failures = 0
        for beams in ranked:
            if failures == _FAILED_CHECKS:
                break
            dropped, added = set(before) - set(beams), set(beams) - set(before)
            if moved := self._sphere.replaced(self._beams, dropped, added):
                to_beat = (1 - _LEAST_GAIN) * _cost(self._beams, self._means[self._beams])
                if _cost(moved, self._mean(moved, beams)) < to_beat:
                    self._hold(moved)
                else:
                    failures += 1
        return self._beams != before

    def _screen(self, parents: dict[Directions, Directions]) -> None:
        """With no cut-off: a beam that joins a solved plan gains so slowly at first that even the
        best direction would be given up."""
        new = [beams for beams in parents if beams not in self._screened][: max(self._room, 1)]
        trials = [Trial(beams, parents[beams], effort=_SCREENING) for beams in new]
        self._screened |= zip(new, self._solve(trials), strict=True)

    def _mean(self, beams: Directions, parent: Directions | None) -> float:
        if beams not in self._means:
            if beams not in self._screened:
                self._solve([Trial(beams, parent, effort=_SCREENING)])
            trials = [Trial(beams, effort=_CHECKING, alignment=each) for each in ALIGNMENTS]
            self._means[beams] = fmean(self._solve(trials))
        return self._means[beams]

    def _hold(self, beams: Directions) -> None:
        self._beams = beams
        self._held.append(self.result)
        [self._screened[beams]] = self._solve([Trial(beams)])
        [self._evaluator.best] = self._evaluator.evaluate([Trial(self.result)])
        self._mean(beams, None)

    def _solve(self, trials: Sequence[Trial]) -> list[float]:
        new = {trial.beams for trial in trials} - self._solved
        if len(new) > self._room:
            raise SearchEnded(SearchStop.BUDGET)
        self._solved |= new
        return [score.estimate for score in self._evaluator.evaluate(trials)]

    def _report(self, fraction_done: float, activity: str) -> None:
        self._evaluator.report(DirectionsMapped(self.map))
        self._evaluator.advance(fraction_done, activity)


def _cost(beams: Directions, value: float) -> float:
    return value * (1 + _POSITION_COST * len(set(couch_angles(beams))))


def _unlike(ranked: Iterable[Direction], count: int) -> list[Direction]:
    chosen: list[Direction] = []
    for beam in ranked:
        if all(beam.angle_deg(other) >= _UNLIKE_DEG for other in chosen):
            chosen.append(beam)
            if len(chosen) == count:
                break
    return chosen
