"""Iterative BAO: add one beam at a time, each the best of all candidates, and never move it."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import inf

from optimizer.model.constraints import Constraints
from optimizer.model.direction import Directions, separation_deg
from optimizer.model.progress import Candidate, CandidatesScanned
from optimizer.search.evaluator import Evaluator, Score, Trial

_STRIDES = (30, 10, 5, 1)
"""Candidates are scored coarse to fine, which finds a sharp cut-off early and gives each of the
later ones a close neighbour to start from. All of them are scored."""
_ROUND_SIZE = 36


def search(evaluator: Evaluator, beam_count: int, constraints: Constraints) -> None:
    free_count = beam_count - len(constraints.fixed)
    free: list[float] = []
    for added in range(free_count):
        chosen = (*constraints.fixed, *free)
        candidates_deg = list(constraints.additions(free, more=free_count - added - 1))
        scores: dict[float, Score] = {}
        for angles in _rounds(candidates_deg):
            cut_off = min((score.value for score in scores.values()), default=inf)
            before = constraints.directions(free) if free else None
            trials = [
                Trial(
                    constraints.directions([*free, angle]),
                    _neighbour(angle, scores) or before,
                    cut_off,
                )
                for angle in angles
            ]
            new = dict(zip(angles, evaluator.evaluate(trials), strict=True))
            scores |= new
            if added == free_count - 1:
                evaluator.hold(min(new.values(), key=lambda score: score.value))
            candidates = (
                Candidate(a, score.value, score.is_upper_bound) for a, score in new.items()
            )
            evaluator.report(CandidatesScanned(chosen, tuple(candidates)))
            evaluator.advance(
                # A solve's time grows with its beams, and so the whole with their square.
                ((added + len(scores) / len(candidates_deg)) / free_count) ** 2,
                f"Choosing beam {len(chosen) + 1} of {beam_count}",
            )
        free.append(min(scores.items(), key=lambda item: item[1].value)[0])


def _rounds(candidates_deg: Sequence[float]) -> Iterator[list[float]]:
    done: set[float] = set()
    for stride in _STRIDES:
        angles = [angle for angle in candidates_deg[::stride] if angle not in done]
        done.update(angles)
        for first in range(0, len(angles), _ROUND_SIZE):
            yield angles[first : first + _ROUND_SIZE]


def _neighbour(angle: float, scores: dict[float, Score]) -> Directions | None:
    return scores[min(scores, key=partial(separation_deg, angle))].beams if scores else None
