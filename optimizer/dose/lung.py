"""The error that remains where the beams cross much lung or air."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_erosion
from scipy.spatial import KDTree

from optimizer.model.case import Case
from optimizer.model.protocol import Intent

_LIGHT_HU = -500
_REACH_MM = 10.0
"""About how far the electrons of a 6 MV beam travel sideways in tissue."""
_MUCH_OF_A_TARGET, _MUCH_OF_THE_SLICES = 0.25, 0.1
"""A neck's targets pass the airways and the lungs' tips, and stay under these shares."""
_ERROR = (
    "Against Monte Carlo at 6 MV, the dose in and behind lung is within about 3 %, and 5 % in "
    "fields of 20 mm. Within 10 mm of where lung or air meets tissue it can be 7 % off, so a "
    "target's lowest dose is uncertain there. Breathing is not modelled."
)


def lung_note(case: Case, intent: Intent) -> str | None:
    """A warning, if much of a target lies in or next to lung or air, or its slices hold much."""
    grid, in_body = case.grid, case.body.mask(case.grid)
    is_light = in_body & (case.hu < _LIGHT_HU)
    # A voxel that the skin or an airway's wall cuts has a lung's HU too, but is no bulk of it.
    is_bulk = binary_erosion(is_light)
    if not is_bulk.any():
        return None
    bulk = KDTree(grid.centres_mm(np.flatnonzero(is_bulk)), balanced_tree=False)
    slices: NDArray[np.bool_] = np.zeros(grid.shape[0], dtype=np.bool_)
    for target in intent.protocol.targets:
        structure = case.structure(intent.structure_names[target.name])
        centres_mm = grid.centres_mm(structure.most_voxels)
        apart_mm = bulk.query(centres_mm, distance_upper_bound=_REACH_MM)[0]
        if (share := float(np.isfinite(apart_mm).mean())) > _MUCH_OF_A_TARGET:
            where = f"{structure.name} lies within {_REACH_MM:g} mm of lung or air"
            return f"{100 * share:.0f} % of {where}. {_ERROR}"
        slices[structure.most_voxels // in_body[0].size] = True
    if (share := is_bulk[slices].sum() / max(in_body[slices].sum(), 1)) > _MUCH_OF_THE_SLICES:
        return f"{100 * share:.0f} % of the body in the targets' slices is lung or air. {_ERROR}"
    return None
