"""A case and its doses cut down to what a slice viewer or a report draws."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.assess import Dose
from optimizer.model.case import Case, Grid, Point, Structure
from optimizer.model.dose import DoseGrid

_FOCUS_MARGIN_MM = 45.0


@dataclass(frozen=True)
class Box:
    """A part of a grid. It may reach one voxel past it, so that an outline closes at the edge."""

    whole: Grid
    first: tuple[int, ...]
    """Indices, in array order."""
    shape: tuple[int, int, int]

    @classmethod
    def around(cls, structure: Structure, grid: Grid) -> "Box":
        """The voxels of a structure that has some, and one more all round."""
        index = np.array(np.unravel_index(structure.voxels, grid.shape))
        z, y, x = (np.ptp(index, axis=1) + 3).tolist()
        return cls(grid, tuple((index.min(axis=1) - 1).tolist()), (z, y, x))

    @classmethod
    def of_body(cls, case: Case) -> "Box":
        """Within the grid, so that the CT has a value in each voxel."""
        box = cls.around(case.body, case.grid)
        first = np.maximum(box.first, 0)
        z, y, x = (np.minimum(np.add(box.first, box.shape), case.grid.shape) - first).tolist()
        return cls(case.grid, tuple(first.tolist()), (z, y, x))

    @property
    def grid(self) -> Grid:
        spacing_mm = self.whole.spacing_mm
        x, y, z = (np.multiply(self.first[::-1], spacing_mm) + self.whole.origin_mm).tolist()
        return Grid(self.shape, spacing_mm, (x, y, z))

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(a, a + n) for a, n in zip(self.first, self.shape, strict=True))


def shares(structure: Structure, grid: Grid) -> tuple[Grid, NDArray[np.float32]]:
    """How much of each voxel a structure fills, scaled so that its outline lies at one half.

    A structure that fills no voxel wholly would otherwise have no outline at all.
    """
    box = Box.around(structure, grid)
    index = np.array(np.unravel_index(structure.voxels, grid.shape))
    values = np.zeros(box.shape, dtype=np.float32)
    values[tuple(index - np.array(box.first)[:, None])] = structure.filled / structure.filled.max()
    return box.grid, values


def body_dose(case: Case, dose: Dose) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """On `Box.of_body`: the dose, NaN where there is none to show; and where in the body that is.

    No plan has a dose outside the body, and a reference dose may not cover all of it.
    """
    box = Box.of_body(case)
    part = box.slices
    if not isinstance(dose, DoseGrid):
        dose = DoseGrid.on(case.grid, dose)
    if dose.is_on(case.grid):
        dose_gy, covered = dose.dose_gy[part], None if dose.covered is None else dose.covered[part]
    else:
        resampled = dose.resampled(box.grid)
        dose_gy, covered = resampled.dose_gy, resampled.covered
    inside = case.body.mask(case.grid)[part]
    known = inside if covered is None else inside & covered
    return np.where(known, dose_gy, np.nan).astype(np.float32), inside & ~known


def snapped_mm(case: Case, point_mm: Point) -> Point:
    """The nearest voxel centre in `Box.of_body`."""
    pairs = zip(Box.of_body(case).grid.axes_mm, point_mm, strict=True)
    x, y, z = (
        float(axis[np.abs(axis - np.clip(mm, *axis[[0, -1]])).argmin()]) for axis, mm in pairs
    )
    return x, y, z


def focus_mm(case: Case) -> NDArray[np.float64]:
    """(2, 3): the corners of what a slice shows at first, the structures and a margin."""

    def corners_mm(box: Box) -> NDArray[np.float64]:
        return np.array([axis_mm[[0, -1]] for axis_mm in box.grid.axes_mm]).T

    body_mm = corners_mm(Box.around(case.body, case.grid))
    boxes = [Box.around(s, case.grid) for s in case.structures if s.voxels.size]
    if not boxes:
        return body_mm
    all_mm = np.concatenate([corners_mm(box) for box in boxes])
    wanted_mm = [all_mm.min(axis=0) - _FOCUS_MARGIN_MM, all_mm.max(axis=0) + _FOCUS_MARGIN_MM]
    return np.asarray(np.clip(wanted_mm, body_mm[0], body_mm[1]))
