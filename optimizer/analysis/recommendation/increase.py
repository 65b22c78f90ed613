"""Where a change of plan costs most, contour or none."""

from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from optimizer.analysis.recommendation.findings import INCREASE_CC, Increase
from optimizer.model.case import Case
from optimizer.model.protocol import Intent


def largest_increase(
    case: Case,
    intent: Intent,
    baseline_gy: NDArray[np.floating],
    recommended_gy: NDArray[np.floating],
) -> Increase | None:
    """From two doses on the case's grid; None where the targets fill the body.

    The tissue that gets it may lie in pieces. The position is the peak of the largest.
    """
    grid, outside = case.grid, case.body.mask(case.grid)
    for target in intent.protocol.targets:
        outside.ravel()[case.structure(intent.structure_names[target.name]).most_voxels] = False
    if not (voxels := np.flatnonzero(outside)).size:
        return None
    old_gy, new_gy = baseline_gy.ravel()[voxels], recommended_gy.ravel()[voxels]
    rises_gy = new_gy.astype(np.float64) - old_gy
    count = min(ceil(round(INCREASE_CC / grid.voxel_cc, 9)), voxels.size)
    top = np.argpartition(rises_gy, -count)[-count:]
    piece = top[_largest_piece(np.array(np.unravel_index(voxels[top], grid.shape)))]
    peak = piece[rises_gy[piece].argmax()]
    holders = [s for s in case.structures if voxels[peak] in s.most_voxels]
    smallest = min(holders, key=lambda structure: structure.voxels.size, default=None)
    return Increase(
        gy=max(float(rises_gy[top].min()), 0.0),
        position_mm=grid.centroid_mm(voxels[[peak]]),
        baseline_gy=float(old_gy[peak]),
        recommended_gy=float(new_gy[peak]),
        structure=smallest.name if smallest else None,
    )


def _largest_piece(index: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Which of these (3, n) voxels belong to the largest group that touch."""
    index = index - index.min(axis=1, keepdims=True)
    box = np.zeros(index.max(axis=1) + 1, dtype=np.bool_)
    box[tuple(index)] = True
    labels = ndimage.label(box, np.ones((3, 3, 3)))[0][tuple(index)]
    return np.asarray(labels == np.bincount(labels).argmax())
