"""What lies on a beam's rays to the targets, before them or behind them."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from optimizer.dose.geometry import Beam
from optimizer.model.case import Grid, Structure

Points = NDArray[np.float64]
"""(n, 3), in mm in the patient's frame."""

_MARGIN_MM = 5.0
"""A beam opens this far around the targets."""
_CELL_MM = 2.0


def aperture_margin_mm(grid: Grid) -> float:
    """Around the centres of the targets' voxels."""
    return _MARGIN_MM + max(grid.spacing_mm) / 2


def surface_mm(voxels: NDArray[np.int32], grid: Grid) -> Points:
    """The centres of the outermost of these voxels."""
    mask = Structure("", voxels).mask(grid)
    surface = np.zeros_like(mask)
    for box in ndimage.find_objects(mask.view(np.uint8)):
        surface[box] = mask[box] & ~ndimage.binary_erosion(mask[box])
    return grid.centres_mm(np.flatnonzero(surface))


class Sight:
    """The targets as the source sees them. A margin widens them on the isocentre plane."""

    def __init__(self, beam: Beam, sad_mm: float, targets_mm: Points) -> None:
        self._isocentre_mm, self._axes, self._sad_mm = beam.isocentre_mm, beam.axes, sad_mm
        self._cells, self._distances_mm = self._seen(targets_mm)

    def before(self, points_mm: Points, margin_mm: float) -> NDArray[np.bool_]:
        """Which points a ray passes on its way to some part of the targets."""
        distances_mm, farthest_mm = self._on_rays(points_mm, margin_mm)
        return distances_mm < farthest_mm

    def crossed(self, points_mm: Points, margin_mm: float) -> NDArray[np.bool_]:
        """Which points such a ray passes at all."""
        return self._on_rays(points_mm, margin_mm)[1] > 0

    def _on_rays(
        self, points_mm: Points, margin_mm: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """From the source: each point's distance, and that of the last target on its ray, or 0."""
        width = 2 * round(margin_mm / _CELL_MM) + 1
        corner = self._cells.min(axis=1, keepdims=True) - width
        farthest_mm = np.zeros((self._cells - corner).max(axis=1) + width + 1)
        np.maximum.at(farthest_mm, tuple(self._cells - corner), self._distances_mm)
        farthest_mm = ndimage.maximum_filter(farthest_mm, width)
        cells, distances_mm = self._seen(points_mm)
        places = np.ravel_multi_index(tuple(cells - corner), farthest_mm.shape, mode="clip")
        return distances_mm, farthest_mm.ravel()[places]

    def _seen(self, points_mm: Points) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Each point's cell on the isocentre plane, as (2, n), and its distance from the source."""
        in_beam_mm = self._axes @ points_mm.T - (self._axes @ self._isocentre_mm)[:, None]
        distances_mm = np.maximum(self._sad_mm - in_beam_mm[2], self._sad_mm / 4)
        on_plane_mm = in_beam_mm[:2] * (self._sad_mm / distances_mm)
        return np.rint(on_plane_mm / _CELL_MM).astype(np.intp), distances_mm
