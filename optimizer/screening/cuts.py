"""Where the body in the CT ends although the patient does not.

A cut is told from skin by its shape. Under skin the body's sections grow from nothing, and under
a cut they have nearly their whole size at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from math import pi

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from optimizer.dose.sight import Points
from optimizer.model.case import Case, Grid, inscribed_circle_mm

Mask = NDArray[np.bool_]
Vector = NDArray[np.float64]

_LEAST_END_MM2, _LEAST_SIDE_MM2 = 2500.0, 1000.0
_DOME_RADIUS_MM = 150.0
"""No end of a body is flatter than a ball of this radius."""
_STUMP_SHARE = 0.3
"""Of a cut's area, this much may go on past it: some CTs keep their organs where all else ends."""
_END_COSINE = 0.45
"""A plane whose normal has this much of the body's long axis goes across the body."""
_SUDDEN = 0.62
"""A side's outermost layer against one at `_DEEP_LAYERS`. Under round skin that is 0.4 at most."""
_DEEP_LAYERS = 5
_RESTING_COSINE = 0.95
"""A flat side that faces down to within 18° is where the patient lies on the couch."""
_BOX_SHARE = 0.9
"""A body that fills this much of its bounding box is a block, and its flat sides are its own."""
_NORMAL_SIGMA_MM = 6.0
_SEEDS, _MOST_PLANES, _MOST_POINTS = 200, 10, 6000
_LEAST_FIELD_RADIUS_MM = 100.0


class Side(StrEnum):
    """In the words of a warning."""

    SUPERIOR = "at its superior end"
    INFERIOR = "at its inferior end"
    LATERAL = "at the edge of its field of view"


@dataclass(frozen=True, eq=False)
class Cut:
    side: Side
    face_mm: Points
    """The centres of the body's last voxels."""
    outward: Points
    """Unit normals: one row for a plane, and otherwise one for each voxel."""

    @property
    def is_axial(self) -> bool:
        return bool(np.abs(self.outward[:, 2]).min() > 0.9999)


def find_cuts(case: Case) -> tuple[Cut, ...]:
    grid, body = case.grid, case.body.mask(case.grid)
    (box,) = ndimage.find_objects(body.view(np.uint8))
    cuts = list(_axial_ends(body, grid))
    if body[box].mean() < _BOX_SHARE:
        cuts += _grid_sides(body, grid)
        cuts += _round_field(case, body)
        cuts += _planes(case, body[box], box, cuts)
    return tuple(cuts)


def _is_end(inside_mm2: float, outside_mm2: float, layer_mm: float) -> bool:
    """Of the body's sections on both sides of a plane across it."""
    least_mm2 = max(_LEAST_END_MM2, 2 * pi * _DOME_RADIUS_MM * layer_mm)
    return inside_mm2 >= least_mm2 and outside_mm2 <= _STUMP_SHARE * inside_mm2


def _axial_ends(body: Mask, grid: Grid) -> Iterator[Cut]:
    x_mm, y_mm, z_mm = grid.spacing_mm
    areas_mm2 = body.sum(axis=(1, 2)) * x_mm * y_mm
    count = len(areas_mm2)
    for step, side in (-1, Side.INFERIOR), (1, Side.SUPERIOR):
        found: list[int] = []
        for layer in range(count)[::step]:
            # A scan that was resampled fades out over a slice.
            past = [areas_mm2[n] for n in (layer + step, layer + 2 * step) if 0 <= n < count]
            if past and not _is_end(areas_mm2[layer], past[0], z_mm):
                deep_mm2 = areas_mm2[np.clip(layer - _DEEP_LAYERS * step, 0, count - 1)]
                is_sudden = areas_mm2[layer] >= max(_SUDDEN * deep_mm2, _LEAST_END_MM2)
                next_share, last_share = np.array([past[0], past[-1]]) / max(areas_mm2[layer], 1)
                if not (
                    is_sudden and next_share < 1 - _STUMP_SHARE and last_share < _STUMP_SHARE / 2
                ):
                    continue
            if areas_mm2[layer] and layer - step not in found:
                found.append(layer)
                voxels = layer * body[0].size + np.flatnonzero(body[layer])
                yield Cut(side, grid.centres_mm(voxels), np.array([[0.0, 0.0, step]]))


def _grid_sides(body: Mask, grid: Grid) -> Iterator[Cut]:
    for axis in 0, 1:
        for place, sign in (0, -1), (-1, 1):
            edge = np.zeros_like(body)
            np.moveaxis(edge, 2 - axis, 0)[place] = True
            voxels = np.flatnonzero(body & edge)
            if voxels.size * 1000 * grid.voxel_cc / grid.spacing_mm[axis] >= _LEAST_SIDE_MM2:
                yield Cut(Side.LATERAL, grid.centres_mm(voxels), sign * np.eye(3)[[axis]])


def _round_field(case: Case, body: Mask) -> Iterator[Cut]:
    """A scanner's field of view: a circle about the images' centre that the body stops short at.

    It is the largest that they hold, or a smaller one that the body's shape shows.
    """
    grid, counts, layer_mm = case.grid, body.sum(axis=0), max(case.grid.spacing_mm[:2])
    corners_mm = np.array([borders_mm[[0, -1]] for borders_mm in grid.borders_mm]).T
    x_mm, y_mm, largest_mm = (
        case.field_of_view_mm
        or inscribed_circle_mm(corners_mm)
        or (*corners_mm.mean(axis=0)[:2], np.inf)
    )
    across_mm, down_mm, _ = grid.axes_mm
    radii_mm = np.hypot(across_mm - x_mm, down_mm[:, None] - y_mm)
    reach_mm = radii_mm[counts > 0].max()
    is_outer, is_inner, is_deep = (
        _layer(reach_mm - radii_mm, n, layer_mm) for n in (0, 2, _DEEP_LAYERS)
    )
    is_at_edge = largest_mm - layer_mm < reach_mm < largest_mm + 2 * layer_mm
    is_round_phantom = (counts[is_inner] > 0).all()
    is_sudden = not is_round_phantom and any(
        counts[is_outer & half].sum() > _SUDDEN * counts[is_deep & half].sum()
        for half in (across_mm < x_mm, across_mm >= x_mm)
    )
    is_large = counts[is_outer].sum() * 1000 * grid.voxel_cc / layer_mm >= _LEAST_SIDE_MM2
    if is_large and (is_at_edge or (is_sudden and reach_mm >= _LEAST_FIELD_RADIUS_MM)):
        face_mm = grid.centres_mm(np.flatnonzero(body & is_outer))
        outward = np.pad(face_mm[:, :2] - (x_mm, y_mm), [(0, 0), (0, 1)])
        yield Cut(Side.LATERAL, face_mm, outward / np.linalg.norm(outward, axis=1, keepdims=True))


def _layer(depths_mm: Vector, number: int, layer_mm: float) -> Mask:
    return np.asarray(np.floor(depths_mm / layer_mm + 1e-6) == number)


def _planes(case: Case, body: Mask, box: tuple[slice, ...], known: list[Cut]) -> list[Cut]:
    """Flat faces at any slant. `body` is the part of its mask within `box`."""
    grid, cuts = case.grid, list(known)
    points_mm, normals = _surface(body, box, grid)
    body_mm = grid.centres_mm(case.body.voxels)
    for _ in range(_MOST_PLANES):
        if len(points_mm) < 3:
            break
        outward, is_on = _fullest_plane(points_mm, normals, max(grid.spacing_mm) * 0.75)
        layer_mm = float(np.max(np.abs(outward) * grid.spacing_mm))
        level_mm = np.median(points_mm[is_on] @ outward) + layer_mm / 2
        points_mm, normals = points_mm[~is_on], normals[~is_on]
        depths_mm = level_mm - body_mm @ outward
        outside, outer, inner, deep = (
            np.count_nonzero(_layer(depths_mm, n, layer_mm)) * 1000 * grid.voxel_cc / layer_mm
            for n in (-2, 0, 2, _DEEP_LAYERS)
        )
        is_sudden = outer >= max(_SUDDEN * deep, _LEAST_END_MM2) and outside <= _STUMP_SHARE * outer
        if abs(outward[2]) >= _END_COSINE:
            side = Side.SUPERIOR if outward[2] > 0 else Side.INFERIOR
            # Under a shoulder's slope the sections go on growing as fast as they began.
            is_step = inner - outer < (outer - outside) / 2
            is_cut = is_sudden or (is_step and _is_end(outer, outside, layer_mm))
        else:
            side = Side.LATERAL
            is_cut = is_sudden and -outward @ case.position.room_axes[2] < _RESTING_COSINE
        if is_cut and not any((cut.outward @ outward).min() > 0.999 for cut in cuts):
            cuts.append(Cut(side, body_mm[_layer(depths_mm, 0, layer_mm)], outward[None]))
    return cuts[len(known) :]


def _surface(body: Mask, box: tuple[slice, ...], grid: Grid) -> tuple[Points, Points]:
    """Some of the outermost voxels' centres, and the outward normals there."""
    sizes_mm = np.array(grid.spacing_mm[::-1])
    padded = np.pad(body, 1)
    index = np.argwhere(padded & ~ndimage.binary_erosion(padded))
    index = index[np.random.default_rng(0).permutation(len(index))[:_MOST_POINTS]]
    smooth = ndimage.gaussian_filter(
        padded.astype(np.float32), _NORMAL_SIGMA_MM / sizes_mm, mode="constant", truncate=2.5
    )
    steps = np.eye(3, dtype=np.intp)
    falls = [smooth[tuple((index - s).T)] - smooth[tuple((index + s).T)] for s in steps]
    normals = (np.column_stack(falls) / sizes_mm)[:, ::-1]
    lengths = np.linalg.norm(normals, axis=1)
    points_mm = ((index - 1 + [side.start for side in box]) * sizes_mm)[:, ::-1] + grid.origin_mm
    return points_mm[lengths > 0], normals[lengths > 0] / lengths[lengths > 0, None]


def _fullest_plane(points_mm: Points, normals: Points, within_mm: float) -> tuple[Vector, Mask]:
    """The outward normal of the plane that most of the points lie on, and which those are."""

    def on(through_mm: Points, outward: Points) -> Mask:
        off_mm = outward @ points_mm.T - np.sum(outward * through_mm, axis=1, keepdims=True)
        return np.asarray((np.abs(off_mm) <= within_mm) & (outward @ normals.T > 0.9))

    tried = on(points_mm[:_SEEDS], normals[:_SEEDS])
    seed = tried.sum(axis=1).argmax()
    outward, is_on = normals[seed], tried[seed]
    for _ in range(3):
        middle_mm = points_mm[is_on].mean(axis=0)
        offsets_mm = points_mm[is_on] - middle_mm
        flattest = np.linalg.eigh(offsets_mm.T @ offsets_mm).eigenvectors[:, 0]
        fitted = flattest * np.sign(flattest @ outward)
        if not (refitted := on(middle_mm[None], fitted[None])[0]).any():
            break
        outward, is_on = fitted, refitted
    return outward, is_on
