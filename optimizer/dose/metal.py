"""Where the CT runs off the machine's density table, and which beams enter through it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from optimizer.dose.geometry import Beam
from optimizer.dose.sight import Sight, aperture_margin_mm, surface_mm
from optimizer.model.case import Case, Grid, Point, Structure
from optimizer.model.constraints import Sector, closed_sectors
from optimizer.model.density import METAL_HU
from optimizer.model.machine import Machine
from optimizer.wording import listing

METAL = "Metal in the CT"
"""The name of the region that is found, where it is overridden."""

_COVERED = 0.5
"""Metal blooms in a CT, so a contour that holds this share of a voxel's metal stands for it all."""
_MOST_PLACES = 4
_SPECK_CC = 0.03
"""A clip or a seed smaller than this casts no shadow that is worth a beam."""


def find_metal(case: Case, machine: Machine, but_for: Iterable[Structure] = ()) -> Structure:
    """What reaches the table's last entry, in the body and outside these regions. May be empty."""
    last_hu, body = machine.hu_to_density.x[-1], case.body.voxels
    shares = np.zeros(case.hu.size, dtype=np.float32)
    shares[body] = case.hu.ravel()[body] >= last_hu
    if pixels := case.metal:
        # A table that ends in bone is passed by more of a voxel than its metal.
        whole = shares[pixels.voxels] * (last_hu < METAL_HU)
        shares[pixels.voxels] = np.maximum(whole, pixels.fractions * (pixels.hu >= last_hu))
    for region in but_for:
        shares[region.voxels[region.filled >= _COVERED * shares[region.voxels]]] = 0
    voxels = np.flatnonzero(shares).astype(np.int32)
    return Structure(METAL, voxels, shares[voxels])


def metal_note(case: Case, machine: Machine) -> str | None:
    """On the metal that no override takes care of."""
    metal = find_metal(case, machine, [override.region for override in case.overrides])
    if not metal.voxels.size:
        return None
    grid, table = case.grid, machine.hu_to_density
    hu = case.hu.ravel().copy()
    if case.metal:
        hu[case.metal.voxels] = case.metal.hu
    pieces = _pieces(metal, grid)
    volumes_cc = np.bincount(pieces, metal.filled) * grid.voxel_cc
    places = []
    for piece in np.argsort(-volumes_cc, kind="stable")[:_MOST_PLACES]:
        centre_mm = grid.centroid_mm(metal.voxels[pieces == piece], metal.filled[pieces == piece])
        point = ", ".join(f"{mm:z.0f}" for mm in centre_mm)
        places.append(f"{_volume(volumes_cc[piece])} at ({point}) mm")
    if (more := volumes_cc.size - _MOST_PLACES) > 0:
        places.append(f"{more} more, for {_volume(volumes_cc.sum())} in all")
    return (
        f"The CT shows metal or the like, of up to {hu[metal.voxels].max():,} HU, and the density "
        f"table of {machine.name} ends at {table.x[-1]:,g} HU: {listing(places)}. It counts as at "
        f"most {table.y[-1]:.3g} times water, so the dose behind it may be too high. Give the "
        "metal a density override (--metal-density), or keep beams from entering through it "
        "(--avoid-metal); the site has both under “Densities and metal”."
    )


def shading_metal_mm(
    case: Case, machine: Machine, targets: NDArray[np.int32]
) -> NDArray[np.float64]:
    """Points on the metal that a beam may keep out of. Every beam meets that within the targets."""
    grid = case.grid
    metal = find_metal(case, machine, [Structure("targets", targets)])
    if not metal.voxels.size:
        return np.empty((0, 3))
    pieces = _pieces(metal, grid)
    is_large = np.bincount(pieces, metal.filled) * grid.voxel_cc >= _SPECK_CC
    return surface_mm(metal.voxels[is_large[pieces]], grid)


def sectors_through(
    case: Case, machine: Machine, targets: NDArray[np.int32], isocentre_mm: Point
) -> tuple[Sector, ...]:
    """The gantry angles at which, at couch 0, metal lies before some part of the targets."""
    metal_mm = shading_metal_mm(case, machine, targets)
    if not metal_mm.size:
        return ()
    targets_mm, margin_mm = surface_mm(targets, case.grid), aperture_margin_mm(case.grid)
    beams = (Beam(gantry_deg, isocentre_mm, case.position) for gantry_deg in range(360))
    sights = (Sight(beam, machine.sad_mm, targets_mm) for beam in beams)
    return closed_sectors([bool(sight.before(metal_mm, margin_mm).any()) for sight in sights])


def _pieces(metal: Structure, grid: Grid) -> NDArray[np.intp]:
    """For each of its voxels, the number of the connected piece that it is in, from 0."""
    labels, _ = ndimage.label(metal.mask(grid), np.ones((3, 3, 3)))
    return np.asarray(labels.ravel()[metal.voxels] - 1, dtype=np.intp)


def _volume(volume_cc: float) -> str:
    return f"{volume_cc:.2g} cc" if volume_cc < 1 else f"{volume_cc:.1f} cc"
