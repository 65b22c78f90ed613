"""Which beamlets a beam has. It needs no numba, so any process may import it."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from optimizer.model.plan import Fluence


@dataclass(frozen=True, eq=False)
class Aperture:
    """A beam's beamlets. Column c is centred at u = (first_column + c) · beamlet_mm + offset."""

    beamlet_mm: float
    first_row: float
    first_column: float
    is_open: NDArray[np.bool_]
    offset_mm: tuple[float, float] = (0.0, 0.0)
    """Of the beamlet grid, in u and v. Every reported plan has none."""

    @property
    def centres_mm(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Of the columns in u, and of the rows in v."""
        (rows, columns), width_mm = self.is_open.shape, self.beamlet_mm
        u_mm = (self.first_column + np.arange(float(columns))) * width_mm + self.offset_mm[0]
        return u_mm, (self.first_row + np.arange(float(rows))) * width_mm + self.offset_mm[1]

    @classmethod
    def square(cls, size_mm: float) -> "Aperture":
        half = ceil(size_mm / 10)
        count = 2 * half + 1
        return cls(size_mm / count, -half, -half, np.ones((count, count), dtype=np.bool_))

    @classmethod
    def of(cls, fluence: Fluence) -> "Aperture":
        """The fluence's own beamlets, all open: leaves let some through everywhere."""
        is_open = np.ones(fluence.weights.shape, dtype=np.bool_)
        return cls(fluence.beamlet_mm, fluence.first_row, fluence.first_column, is_open)
