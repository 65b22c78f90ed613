"""The patient's outline, found in the CT."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from optimizer.errors import InputError
from optimizer.model.case import BODY, Case, Grid, Structure

Mask = NDArray[np.bool_]

_SKIN_HU = -500
"""Halfway from air to water: a voxel above it is more tissue than air."""
_SHELL_RADIUS_MM = 6.0
"""Couch tops, masks and headrests are shells that no disc of this radius fits into."""


def assemble_case(
    name: str,
    grid: Grid,
    hu: NDArray[np.int16],
    structures: Sequence[Structure],
    warnings: Sequence[str] = (),
) -> Case:
    """A case whose body is the patient in the CT, together with every structure."""
    body = find_patient(hu, grid)
    if not body.any():
        raise InputError(f"The CT of {name} shows no body.")
    for structure in structures:
        body.ravel()[structure.voxels] = True
    return Case(name, grid, hu, Structure.from_mask(BODY, body), tuple(structures), tuple(warnings))


def find_patient(hu: NDArray[np.int16], grid: Grid) -> Mask:
    """The patient with its air cavities, and without couch, mask or headrest."""
    solid = hu > _SKIN_HU
    disc = _disc(_SHELL_RADIUS_MM, grid)
    core = _largest_part(ndimage.binary_erosion(solid, disc))
    return _fill_slices(ndimage.binary_dilation(core, disc, iterations=2, mask=solid))


def _disc(radius_mm: float, grid: Grid) -> Mask:
    """Within one slice, and at least the four neighbours of a voxel."""
    x, y = (max(radius_mm / size_mm, 1) for size_mm in grid.spacing_mm[:2])
    rows, columns = np.ogrid[-int(y) : int(y) + 1, -int(x) : int(x) + 1]
    return np.asarray((columns / x) ** 2 + (rows / y) ** 2 <= 1)[np.newaxis]


def _largest_part(mask: Mask) -> Mask:
    labels, count = ndimage.label(mask)
    return np.asarray(labels == np.bincount(labels[mask]).argmax()) if count else mask


def _fill_slices(mask: Mask) -> Mask:
    return np.stack([ndimage.binary_fill_holes(plane) for plane in mask])
