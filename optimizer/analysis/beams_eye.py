"""Structures as a beam's source sees them, on the plane of the beam's fluence."""

import numpy as np
from contourpy import contour_generator
from numpy.typing import NDArray
from scipy.ndimage import binary_erosion, gaussian_filter

from optimizer.analysis.display import shares
from optimizer.dose.geometry import Beam
from optimizer.model.case import Grid, Structure

Doubles = NDArray[np.float64]

_PIXEL_MM = 1.0
_LETTERS = ("RL", "AP", "IS")
"""Along x, y and z: toward the negative end, and toward the positive."""
_LEAST_NAMED = 0.3
"""A direction's smaller component is named too from about 17° off an axis."""


def surface_mm(structure: Structure, grid: Grid) -> Doubles:
    """The (n, 3) centres of the outermost voxels, which alone decide a silhouette."""
    box, values = shares(structure, grid)
    inside = values >= 0.5
    return box.centres_mm(np.flatnonzero(inside & ~binary_erosion(inside)))


def silhouette(centres_mm: Doubles, grid: Grid, beam: Beam, sad_mm: float) -> list[Doubles]:
    """Closed lines of (u, v) in mm on the isocentre plane, round the shadow of these voxels."""
    seen_mm = (centres_mm - beam.isocentre_mm) @ beam.axes.T
    magnified = sad_mm / (sad_mm - seen_mm[:, 2:])
    half_mm = np.maximum(np.abs(beam.axes[:2]) @ grid.spacing_mm, 2 * _PIXEL_MM) / 2
    low, high = (
        np.rint((seen_mm[:, :2] + side * half_mm) * magnified / _PIXEL_MM).astype(np.intp)
        for side in (-1, 1)
    )
    first = low.min(axis=0) - 4
    (u0, v0), (u1, v1) = (low - first).T, (high - first).T
    # Each voxel's rectangle is marked at its corners, and two running sums fill them all.
    corners = np.zeros((v1.max() + 4, u1.max() + 4))
    for rows, columns, sign in ((v0, u0, 1), (v0, u1, -1), (v1, u0, -1), (v1, u1, 1)):
        np.add.at(corners, (rows, columns), sign)
    shadow = gaussian_filter((corners.cumsum(axis=0).cumsum(axis=1) > 0).astype(np.float64), 0.8)
    lines = contour_generator(z=shadow).lines(0.5)
    return [(np.asarray(line) + first + 0.5) * _PIXEL_MM for line in lines]


def direction_letters(direction: Doubles) -> str:
    """Such as `L` or `LP`: where in the patient a unit vector points, its main part first."""
    axes = [axis for axis in np.argsort(-np.abs(direction)) if abs(direction[axis]) > _LEAST_NAMED]
    return "".join(_LETTERS[axis][int(direction[axis] > 0)] for axis in axes)
