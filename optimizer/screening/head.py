"""Where the skull and the face are, in a scan that need have no contour of them."""

import numpy as np

from optimizer.anatomy.names import propose, unnumbered
from optimizer.anatomy.organs import Site
from optimizer.dose.sight import Points
from optimizer.model.case import Case
from optimizer.screening.unscanned import STEP_MM, TRUNK_AREA_MM2, thinned

_BONE_HU = 300
_LEAST_HEAD_MM = 40.0


def head_mm(case: Case) -> Points:
    """Points throughout the body above the neck's narrowest slice; none if the scan has no head."""
    grid, body = case.grid, case.body.mask(case.grid)
    sites = {propose(unnumbered(structure.name)).site for structure in case.structures}
    has_bone = (case.hu.ravel()[case.body.voxels] > _BONE_HU).any()
    is_elsewhere = sites & {Site.ABDOMEN, Site.PELVIS} or not has_bone
    if is_elsewhere and Site.HEAD_AND_NECK not in sites:
        return np.empty((0, 3))
    x_mm, y_mm, z_mm = grid.spacing_mm
    areas_mm2 = body.sum(axis=(1, 2)) * x_mm * y_mm
    slices = np.arange(np.flatnonzero(areas_mm2 >= TRUNK_AREA_MM2).max(initial=-1) + 1, len(body))
    areas_mm2 = areas_mm2[slices]
    if np.count_nonzero(areas_mm2) * z_mm < _LEAST_HEAD_MM:
        return np.empty((0, 3))
    # The neck is what the head stands out most against, which leaves out the crown's narrowing.
    widest_above_mm2 = np.maximum.accumulate(areas_mm2[::-1])[::-1]
    is_whole = areas_mm2 > widest_above_mm2 / 5
    neck = slices[np.argmax(np.where(is_whole, widest_above_mm2 - areas_mm2, -1))]
    voxels = case.body.voxels[case.body.voxels >= neck * body[0].size]
    return thinned(grid.centres_mm(voxels), STEP_MM)
