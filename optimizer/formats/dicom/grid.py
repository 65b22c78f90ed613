"""The grid on which a patient with a fine CT is planned.

A run's time follows the number of voxels in targets and organs, so their volume sets the size.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from optimizer.formats.dicom.planes import Doubles
from optimizer.model.case import Grid, Point
from optimizer.model.contours import Contours

_FINEST_MM = 2.5
_COARSEST_MM = 5.0
"""A beamlet's width."""
_STRUCTURE_VOXELS = 25_000
_TARGET_VOXELS = 300
"""The smallest target gets this many, at whatever cost in time, down to the finest size."""
_MOST_VOXELS = 3_000_000
_SURVEY_MM = 10.0
_SCATTER_MM = 50.0
"""How much of the CT is kept above and below the structures."""
_MOST_MISFIT = 1.25
"""By this factor a voxel's side may differ from the wanted one, to hold whole pixels."""


def choose_grid(
    extent_mm: Doubles,
    pixel_mm: Point,
    planned: Sequence[Contours],
    targets: Sequence[Contours],
    everything: Sequence[Contours],
    *,
    has_outline: bool,
    keeps_pixels: bool = False,
) -> Grid:
    """Over the CT's extent. `planned` may get objectives; `everything` must be on the grid."""
    bounds_mm = np.array([contours.bounds_mm for contours in everything])
    sideways_mm = 2 * _COARSEST_MM if has_outline else np.inf
    margins_mm = np.array([sideways_mm, sideways_mm, _SCATTER_MM])
    box_mm = np.clip(
        [bounds_mm[:, 0].min(axis=0) - margins_mm, bounds_mm[:, 1].max(axis=0) + margins_mm],
        *extent_mm,
    )
    size_mm = min(
        np.cbrt(1000 * _union_cc(planned, box_mm) / _STRUCTURE_VOXELS),
        *(np.cbrt(1000 * target.volume_cc / _TARGET_VOXELS) for target in targets),
        _COARSEST_MM,
    )
    size_mm = max(size_mm, _FINEST_MM, np.cbrt(np.ptp(box_mm, axis=0).prod() / _MOST_VOXELS))
    spacing_mm = np.array([_fitted_mm(size_mm, own_mm) for own_mm in pixel_mm])
    if keeps_pixels and np.prod(np.ptp(box_mm, axis=0) / pixel_mm) <= _MOST_VOXELS:
        spacing_mm = np.array(pixel_mm)
    # Counted from the CT's corner, so that the voxels' borders are the pixels'.
    first, last = (box_mm - extent_mm[0]) / spacing_mm
    first = np.floor(first + 0.01)
    counts = np.maximum(np.ceil(last - 0.01) - first, 1).astype(int)
    return _grid(counts, spacing_mm, extent_mm[0] + first * spacing_mm)


def _union_cc(structures: Iterable[Contours], box_mm: Doubles) -> float:
    counts = np.maximum(np.ceil(np.ptp(box_mm, axis=0) / _SURVEY_MM), 1).astype(int)
    grid = _grid(counts, np.full(3, _SURVEY_MM), box_mm[0])
    filled = np.zeros(counts.prod())
    for contours in structures:
        voxels, fractions = contours.fill(grid.borders_mm)
        filled[voxels] = np.maximum(filled[voxels], fractions)
    return float(filled.sum()) * grid.voxel_cc


def _fitted_mm(size_mm: float, pixel_mm: float) -> float:
    """Whole pixels, or a whole part of one, where that is near the size."""
    ratio = size_mm / pixel_mm
    factors = max(np.floor(ratio), 1 / np.ceil(1 / ratio)), np.ceil(ratio), 1 / np.ceil(1 / ratio)
    sizes_mm = [f * pixel_mm for f in factors if f * pixel_mm <= max(size_mm, _COARSEST_MM) + 1e-6]
    best_mm = min(sizes_mm, key=lambda mm: abs(np.log(mm / size_mm)))
    is_near = max(best_mm / size_mm, size_mm / best_mm) <= _MOST_MISFIT
    return float(best_mm if is_near else round(size_mm, 1))


def _grid(counts: Doubles, spacing_mm: Doubles, corner_mm: Doubles) -> Grid:
    origin_mm = (corner_mm + spacing_mm / 2).round(6)
    return Grid(*(tuple(side.tolist()) for side in (counts[::-1], spacing_mm.round(9), origin_mm)))
