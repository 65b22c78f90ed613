"""Where a pencil beam is too sure of a target's dose: in lung."""

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.spatial import KDTree

from optimizer.model.case import Case
from optimizer.model.protocol import Intent

_LUNG_HU = (-950, -500)
_REACH_MM = 10.0
"""About how far the electrons of a 6 MV beam travel sideways in tissue."""
_MUCH = 0.25
"""A neck's targets pass the airways and the lungs' tips, and stay well under this share."""


def lung_note(case: Case, intent: Intent) -> str | None:
    """A warning, if much of a target's volume lies in or next to lung."""
    hu = case.hu.ravel()[case.body.voxels]
    in_lung = np.zeros(case.grid.shape, dtype=np.bool_)
    in_lung.ravel()[case.body.voxels] = (_LUNG_HU[0] < hu) & (hu < _LUNG_HU[1])
    # A voxel that the skin or an airway's wall cuts has a lung's HU too, but is no bulk of it.
    bulk = np.flatnonzero(binary_erosion(in_lung))
    if not bulk.size:
        return None
    lung = KDTree(case.grid.centres_mm(bulk), balanced_tree=False)
    for target in intent.protocol.targets:
        structure = case.structure(intent.structure_names[target.name])
        centres_mm = case.grid.centres_mm(structure.most_voxels)
        apart_mm = lung.query(centres_mm, distance_upper_bound=_REACH_MM)[0]
        if (share := float(np.isfinite(apart_mm).mean())) > _MUCH:
            return (
                f"{100 * share:.0f} % of {structure.name} lies within {_REACH_MM:g} mm of lung. "
                "The pencil beam gives too much dose in lung, by about 6 % in a field of "
                "100 mm and 18 % in one of 30 mm, so the target's true coverage is lower."
            )
    return None
