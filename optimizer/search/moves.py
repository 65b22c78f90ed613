"""The beam sets that exchange may try next: in whole degrees, and within the constraints."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from optimizer.model.constraints import Angles, Constraints

Sets = NDArray[np.intp]

_COARSE_COUNT = 60
"""About how many directions the coarse moves use. Each one that is used must be ray traced."""
_FINE_STEPS = 8
_PERTURBATIONS = 60


class Moves:
    def __init__(self, constraints: Constraints, random: np.random.Generator) -> None:
        self._constraints = constraints
        self._random = random
        self._fine = np.array(constraints.candidates_deg, dtype=np.intp)
        self._coarse = self._fine[:: max(self._fine.size // _COARSE_COUNT, 1)]

    def starting_set(self, count: int) -> Angles:
        """Axes spread over the half circle, entered mostly from alternate sides."""
        random, beams = self._random, np.arange(count)
        axes_deg = (
            random.uniform(0, 360) + (beams + random.uniform(-0.35, 0.35, count)) * 180 / count
        )
        wanted_deg = axes_deg + 180 * (beams + (random.random(count) < 0.25))
        return self._constraints.nearest_allowed(
            self._coarse[_nearest(self._coarse, wanted_deg)].tolist()
        )

    def exchanges(self, free: Sequence[int]) -> Sets:
        """The set itself, one beam replaced by any coarse direction, or all moved a little."""
        replacements = np.tile(self._coarse, (len(free), 1))
        return self._allowed(free, replacements, self._perturbed(free, self._coarse, 2))

    def refinements(self, free: Sequence[int]) -> Sets:
        """The set itself, one beam moved a few fine steps or to the other side, or all by a few."""
        steps = np.arange(-_FINE_STEPS, _FINE_STEPS + 1)
        near = (_nearest(self._fine, np.array(free))[:, None] + steps) % self._fine.size
        opposed = _nearest(self._fine, np.array(free) + 180)[:, None]
        replacements = self._fine[np.hstack([near, opposed])]
        return self._allowed(free, replacements, self._perturbed(free, self._fine, 2))

    def _perturbed(self, free: Sequence[int], directions: Sets, most_steps: int) -> Sets:
        steps = self._random.integers(-most_steps, most_steps + 1, (_PERTURBATIONS, len(free)))
        return directions[(_nearest(directions, np.array(free)) + steps) % directions.size]

    def _allowed(self, free: Sequence[int], replacements: Sets, others: Sets) -> Sets:
        """`replacements` has a row of new angles for each beam."""
        swapped = np.tile(free, (*replacements.shape, 1))
        for beam, angles in enumerate(replacements):
            swapped[beam, :, beam] = angles
        sets = np.sort(np.vstack([[free], swapped.reshape(-1, len(free)), others]), axis=1)
        return sets[self._constraints.allows_each(sets)]


def _nearest(directions: Sets, wanted_deg: NDArray[np.number]) -> Sets:
    """For each wanted angle, the place of the nearest direction."""
    apart_deg = np.abs((directions - wanted_deg[:, None] + 180) % 360 - 180)
    return np.asarray(apart_deg.argmin(axis=1))
