"""The rest of the patient: an adult's outline, presumed beyond each cut of the CT."""

from dataclasses import dataclass
from math import pi

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.sight import Points
from optimizer.model.case import Case
from optimizer.screening.cuts import Cut, Side

STEP_MM = 10.0
"""Between the points of an outline."""
TRUNK_AREA_MM2 = 40_000.0
"""A section that is smaller than this is a head's or a neck's."""

_TRUNK_RADII_MM = (250.0, 120.0)
"""Across the shoulders or the arms, and from front to back."""
_TRUNK_MM = 900.0
"""Farther on, neither a beam nor the linac comes near the patient."""
_HEAD_MM, _CROWN_MM = 230.0, 30.0
"""From the neck's narrowest part to the vertex; and the least that a cut head is taken to lack."""
_HEAD_FLARE_MM = 50.0
"""The skull and the face stand out this far around a neck."""
_SIDEWAYS_MM = 80.0
"""A shoulder or an arm that the field of view has lost."""
_FLARE = 3.0
"""Sideways, for each mm beyond the cut: the shoulders begin at once."""
_TURNS = np.linspace(0, 2 * pi, 180, endpoint=False)
_AROUND = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


@dataclass(frozen=True, eq=False)
class Unscanned:
    cut: Cut
    face_mm: Points
    """Just outside the cut, as close together as the voxels."""
    outline_mm: Points
    is_head: bool = False


def presume(case: Case, cut: Cut, head_mm: Points) -> Unscanned:
    """`head_mm` is what the scan shows of the head."""
    spacing_mm = np.array(case.grid.spacing_mm)
    layer_mm = np.max(np.abs(cut.outward) * spacing_mm, axis=1, keepdims=True)
    face_mm = cut.face_mm + cut.outward * layer_mm
    if cut.side is Side.LATERAL:
        steps_mm = np.arange(STEP_MM, _SIDEWAYS_MM + 1, STEP_MM)[:, None, None]
        beyond_mm = (face_mm + steps_mm * cut.outward).reshape(-1, 3)
        return Unscanned(cut, face_mm, thinned(beyond_mm, STEP_MM))

    (outward,) = cut.outward
    section_mm2 = len(face_mm) * spacing_mm.prod() / layer_mm.item() * abs(outward[2])
    is_head = cut.side is Side.SUPERIOR and bool(section_mm2 < TRUNK_AREA_MM2)
    # A convex section is how far it reaches along each of the directions around.
    own_mm = (face_mm[:, :2] @ _AROUND.T).max(axis=0) + spacing_mm[:2].max() / 2
    if is_head:
        scanned_mm = face_mm[:, 2].mean() - head_mm[:, 2].min() if head_mm.size else 0
        length_mm = float(np.clip(_HEAD_MM - scanned_mm, _CROWN_MM, _HEAD_MM))
        full_mm = own_mm + _HEAD_FLARE_MM * length_mm / _HEAD_MM
    else:
        # The back goes on from the hindmost part of the scanned body.
        x_mm, y_mm, _ = case.grid.centres_mm(case.body.voxels).T
        centre_mm = np.median(x_mm), y_mm.max() - _TRUNK_RADII_MM[1]
        trunk_mm = _AROUND @ centre_mm + np.linalg.norm(_AROUND * _TRUNK_RADII_MM, axis=1)
        length_mm, full_mm = _TRUNK_MM, np.maximum(own_mm, trunk_mm)
    level_mm, rings = np.mean(face_mm @ outward), []
    for beyond in np.arange(0, length_mm + STEP_MM / 2, STEP_MM):
        ring_mm = _ring_mm(np.minimum(own_mm + _FLARE * beyond, full_mm))
        on_cut_mm = (level_mm - ring_mm @ outward[:2]) / outward[2]
        # Under a slanted cut the body does not widen back along the part that is scanned.
        on_cut_mm = on_cut_mm.clip(face_mm[:, 2].min(), face_mm[:, 2].max())
        rings.append(np.column_stack([ring_mm, on_cut_mm + np.sign(outward[2]) * beyond]))
    last_mm, middle_mm = rings[-1], rings[-1].mean(axis=0)
    rings += [middle_mm + share * (last_mm - middle_mm) for share in np.arange(0, 1, 0.1)]
    return Unscanned(cut, face_mm, thinned(np.concatenate(rings), STEP_MM / 2), is_head)


def thinned(points_mm: Points, cell_mm: float) -> Points:
    """One point from each cube of this size that has any."""
    if not points_mm.size:
        return points_mm
    cells = ((points_mm - points_mm.min(axis=0)) // cell_mm).astype(np.intp)
    keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    return points_mm[np.unique(keys, return_index=True)[1]]


def _ring_mm(reach_mm: NDArray[np.float64]) -> Points:
    """(n, 2) points, at most `STEP_MM` apart, around the section with these reaches."""
    centre_mm = 2 * (reach_mm @ _AROUND) / len(_AROUND)
    cosines = _AROUND @ _AROUND.T
    radii_mm = ((reach_mm - _AROUND @ centre_mm) / cosines.clip(1e-9)).min(axis=1)
    corners_mm = centre_mm + radii_mm[:, None] * _AROUND
    closed_mm = np.vstack([corners_mm, corners_mm[:1]])
    along_mm = np.append(0, np.linalg.norm(np.diff(closed_mm, axis=0), axis=1).cumsum())
    at_mm = np.arange(0, along_mm[-1], STEP_MM)
    return np.column_stack([np.interp(at_mm, along_mm, side) for side in closed_mm.T])
