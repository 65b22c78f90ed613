"""How far voxels lie from a structure."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from optimizer.model.case import Grid


def distance_mm(
    grid: Grid, inside: NDArray[np.integer], voxels: NDArray[np.integer], reach_mm: float
) -> NDArray[np.float64]:
    """From each of `voxels` to the nearest of `inside`, between centres; infinite past reach."""
    mask = np.zeros(grid.shape, dtype=np.bool_)
    mask.ravel()[inside] = True
    padded, index = np.pad(mask, 1), np.array(np.unravel_index(inside, grid.shape)) + 1
    steps = np.vstack([np.eye(3, dtype=np.intp), -np.eye(3, dtype=np.intp)])
    is_deep = np.logical_and.reduce([padded[tuple(index + step[:, None])] for step in steps])
    is_outside = ~mask.ravel()[voxels]
    distances_mm = np.zeros(voxels.size)
    distances_mm[is_outside] = KDTree(grid.centres_mm(inside[~is_deep])).query(
        grid.centres_mm(voxels[is_outside]), distance_upper_bound=np.nextafter(reach_mm, np.inf)
    )[0]
    return distances_mm
