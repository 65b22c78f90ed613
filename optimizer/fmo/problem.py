"""The voxels on which fluence is optimized, each with its threshold and weights."""

from dataclasses import dataclass, field, replace
from math import dist

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from optimizer.anatomy.derived import with_derived
from optimizer.errors import InputError
from optimizer.fmo.request import Smoothing
from optimizer.model.aim import Multipliers
from optimizer.model.case import BULKY_CC, Case, Grid, Point, Structure
from optimizer.model.delivery import Sequencing
from optimizer.model.protocol import Intent, Objective, Role

Voxels = NDArray[np.int32]
Singles = NDArray[np.float32]
Weights = tuple[Objective, ...] | Multipliers
"""What tuning changes of a problem: its objectives, or on an aim its multipliers."""

_BODY_STRATA = ((5.0, 0.04), (20.0, 0.2))
"""(reach in mm, cc a sample): how finely the body is sampled near the targets."""
_IN_BEAMS_CC = 0.4
_OUT_OF_BEAMS_CC = 4.0
_BEAMS_REACH_MM = 20.0
"""Above and below the targets. Coplanar beams give only scatter beyond it."""
_RISE_PRICE = 2e-5
_KNEE, _ACROSS = 0.15, 0.03
"""Of a beam's share of the top dose; and of the rises' price over the top dose."""
_SLIVER = 0.02
"""Less of a voxel than this is not worth its time in every iteration."""

# Powers of the inverse of the root of x⁴ = x + 1. Thresholding their sum modulo 1 picks voxels
# evenly, and leaves no empty row along any axis for a beam to pass through unseen.
_LATTICE = 1.2207440846057596 ** -np.arange(1.0, 4.0)


@dataclass(frozen=True, eq=False)
class Problem:
    """Σᵢ underᵢ (thresholdᵢ − doseᵢ)₊² + overᵢ (doseᵢ − thresholdᵢ)₊², over these voxels."""

    isocentre_mm: Point
    target_voxels: Voxels
    """All of them, whichever objective they belong to."""
    objectives: tuple[Objective, ...]
    voxels: Voxels
    """One that a border runs through is here once for each structure that has a part of it."""
    owners: NDArray[np.int16]
    """For each voxel, the index of its objective."""
    shares: Singles
    """For each voxel, the share of its structure's volume that it stands for."""
    counts: Singles
    """For each voxel, how many of the grid's it stands for: more than one in a sample."""
    sequencing: Sequencing | None = field(default=None, kw_only=True)
    """None for ideal fluences."""

    @property
    def weights(self) -> Weights:
        return self.objectives

    def reweighted(self, weights: Weights) -> "Problem":
        """With other weights for the same regions, in the same order."""
        assert isinstance(weights, tuple)
        return replace(self, objectives=weights)

    def prices(self) -> Singles | None:
        """What a Gy in each voxel adds to the value, beside the penalties."""
        return None

    def smoothing(self, beam_count: int) -> Smoothing:
        """For leaves. It grows with the targets' weights, so that their scale does not matter."""
        targets = [each for each in self.objectives if each.under_weight]
        top_gy = max(each.threshold_gy for each in targets)
        weight = sum(each.under_weight for each in targets)
        return smoothing_at(_RISE_PRICE * weight * top_gy, top_gy, beam_count)

    def penalties(self) -> Singles:
        """The rows threshold, under and over, with a column for each voxel."""
        terms = [(o.threshold_gy, o.under_weight, o.over_weight) for o in self.objectives]
        penalties = np.ascontiguousarray(np.array(terms, dtype=np.float32)[self.owners].T)
        penalties[1:] *= self.shares
        return penalties

    def value(self, dose_gy: NDArray[np.floating]) -> float:
        """The objective of a dose on the case's grid."""
        threshold, under, over = self.penalties().astype(np.float64)
        excess = dose_gy.ravel()[self.voxels] - threshold
        return float(np.sum(np.where(excess < 0, under, over) * excess**2))


def smoothing_at(rise_price: float, top_gy: float, beam_count: int) -> Smoothing:
    return Smoothing(rise_price, _KNEE * top_gy / beam_count, _ACROSS * rise_price / top_gy)


def less_background(penalties: Singles, background_gy: Singles) -> Singles:
    """The penalties of a dose that comes on top of this one."""
    lowered = penalties.copy()
    lowered[[0, *range(3, len(penalties), 2)]] -= background_gy
    return lowered


def penalty_terms(penalties: Singles, dose_gy: Singles) -> tuple[float, Singles, Singles]:
    """The value of a dose, and in each voxel its slope and its curvature."""
    excess = dose_gy - penalties[[0, *range(3, len(penalties), 2)]]
    weights = penalties[2::2] * (excess > 0)
    weights[0] += penalties[1] * (excess[0] <= 0)
    pulls = weights * excess
    value = float(np.sum(pulls * excess, dtype=np.float64))
    return value, 2 * pulls.sum(axis=0), 2 * weights.sum(axis=0)


def aimed_at(case: Case, intent: Intent, isocentre_mm: Point | None) -> tuple[Voxels, Point]:
    """The voxels of all targets; and the isocentre, which is their centroid unless it is given."""
    case = with_derived(case, intent.derived)
    by_targets = np.zeros(case.hu.size, dtype=np.float32)
    for region in intent.protocol.targets:
        target = case.structure(intent.structure_names[region.name])
        by_targets[target.voxels] = np.maximum(by_targets[target.voxels], target.filled)
    target_voxels = np.flatnonzero(by_targets).astype(np.int32)
    if not target_voxels.size:
        raise InputError("The targets are empty, so there is nothing to plan.")
    centroid_mm = case.grid.centroid_mm(target_voxels, by_targets[target_voxels].astype(np.float64))
    if isocentre_mm and dist(isocentre_mm, centroid_mm) > 200:
        raise InputError("The isocentre must lie within 200 mm of the targets' centroid.")
    return target_voxels, isocentre_mm or centroid_mm


def build_problem(
    case: Case,
    intent: Intent,
    *,
    sampled: bool = True,
    isocentre_mm: Point | None = None,
    out_of_plane: bool = False,
) -> Problem:
    """Every voxel, but for a fixed sample of bulky organs and of the remaining body.

    Beams `out_of_plane` may go anywhere, so the sample is then as fine in every slice.
    """
    case, protocol, grid = with_derived(case, intent.derived), intent.protocol, case.grid
    structures = {name: case.structure(own) for name, own in intent.structure_names.items()}
    target_voxels, isocentre_mm = aimed_at(case, intent, isocentre_mm)
    in_targets = Structure("targets", target_voxels).mask(grid)

    taken = np.zeros(case.hu.size, dtype=np.float32)
    parts = []
    for owner, objective in sorted(enumerate(protocol.objectives), key=lambda o: o[1].priority):
        structure = structures[objective.region]
        voxels, claimed = _claim(structure, taken)
        counts, role = np.ones(voxels.size), protocol.region(objective.region).role
        is_bulky = role is Role.PARALLEL and structure.volume_cc(grid) > BULKY_CC
        if sampled and (role is Role.BODY or is_bulky):
            chosen, counts = _sample(grid, voxels, in_targets, out_of_plane)
            voxels, claimed = voxels[chosen], claimed[chosen]
        shares = claimed * counts / (structure.filled.sum() or 1)
        parts.append((voxels, np.full(voxels.size, owner), shares, counts))
    voxels, owners, shares, counts = (np.concatenate(each) for each in zip(*parts, strict=True))

    # Slice by slice, the voxels read a few rows of a beam's table, which stay in the fastest cache.
    # Within a slice they are mixed, as neighbours along a ray would wait on each other's cell.
    slices, within = np.divmod(voxels, grid.shape[1] * grid.shape[2])
    order = np.argsort(slices + (within * _LATTICE[0]) % 1, kind="stable")
    return Problem(
        isocentre_mm=isocentre_mm,
        target_voxels=target_voxels,
        objectives=protocol.objectives,
        voxels=voxels[order],
        owners=owners[order].astype(np.int16),
        shares=shares[order].astype(np.float32),
        counts=counts[order].astype(np.float32),
    )


def _claim(structure: Structure, taken: Singles) -> tuple[Voxels, NDArray[np.float64]]:
    """Take as much of each voxel as the structure fills and earlier ones have left."""
    filled = structure.filled
    claimed = np.minimum(filled, 1 - taken[structure.voxels])
    kept = claimed > _SLIVER * filled.max(initial=0)
    taken[structure.voxels[kept]] += claimed[kept]
    return structure.voxels[kept], claimed[kept]


def _sample(
    grid: Grid, voxels: Voxels, in_targets: NDArray[np.bool_], out_of_plane: bool
) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Which of these voxels are in the sample, and how many voxels each stands for."""
    spacing_mm = np.array(grid.spacing_mm[::-1])
    index = np.array(np.unravel_index(voxels, grid.shape))
    target_slices = np.flatnonzero(in_targets.any(axis=(1, 2)))
    beyond = np.maximum(target_slices[0] - index[0], index[0] - target_slices[-1])
    in_beams = out_of_plane | (beyond * spacing_mm[0] <= _BEAMS_REACH_MM)
    sample_cc = np.where(in_beams, _IN_BEAMS_CC, _OUT_OF_BEAMS_CC)
    for reach_mm, stratum_cc in reversed(_BODY_STRATA):
        reach = np.maximum(np.round(reach_mm / spacing_mm), 1).astype(int)
        sample_cc[_dilated(in_targets, reach).ravel()[voxels]] = stratum_cc
    counts = np.maximum(sample_cc / grid.voxel_cc, 1)
    chosen = (_LATTICE @ index) % 1 < 1 / counts
    return chosen, counts[chosen]


def _dilated(mask: NDArray[np.bool_], reach: NDArray[np.int_]) -> NDArray[np.bool_]:
    box = []
    for axis, voxels in enumerate(reach):
        filled = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
        box.append(slice(max(filled[0] - voxels, 0), filled[-1] + voxels + 1))
    dilated = np.zeros_like(mask)
    dilated[tuple(box)] = maximum_filter(mask[tuple(box)], size=2 * reach + 1, mode="constant")
    return dilated
