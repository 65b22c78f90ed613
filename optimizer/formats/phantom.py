"""Synthetic patients, made of simple solids. They are no real person's anatomy."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from optimizer.anatomy.body import Mask
from optimizer.errors import InputError
from optimizer.model.case import BODY, Case, Grid, Point, Structure

PHANTOM = "phantom"
PELVIS = "pelvis"

_SPACING_RANGE_MM = (1.0, 10.0)
_AIR_HU, _TISSUE_HU, _BONE_HU = -1000, 30, 800


@dataclass(frozen=True, eq=False)
class _Space:
    """The voxel centres in mm, as arrays that broadcast to the grid."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    z: NDArray[np.float64]

    def ellipsoid(self, centre: Point, radii: Point, margin: float = 0) -> Mask:
        axes = zip((self.x, self.y, self.z), centre, radii, strict=True)
        return np.asarray(sum(((at - mid) / (size + margin)) ** 2 for at, mid, size in axes) <= 1)

    def column(
        self, centre: tuple[float, float], radii: tuple[float, float], z: tuple[float, float]
    ) -> Mask:
        """An upright elliptic cylinder between two heights."""
        across = ((self.x - centre[0]) / radii[0]) ** 2 + ((self.y - centre[1]) / radii[1]) ** 2
        return (across <= 1) & (z[0] <= self.z) & (self.z < z[1])

    def brainstem(self, margin: float = 0) -> Mask:
        return self.column((0, 24), (12 + margin, 11 + margin), (5 - margin, 55 + margin))

    def cord(self, margin: float = 0) -> Mask:
        # No narrower than the coarsest voxel's half diagonal, so that every slice has some of it.
        return self.column((0, 26), (7.1 + margin, 7.1 + margin), (-110, 5))


def make_phantom(spacing_mm: float = 4.0) -> Case:
    """A head and neck with bone, air, two targets and five organs, in cubic voxels of this size."""
    grid, space = _space((220, 220, 180), spacing_mm)
    organs = _organs(space)
    masks = _targets(space, organs) | organs
    return _case(PHANTOM, grid, _outline(space), _air(space), _bone(space), masks)


def make_pelvis(spacing_mm: float = 4.0) -> Case:
    """A man's pelvis, whose prostate's PTV reaches into the rectum and the bladder."""
    grid, space = _space((180, 240, 368), spacing_mm)
    prostate = (0.0, 0.0, -10.0), (23.0, 18.0, 20.0)
    gland = space.ellipsoid(*prostate)
    masks = {
        "PTV": space.ellipsoid(*prostate, margin=8),
        "CTV": gland,
        "Rectum": space.column((0, 34), (17, 15), (-52, 48)) & ~gland,
        "Bladder": space.ellipsoid((0, -16, 36), (38, 36, 32)) & ~gland,
        "Femur_Head_L": space.ellipsoid((88, -4, 8), (24, 24, 24)),
        "Femur_Head_R": space.ellipsoid((-88, -4, 8), (24, 24, 24)),
        "PenileBulb": space.ellipsoid((0, -4, -52), (10, 14, 9)),
    }
    bone = space.ellipsoid((0, -52, -16), (40, 9, 16)) | space.column((0, 72), (26, 12), (0, 90))
    for side in 1, -1:
        bone |= space.ellipsoid((side * 84, -4, 12), (32, 32, 32))  # The hip joint.
        bone |= space.column((side * 118, 4), (16, 16), (-90, 0))  # The femur's shaft.
        bone |= space.column((side * 82, 10), (12, 40), (36, 90))  # The ilium.
        bone |= space.ellipsoid((side * 58, 32, -42), (12, 16, 22))  # The ischium.
    gas = space.ellipsoid((0, 35, 34), (7, 6, 10))
    return _case(PELVIS, grid, space.column((0, 5), (175, 108), (-90, 91)), gas, bone, masks)


SYNTHETIC: dict[str, Callable[[], Case]] = {PHANTOM: make_phantom, PELVIS: make_pelvis}
"""By the word that stands for each in place of a dataset."""


def _space(extent_zyx_mm: Point, spacing_mm: float) -> tuple[Grid, _Space]:
    least_mm, most_mm = _SPACING_RANGE_MM
    if not least_mm <= spacing_mm <= most_mm:
        raise InputError(f"The phantom's voxels must be from {least_mm:g} to {most_mm:g} mm wide.")
    nz, ny, nx = (ceil(extent_mm / spacing_mm) for extent_mm in extent_zyx_mm)
    grid = Grid.centred((nz, ny, nx), (spacing_mm, spacing_mm, spacing_mm))
    z, y, x = np.ix_(*((np.arange(n) - (n - 1) / 2) * spacing_mm for n in grid.shape))
    return grid, _Space(x, y, z)


def _case(name: str, grid: Grid, body: Mask, air: Mask, bone: Mask, masks: dict[str, Mask]) -> Case:
    hu = np.select([~body | air, bone], [_AIR_HU, _BONE_HU], _TISSUE_HU).astype(np.int16)
    return Case(
        name,
        grid,
        hu,
        Structure.from_mask(BODY, body),
        tuple(Structure.from_mask(own, mask & body) for own, mask in masks.items()),
        ("This patient is synthetic: a phantom made of simple solids.",),
    )


def _outline(space: _Space) -> Mask:
    cranium = space.ellipsoid((0, 5, 38), (76, 94, 68))
    face = space.ellipsoid((0, -22, -10), (70, 72, 62))
    nose = space.ellipsoid((0, -88, 8), (12, 16, 22))
    neck = space.column((0, 10), (60, 58), (-110, 20))
    return cranium | face | nose | neck


def _air(space: _Space) -> Mask:
    pharynx = space.column((0, -22), (8, 6), (-110, 12))
    nasal_cavity = space.ellipsoid((0, -58, 12), (7, 32, 11))
    left, right = (space.ellipsoid((x, -58, 14), (12, 15, 13)) for x in (26, -26))
    return pharynx | nasal_cavity | left | right


def _bone(space: _Space) -> Mask:
    skull = space.ellipsoid((0, 5, 38), (71, 89, 63)) & ~space.ellipsoid((0, 5, 38), (64, 82, 56))
    vault = skull & ((space.z > 32) | (space.y > 30))
    clivus = space.ellipsoid((0, 2, 22), (20, 9, 18))
    spine = space.column((0, 8), (15, 10), (-110, 5)) | space.cord(8)
    jaw = space.column((0, -35), (46, 46), (-48, -26)) & ~space.column(
        (0, -35), (37, 37), (-48, -26)
    )
    return (vault | clivus | spine | (jaw & (space.y < -30))) & ~space.cord(2) & ~space.brainstem(2)


def _organs(space: _Space) -> dict[str, Mask]:
    return {
        "Brainstem": space.brainstem(),
        "SpinalCord": space.cord(),
        "Cavity_Oral": space.ellipsoid((0, -54, -22), (25, 22, 16)),
        "Parotid_L": space.ellipsoid((55, -4, -8), (11, 16, 24)),
        "Parotid_R": space.ellipsoid((-55, -4, -8), (11, 16, 24)),
    }


def _targets(space: _Space, organs: dict[str, Mask]) -> dict[str, Mask]:
    """A tumour left of the midline with a node below it, inside a horseshoe round the cord."""
    tumour = ((7.0, -9.0, 14.0), (25.0, 18.0, 19.0))
    node = ((32.0, 8.0, -42.0), (10.0, 12.0, 16.0))
    high = (space.ellipsoid(*tumour) | space.ellipsoid(*node)) & ~space.brainstem(7)
    elective = (
        space.ellipsoid(*tumour, margin=7)
        | space.ellipsoid(*node, margin=6)
        | space.column((0, -6), (32, 11), (-30, 10))
        | space.column((31, 10), (13, 22), (-85, 0))
        | space.column((-31, 6), (11, 17), (-62, 0))
    )
    spared = space.brainstem(6) | space.cord(9) | organs["Cavity_Oral"]
    return {"PTV70": high, "PTV59.4": elective & ~spared & ~high}
