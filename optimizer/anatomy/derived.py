"""Structures made from others: from their contours where all have them, and else from voxels."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, zoom
from scipy.spatial import KDTree

from optimizer.anatomy import solids
from optimizer.errors import InputError
from optimizer.model.case import Case, Grid, Structure
from optimizer.model.loops import TooIntricateError
from optimizer.model.outline import Doubles
from optimizer.model.recipe import Derived

Shares = NDArray[np.float32]
"""On the whole grid: how much of each voxel is filled."""

_LEAST_SHARE = 1e-3
_SURFACE_STEP_MM = 1.5
_SMOOTHING = 0.45
"""In voxels: it softens the stairs of a mask, and leaves even a lone voxel over a half."""


def with_derived(case: Case, derived: Iterable[Derived]) -> Case:
    """The case with an intent's `derived` structures. Those that it has are not made again."""
    for each in derived:
        if all(structure.name != each.name for structure in case.structures):
            recipe = each.recipe
            union, minus = (tuple(map(case.structure, n)) for n in (recipe.union, recipe.minus))
            made = _made(each.name, union, recipe.margin_mm, minus, case.body, case.grid)
            case = replace(case, structures=(*case.structures, made))
    return case


@lru_cache(maxsize=16)
def _made(
    name: str,
    union: tuple[Structure, ...],
    margin_mm: float,
    minus: tuple[Structure, ...],
    body: Structure,
    grid: Grid,
) -> Structure:
    if len(union) == 1 and not (margin_mm or minus):
        return replace(union[0], name=name)
    if all(structure.contours for structure in (*union, *minus)):
        try:
            return _from_contours(name, union, margin_mm, minus, body, grid)
        except TooIntricateError:
            raise InputError(f"{name} cannot be made from such tangled contours.") from None
    shares = _shares(union, grid)
    if margin_mm:
        shares = np.maximum(
            shares, np.minimum(_grown(shares, grid, margin_mm), _shares([body], grid))
        )
    shares -= _shares(minus, grid)
    voxels = np.flatnonzero(shares > _LEAST_SHARE).astype(np.int32)
    fractions = shares.ravel()[voxels]
    return Structure(name, voxels, None if (fractions == 1).all() else fractions)


def _from_contours(
    name: str,
    union: Sequence[Structure],
    margin_mm: float,
    minus: Sequence[Structure],
    body: Structure,
    grid: Grid,
) -> Structure:
    solid = solids.united([solids.solid_of(structure, grid) for structure in union])
    if margin_mm:
        wider = solids.grown(solid, margin_mm, grid.spacing_mm[2])
        room = solids.solid_of(body, grid, (wider[0].low_mm, wider[-1].high_mm))
        solid = solids.united([solid, solids.shared(wider, room)])
    for structure in minus:
        solid = solids.less(solid, solids.solid_of(structure, grid))
    if not (contours := solids.contours_of(solid)):
        return Structure(name, np.empty(0, dtype=np.int32))
    voxels, fractions = contours.fill(grid.borders_mm)
    # Where it runs along the skin, rounding leaves it slivers of the voxels beyond.
    inside = body.mask(grid).ravel()[voxels]
    return Structure(name, voxels[inside], fractions[inside], contours)


def _shares(structures: Iterable[Structure], grid: Grid) -> Shares:
    shares = np.zeros(grid.shape, dtype=np.float32)
    for each in structures:
        shares.ravel()[each.voxels] = np.maximum(shares.ravel()[each.voxels], each.filled)
    return shares


def _grown(shares: Shares, grid: Grid, margin_mm: float) -> Shares:
    """Each voxel's share follows from how far its centre lies from the surface."""
    spacing_mm = np.array(grid.spacing_mm[::-1])
    index = np.argwhere(shares)
    reach = np.ceil(margin_mm / spacing_mm).astype(int) + 1
    first = np.maximum(index.min(axis=0) - reach, 0)
    box = tuple(map(slice, first, index.max(axis=0) + reach + 1))
    own = shares[box] / shares.max()
    surface_mm = _surface_mm(own, spacing_mm)
    outside = np.argwhere(own < 0.5)
    distances_mm, nearest = KDTree(surface_mm).query(
        outside * spacing_mm, distance_upper_bound=margin_mm + spacing_mm.max()
    )
    is_near = np.isfinite(distances_mm)
    outside, distances_mm = outside[is_near], np.maximum(distances_mm[is_near], 1e-6)
    normals = (outside * spacing_mm - surface_mm[nearest[is_near]]) / distances_mm[:, None]
    widths_mm = np.maximum(np.linalg.norm(normals * spacing_mm, axis=1), spacing_mm.min())
    grown = np.zeros_like(shares)
    grown[box] = own >= 0.5
    grown[box][tuple(outside.T)] = np.clip(0.5 + (margin_mm - distances_mm) / widths_mm, 0, 1)
    return grown


def _surface_mm(shares: Shares, spacing_mm: Doubles) -> Doubles:
    """Points where the interpolated share is a half, as (z, y, x) from the first voxel's centre."""
    field = np.pad(shares, 1)
    if np.isin(shares, (0, 1)).all():
        field = gaussian_filter(field, _SMOOTHING)
    splits = np.ceil(spacing_mm / _SURFACE_STEP_MM)
    shape = np.array(field.shape)
    field = zoom(field - 0.5, ((shape - 1) * splits + 1) / shape, order=1, mode="nearest")
    points = []
    for axis, step in enumerate(np.eye(3, dtype=np.intp)):
        index = np.argwhere(np.diff(field >= 0, axis=axis))
        before, after = field[tuple(index.T)], field[tuple((index + step).T)]
        points.append(index + step * (before / (before - after))[:, None])
    return np.asarray((np.concatenate(points) / splits - 1) * spacing_mm)
