"""The dose in a structure as weighted points, from which every DVH and metric is read."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from optimizer.model.case import Grid, Structure
from optimizer.model.contours import Contours
from optimizer.model.dose import DoseGrid
from optimizer.model.metrics import Metric
from optimizer.model.outline import Doubles

_FEWEST_POINTS, _USUAL_POINTS, _MOST_POINTS = 2**13, 2**15, 2**17
_COARSE_CC = 0.05
"""What a point may stand for, until a structure has the most points."""
_FINE_CC = 0.001
"""What a point should stand for where the dose is highest, so that D0.03cc rests on thirty."""
_MOST_CORNERS = 2**13
_HOT_POINTS = 32
_CLOUD_POINTS = 2**10
_BLOCK_MM = 4.0
_HOT_BLOCKS = 96
_NEIGHBOURS = np.array(list(product((-1, 0, 1), repeat=3)))
_BLOCK_KEY = np.array([1, 2**20, 2**40])
"""Gives each block within two kilometres of the origin one integer."""
_PLASTIC = 1.324717957244746
"""The root of x³ = x + 1. Multiples of its inverse powers fill a square evenly, with no rows."""


@dataclass(frozen=True, eq=False)
class Samples:
    points_mm: Doubles
    volumes_cc: Doubles
    """What each point stands for. Zero for one that only probes for the highest or lowest dose."""
    doses_gy: Doubles
    """Zero where it is not known, which makes every metric a lower bound."""
    known: NDArray[np.bool_]

    @classmethod
    def at(cls, points_mm: Doubles, volume_cc: float | Doubles, dose: DoseGrid) -> "Samples":
        return cls(points_mm, np.full(len(points_mm), volume_cc), *dose.sample(points_mm))

    def __add__(self, other: "Samples") -> "Samples":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Samples(*(np.concatenate(pair) for pair in pairs))

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "Samples":
        return Samples(*(array[chosen] for array in vars(self).values()))

    @property
    def volume_cc(self) -> float:
        return float(self.volumes_cc.sum())

    @property
    def uncovered_pct(self) -> float:
        return 100 * (float(self.volumes_cc[~self.known].sum()) / self.volume_cc)

    def value(self, metric: str, prescription_gy: float | None = None) -> float:
        return Metric.parse(metric).value(self.doses_gy, self.volumes_cc, prescription_gy)


def sample_structure(structure: Structure, grid: Grid, dose: DoseGrid) -> Samples:
    """By its contours where it has them, and otherwise at the centres of its voxels."""
    if structure.contours:
        return sample_contours(structure.contours, dose)
    voxels = structure.voxels
    points_mm, volumes_cc = grid.centres_mm(voxels), structure.filled * grid.voxel_cc
    if not dose.is_on(grid):
        return Samples.at(points_mm, volumes_cc, dose)
    known = np.full(voxels.size, True) if dose.covered is None else dose.covered.ravel()[voxels]
    doses_gy = np.where(known, dose.dose_gy.ravel()[voxels], 0).astype(np.float64)
    return Samples(points_mm, volumes_cc, doses_gy, known)


def sample_contours(contours: Contours, dose: DoseGrid, offset: float = 0.5) -> Samples:
    """The interpolated dose in contours that have a volume. `offset`, in (0, 1), moves the points.

    However small a structure is, it gets thousands of points, all of them inside it.
    """
    least = np.clip(np.ceil(contours.volume_cc / _FINE_CC), _FEWEST_POINTS, _USUAL_POINTS)
    count = int(np.clip(contours.volume_cc / _COARSE_CC, least, _MOST_POINTS))
    point_cc = contours.volume_cc / count
    spread = Samples.at(contours.spread(even_points(count, offset)), point_cc, dose)
    hot_gy = np.partition(spread.doses_gy, -_HOT_POINTS)[-_HOT_POINTS]
    probes = Samples.at(_probes_mm(contours, dose, hot_gy), 0, dose)
    probes = probes[probes.known]
    if point_cc > _FINE_CC:
        spread = _refined(spread, _hot_blocks(spread + probes), contours, dose, offset)
    found = spread + probes
    return found + _near_extremes(found, contours, dose)


def even_points(count: int, offset: float = 0.5) -> Doubles:
    """(count, 3) points that fill the unit cube evenly. The first coordinate ascends.

    No two share a coordinate, so a gradient along an axis puts no steps into a DVH.
    """
    nth = np.arange(count) + offset
    return np.column_stack([nth / count, nth / _PLASTIC % 1, nth / _PLASTIC**2 % 1])


def lies_in(structure: Structure, grid: Grid, points_mm: Doubles) -> NDArray[np.bool_]:
    if structure.contours:
        return structure.contours.contains(points_mm)
    index = np.rint((points_mm - grid.origin_mm) / grid.spacing_mm).astype(np.intp)[:, ::-1]
    inside = np.asarray(((index >= 0) & (index < grid.shape)).all(axis=1))
    inside[inside] = structure.mask(grid)[tuple(index[inside].T)]
    return inside


def _probes_mm(contours: Contours, dose: DoseGrid, hot_gy: float) -> Doubles:
    """Where an interpolated dose has its extremes: on the surface, and at the nodes."""
    corners_mm = contours.corners_mm()
    corners_mm = corners_mm[:: len(corners_mm) // _MOST_CORNERS + 1]
    x, y, z = (
        slice(*np.searchsorted(axis_mm, bounds_mm))
        for axis_mm, bounds_mm in zip(dose.axes_mm, contours.bounds_mm.T, strict=True)
    )
    k, j, i = np.nonzero(dose.dose_gy[z, y, x] > hot_gy)
    nodes_mm = np.column_stack([dose.x_mm[x][i], dose.y_mm[y][j], dose.z_mm[z][k]])
    return np.concatenate([corners_mm, nodes_mm[contours.contains(nodes_mm)]])


def _near_extremes(samples: Samples, contours: Contours, dose: DoseGrid) -> Samples:
    """Probes close around the hottest and coldest point: the extreme may lie between corners."""
    centres_mm = samples.points_mm[[samples.doses_gy.argmax(), samples.doses_gy.argmin()]]
    cloud_mm = (even_points(_CLOUD_POINTS) - 0.5) * _BLOCK_MM
    points_mm = (centres_mm[:, np.newaxis] + cloud_mm).reshape(-1, 3)
    probes = Samples.at(points_mm[contours.contains(points_mm)], 0, dose)
    return probes[probes.known]


def _blocks(points_mm: Doubles) -> NDArray[np.int64]:
    return np.floor(points_mm / _BLOCK_MM).astype(np.int64)


def _hot_blocks(samples: Samples) -> NDArray[np.int64]:
    """The small cubes that hold the hottest points, and their neighbours."""
    hottest = np.argpartition(samples.doses_gy, -_FEWEST_POINTS // 2)[-_FEWEST_POINTS // 2 :]
    blocks = _blocks(samples.points_mm[hottest[np.argsort(-samples.doses_gy[hottest])]])
    firsts = np.sort(np.unique(blocks @ _BLOCK_KEY, return_index=True)[1])[:_HOT_BLOCKS]
    around = (blocks[firsts, np.newaxis] + _NEIGHBOURS).reshape(-1, 3)
    return np.asarray(around[np.unique(around @ _BLOCK_KEY, return_index=True)[1]])


def _refined(
    spread: Samples, blocks: NDArray[np.int64], contours: Contours, dose: DoseGrid, offset: float
) -> Samples:
    """With finer points in these blocks, and the same volume in all."""
    coarse = spread[~np.isin(_blocks(spread.points_mm) @ _BLOCK_KEY, blocks @ _BLOCK_KEY)]
    each = round(_BLOCK_MM**3 / 1000 / _FINE_CC)
    units = even_points(each * len(blocks), offset)
    nth, units[:, 0] = np.divmod(units[:, 0] * len(blocks), 1)
    points_mm = (blocks[nth.astype(np.intp)] + units) * _BLOCK_MM
    both = coarse + Samples.at(points_mm[contours.contains(points_mm)], _FINE_CC, dose)
    if not both.volume_cc:
        return spread
    both.volumes_cc[:] *= spread.volume_cc / both.volume_cc
    return both
