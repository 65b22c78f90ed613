"""Where the CT runs off the machine's density table, and which beams enter through it."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from optimizer.dose.geometry import Beam
from optimizer.model.case import Case, Grid, Point, Structure
from optimizer.model.constraints import Sector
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
_MARGIN_MM = 5.0
"""A beam opens this far around the targets."""
_CELL_MM = 2.0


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


def sectors_through(
    case: Case, machine: Machine, targets: NDArray[np.int32], isocentre_mm: Point
) -> tuple[Sector, ...]:
    """The gantry angles at which metal lies between the source and some part of the targets.

    Metal within the targets is left out, since every beam meets it.
    """
    grid = case.grid
    metal = find_metal(case, machine, [Structure("targets", targets)])
    if not metal.voxels.size:
        return ()
    pieces = _pieces(metal, grid)
    is_large = np.bincount(pieces, metal.filled) * grid.voxel_cc >= _SPECK_CC
    if not is_large.any():
        return ()
    metal_mm = _surface_mm(metal.voxels[is_large[pieces]], grid) - isocentre_mm
    targets_mm = _surface_mm(targets, grid) - isocentre_mm
    width = 2 * round((_MARGIN_MM + max(grid.spacing_mm) / 2) / _CELL_MM) + 1

    def is_shadowed(gantry_deg: int) -> bool:
        axes = Beam(gantry_deg, isocentre_mm, case.position).axes
        cells, distances_mm = _seen(targets_mm @ axes.T, machine.sad_mm)
        corner = cells.min(axis=0) - width
        farthest_mm = np.zeros(cells.max(axis=0) - corner + width + 1)
        np.maximum.at(farthest_mm, tuple((cells - corner).T), distances_mm)
        farthest_mm = ndimage.maximum_filter(farthest_mm, width)
        cells, distances_mm = _seen(metal_mm @ axes.T, machine.sad_mm)
        cells = (cells - corner).clip(0, np.array(farthest_mm.shape) - 1)
        return bool((distances_mm < farthest_mm[tuple(cells.T)]).any())

    return _sectors([is_shadowed(gantry_deg) for gantry_deg in range(360)])


def _seen(
    in_beam_mm: NDArray[np.float64], sad_mm: float
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Each point's cell on the isocentre plane, and its distance from the source."""
    distances_mm = np.maximum(sad_mm - in_beam_mm[:, 2], sad_mm / 4)
    on_plane_mm = in_beam_mm[:, :2] * (sad_mm / distances_mm)[:, None]
    return np.rint(on_plane_mm / _CELL_MM).astype(np.intp), distances_mm


def _sectors(is_closed: Sequence[bool]) -> tuple[Sector, ...]:
    """From a flag for each degree."""
    if all(is_closed):
        return (Sector(0, 360),)
    first_open = is_closed.index(False)
    circle = [(first_open + step) % 360 for step in range(360)]
    runs = (list(run) for closed, run in groupby(circle, is_closed.__getitem__) if closed)
    return tuple(Sector(float(run[0]), float(run[-1])) for run in runs)


def _surface_mm(voxels: NDArray[np.int32], grid: Grid) -> NDArray[np.float64]:
    mask = Structure("", voxels).mask(grid)
    return grid.centres_mm(np.flatnonzero(mask & ~ndimage.binary_erosion(mask)))


def _pieces(metal: Structure, grid: Grid) -> NDArray[np.intp]:
    """For each of its voxels, the number of the connected piece that it is in, from 0."""
    labels, _ = ndimage.label(metal.mask(grid), np.ones((3, 3, 3)))
    return np.asarray(labels.ravel()[metal.voxels] - 1, dtype=np.intp)


def _volume(volume_cc: float) -> str:
    return f"{volume_cc:.2g} cc" if volume_cc < 1 else f"{volume_cc:.1f} cc"
