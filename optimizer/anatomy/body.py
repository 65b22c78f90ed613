"""The patient's outline, from its contour or else found in the CT."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from optimizer.errors import InputError
from optimizer.model.case import BODY, Case, Grid, Position, Structure
from optimizer.model.density import MetalPixels

Mask = NDArray[np.bool_]

_SKIN_HU = -500
"""Halfway from air to water: a voxel above it is more tissue than air."""
_HARD_HU = 200
"""Above soft tissue: bone, plastic or metal."""
_LUNG_HU = -850
"""Lung is denser than this on average, and foam and air are not."""
_SHELL_RADIUS_MM = 6.0
"""Couch tops, masks and headrests are shells that no ball of this radius fits into."""
_LIMB_RADIUS_MM = 20.0
"""An arm or a leg that is apart from the trunk in the scan has room for such a ball."""
_LEAST_FLESH = 1 / 3
"""Even the skull has flesh on one of its two sides; a block under a shoulder, on one of four."""
_STUMP_AREA_CM2 = 25.0
"""A quarter of a neck. With less body than this in a slice, the scan has been cut off there."""
_NOTABLE_PCT = 5.0
_RIM_VOXELS = 2
_LEAST_METAL = 1e-4
"""Less of a voxel than this is a rounding error."""

_IN_SLICE = np.pad([ndimage.generate_binary_structure(2, 1)], [(1, 1), (0, 0), (0, 0)])


def assemble_case(
    name: str,
    grid: Grid,
    hu: NDArray[np.int16],
    structures: Sequence[Structure],
    warnings: Sequence[str] = (),
    *,
    outline: Structure | None = None,
    position: Position = Position.HFS,
) -> Case:
    """A case whose body is the outline or else the patient in the CT, with every structure."""
    patient = _filled(outline.mask(grid)) if outline else find_patient(hu, grid)
    if not patient.any():
        raise InputError(f"The CT of {name} shows no body.")
    notes = (*warnings, *_misplaced(structures, patient, grid, outline))
    for structure in structures:
        patient.ravel()[structure.voxels] = True
    body = Structure.from_mask(BODY, _filled(patient))
    if outline:
        body = _with_rim(body, outline, structures, grid)
    outline_name = outline.name if outline else None
    return Case(name, grid, hu, body, tuple(structures), notes, position, outline_name)


def with_metal(case: Case, channels: NDArray[np.float32]) -> Case:
    """With the metal in its body, from the means of `metal_channels` on its grid."""
    shares, sums_hu = channels.reshape(2, -1)
    voxels = case.body.voxels[shares[case.body.voxels] > _LEAST_METAL]
    if not voxels.size:
        return case
    hu = np.rint(sums_hu[voxels] / shares[voxels]).astype(np.int16)
    return replace(case, metal=MetalPixels(voxels, np.minimum(shares[voxels], 1), hu))


def cropped(case: Case) -> Case:
    """Without the air around the body and the overrides, but for a rim."""
    grid = case.grid
    matter = case.body.mask(grid)
    for override in case.overrides:
        matter.ravel()[override.region.voxels] = True
    (tight,) = ndimage.find_objects(matter.view(np.uint8))
    box = tuple(slice(max(s.start - _RIM_VOXELS, 0), s.stop + _RIM_VOXELS) for s in tight)
    hu = np.ascontiguousarray(case.hu[box])
    x, y, z = (float(mm[side.start]) for mm, side in zip(grid.axes_mm, box[::-1], strict=True))

    def shifted(voxels: NDArray[np.int32]) -> NDArray[np.int32]:
        index = np.unravel_index(voxels, grid.shape)
        within = tuple(at - side.start for at, side in zip(index, box, strict=True))
        return np.ravel_multi_index(within, hu.shape).astype(np.int32)

    @cache  # An overridden structure stays one object.
    def moved(structure: Structure) -> Structure:
        return replace(structure, voxels=shifted(structure.voxels))

    return replace(
        case,
        grid=replace(grid, shape=hu.shape, origin_mm=(x, y, z)),
        hu=hu,
        body=moved(case.body),
        structures=tuple(map(moved, case.structures)),
        overrides=tuple(replace(each, region=moved(each.region)) for each in case.overrides),
        metal=case.metal and replace(case.metal, voxels=shifted(case.metal.voxels)),
    )


def find_patient(hu: NDArray[np.int16], grid: Grid) -> Mask:
    """The patient with its air cavities, and without couch, mask, headrest or their fittings."""
    patient = np.zeros(grid.shape, dtype=np.bool_)
    for box in ndimage.find_objects((hu > _SKIN_HU).view(np.uint8)):
        patient[box] = _patient_in_box(hu[box], grid)
    return patient


def _patient_in_box(hu: NDArray[np.int16], grid: Grid) -> Mask:
    solid = hu > _SKIN_HU
    # Lungs count as solid from the start, or a thin chest wall would be taken for a shell.
    solid |= _lungs(hu, solid)
    ball = _ball(_SHELL_RADIUS_MM, grid)
    solid &= ~_fittings(hu, solid, ball)
    opened = ndimage.binary_dilation(_body_parts(_eroded(solid, ball), grid), ball)
    # One voxel more gives back the corners that the ball has rounded off.
    return _filled(ndimage.binary_dilation(opened, np.ones((3, 3, 3)), mask=solid))


def _lungs(hu: NDArray[np.int16], solid: Mask) -> Mask:
    holes = _filled(solid) & ~solid
    labels, _ = ndimage.label(holes, _IN_SLICE)
    excess = np.bincount(labels[holes], hu[holes] - _LUNG_HU, minlength=1)
    return np.asarray(excess[labels] > 0)


def _fittings(hu: NDArray[np.int16], solid: Mask, ball: Mask) -> Mask:
    """Clamps and rails: hard pieces that, unlike any bone, have little flesh around them."""
    hard = hu > _HARD_HU
    flesh = ndimage.binary_dilation(_eroded(solid & ~hard, ball), ball)
    labels, count = ndimage.label(hard)
    around = np.where(hard, 0, ndimage.grey_dilation(labels, footprint=ball))
    in_flesh = np.bincount(around[flesh], minlength=count + 1)
    is_bare = in_flesh < _LEAST_FLESH * np.bincount(around.ravel(), minlength=count + 1)
    return np.asarray(hard & is_bare[labels])


def _body_parts(core: Mask, grid: Grid) -> Mask:
    """The largest connected part, and any other that is as thick as a limb."""
    labels, count = ndimage.label(core)
    if count < 2:
        return core
    thick = _eroded(core, _ball(_LIMB_RADIUS_MM - _SHELL_RADIUS_MM, grid))
    return np.isin(labels, [np.bincount(labels[core]).argmax(), *np.unique(labels[thick])])


def _with_rim(
    body: Structure, outline: Structure, parts: Sequence[Structure], grid: Grid
) -> Structure:
    """The body with the outline's contours, and with its fractions in the outermost voxels."""
    inner = ndimage.binary_erosion(body.mask(grid), np.ones((3, 3, 3)))
    shares = inner.ravel().astype(np.float32)
    for part in (outline, *parts):
        shares[part.voxels] = np.maximum(shares[part.voxels], part.filled)
    fractions = shares[body.voxels]
    fractions[fractions == 0] = 1
    return replace(body, fractions=fractions, contours=outline.contours)


def _misplaced(
    structures: Sequence[Structure], patient: Mask, grid: Grid, outline: Structure | None
) -> Iterator[str]:
    if outline:
        where, known = outline.name, patient
    else:
        where = "the patient as the CT shows it, or where the CT is cut off"
        area_cm2 = patient.sum(axis=(1, 2)) * grid.spacing_mm[0] * grid.spacing_mm[1] / 100
        known = patient & (area_cm2 >= _STUMP_AREA_CM2)[:, np.newaxis, np.newaxis]
    for structure in structures:
        outside = structure.filled[~known.ravel()[structure.voxels]].sum()
        if outside and (share_pct := 100 * outside / structure.filled.sum()) >= _NOTABLE_PCT:
            yield (
                f"{share_pct:.0f} % of {structure.name} lies outside {where}; "
                "the dose there is unreliable."
            )


def outside_pct(case_warnings: Iterable[str]) -> dict[str, int]:
    """By structure, the shares of which `_misplaced` has warned, in this release or the first.

    A case keeps them nowhere else, as its body has since taken in every structure.
    """
    pattern = r"(\d+) % of (.+?) lies outside .+; the dose there is unreliable\."
    matches = (re.fullmatch(pattern, warning, re.DOTALL) for warning in case_warnings)
    return {match[2]: int(match[1]) for match in matches if match}


def _ball(radius_mm: float, grid: Grid) -> Mask:
    """At least the six neighbours of a voxel."""
    radii = [max(radius_mm / size_mm, 1) for size_mm in grid.spacing_mm[::-1]]
    z, y, x = np.ix_(*(np.arange(-int(radius), int(radius) + 1) / radius for radius in radii))
    return np.asarray(z**2 + y**2 + x**2 <= 1)


def _eroded(mask: Mask, ball: Mask) -> Mask:
    """The patient goes on past the first and the last slice, so those are no surface."""
    reach = len(ball) // 2
    longer = np.pad(mask, [(reach, reach), (0, 0), (0, 0)], mode="edge")
    return np.asarray(ndimage.binary_erosion(longer, ball)[reach:-reach])


def _filled(mask: Mask) -> Mask:
    """Slice by slice, since the airways are open at their ends."""
    return np.stack([ndimage.binary_fill_holes(plane) for plane in mask])
