"""A dose distribution on axes of its own, read at any point in the patient."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.model.case import Grid

Doubles = NDArray[np.float64]

_ROUNDING_MM = 1e-6


@dataclass(frozen=True, eq=False)
class DoseGrid:
    """Each value is the dose at a node, and covers what is nearer to it than to the next node."""

    x_mm: Doubles
    y_mm: Doubles
    z_mm: Doubles
    """The nodes' coordinates, ascending. They need not be evenly spaced."""
    dose_gy: NDArray[np.floating]
    """Indexed [z, y, x]."""
    covered: NDArray[np.bool_] | None = None
    """The nodes at which the dose is known; None for all of them."""

    def __post_init__(self) -> None:
        shape = tuple(axis.size for axis in self.axes_mm[::-1])
        arrays = [self.dose_gy] if self.covered is None else [self.dose_gy, self.covered]
        if any(array.shape != shape for array in arrays):
            raise ValueError(f"A dose and its mask must have the shape of their axes, {shape}.")
        for axis in self.axes_mm:
            if not (axis.size and np.isfinite(axis).all() and np.all(np.diff(axis) > 0)):
                raise InputError("The dose's planes, rows and columns must each lie apart.")
        if not np.isfinite(self.dose_gy).all():
            raise InputError("The dose holds values that are no numbers.")
        for array in (*self.axes_mm, *arrays):
            array.setflags(write=False)

    @classmethod
    def on(
        cls, grid: Grid, dose_gy: NDArray[np.floating], covered: NDArray[np.bool_] | None = None
    ) -> "DoseGrid":
        """A dose with a node at the centre of each of the grid's voxels."""
        mask = None if covered is None else covered.reshape(grid.shape)
        return cls(*grid.axes_mm, dose_gy.reshape(grid.shape), mask)

    @property
    def axes_mm(self) -> tuple[Doubles, Doubles, Doubles]:
        return self.x_mm, self.y_mm, self.z_mm

    @property
    def known_gy(self) -> NDArray[np.floating]:
        """The dose, with zero at the nodes that are not covered."""
        return self.dose_gy if self.covered is None else self.dose_gy * self.covered

    def is_on(self, grid: Grid) -> bool:
        return self.dose_gy.shape == grid.shape and all(
            np.allclose(own, other, rtol=0, atol=_ROUNDING_MM)
            for own, other in zip(self.axes_mm, grid.axes_mm, strict=True)
        )

    def sample(self, points_mm: Doubles) -> tuple[Doubles, NDArray[np.bool_]]:
        """The trilinear dose at (n, 3) points, and which are covered. The others get zero.

        Nodes that are not covered take no part, so they pull down no dose beside them.
        """
        _, rows, columns = self.dose_gy.shape
        x, y, z = map(_Cells, self.axes_mm, points_mm.T, (1, columns, rows * columns))
        covered = x.within & y.within & z.within
        flat_gy = self.dose_gy.ravel()
        known = None if self.covered is None else self.covered.ravel()
        total_gy, total_weight = np.zeros((2, len(points_mm)))
        for (z_offset, z_weight), (y_offset, y_weight) in product(z.corners, y.corners):
            row_offset, row_weight = z_offset + y_offset, z_weight * y_weight
            for x_offset, x_weight in x.corners:
                nodes, weight = row_offset + x_offset, row_weight * x_weight
                if known is not None:
                    weight *= known[nodes]
                total_gy += weight * flat_gy[nodes]
                total_weight += weight
        if known is not None:
            covered &= known[x.nearest + y.nearest + z.nearest]
        doses_gy = np.divide(total_gy, total_weight, out=np.zeros_like(total_gy), where=covered)
        # Rounded, or an even 70 Gy would be a hair under 70 Gy at half of the points.
        return doses_gy.round(9), covered

    def resampled(self, grid: Grid) -> "DoseGrid":
        """The dose at the centres of the grid's voxels."""
        if self.is_on(grid):
            return self
        dose_gy = np.empty(grid.shape, dtype=np.float32)
        covered = np.empty(grid.shape, dtype=np.bool_)
        size = dose_gy[0].size
        for layer in range(grid.shape[0]):
            centres_mm = grid.centres_mm(layer * size + np.arange(size))
            dose_gy[layer].flat, covered[layer].flat = self.sample(centres_mm)
        return DoseGrid.on(grid, dose_gy, None if covered.all() else covered)


class _Cells:
    """Where coordinates fall between an axis's nodes, as offsets into the flat dose."""

    def __init__(self, axis_mm: Doubles, at_mm: Doubles, stride: int) -> None:
        place = np.interp(at_mm, axis_mm, np.arange(axis_mm.size))
        below = place.astype(np.intp)
        beyond = place - below
        above = np.minimum(below + 1, axis_mm.size - 1)
        self.corners = (below * stride, 1 - beyond), (above * stride, beyond)
        self.nearest = (below + (beyond > 0.5)) * stride
        ends_mm = np.diff(axis_mm)[[0, -1]] if axis_mm.size > 1 else np.zeros(2)
        before_mm, after_mm = ends_mm / 2 + _ROUNDING_MM
        self.within = (at_mm >= axis_mm[0] - before_mm) & (at_mm <= axis_mm[-1] + after_mm)
