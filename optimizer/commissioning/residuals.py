"""A machine against water-tank data, through the engine that makes the plans."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from numpy.typing import NDArray

from optimizer.commissioning.tank import Doubles, OutputFactor, Scan, WaterTank
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.commissioning import FARTHEST_MM, TOLERANCE_MM, TOLERANCE_PCT
from optimizer.model.machine import REFERENCE_FIELD_MM, Curve, Machine
from optimizer.wording import listing

_SEARCH_STEP_MM = 0.1
_BOX_DEPTH_MM = 1000


class WaterBox:
    """Water below a flat surface, under a beam from above."""

    def __init__(self, machine: Machine, ssd_mm: float) -> None:
        # Thin layers keep the surface sharp. Sideways nothing changes, so few voxels will do.
        grid = Grid((3, _BOX_DEPTH_MM, 3), (1000.0, 1.0, 1000.0), (-1000.0, 0.5, -1000.0))
        water = Structure.from_mask(BODY, np.ones(grid.shape, dtype=np.bool_))
        case = Case("water", grid, np.zeros(grid.shape, dtype=np.int16), water, ())
        # A scanner's table need not put water at exactly 0 HU.
        all_water = Curve((0.0, 1.0), (1.0, 1.0))
        self._engine = DoseEngine(case, replace(machine, hu_to_density=all_water))
        self._beam = Beam(0.0, (0.0, machine.sad_mm - ssd_mm, 0.0))

    def dose(self, field_mm: float, points_mm: Doubles) -> Doubles:
        """`points_mm` has the columns distance from the axis and depth. Air gets none."""
        rows_mm = as_rows(np.pad(points_mm, ((0, 0), (0, 1))))
        dose = self._engine.open_field(self._beam, field_mm, rows_mm)
        return np.where(points_mm[:, 1] >= 0, dose, 0).astype(np.float64)


@dataclass(frozen=True, eq=False)
class ScanResidual:
    scan: Scan
    computed: Doubles
    """The relative dose at each of the scan's points."""
    distance_mm: Doubles
    """From each point to where the computed curve has the measured dose."""

    @property
    def difference_pct(self) -> Doubles:
        return 100 * (self.computed - self.scan.relative_dose) / self.scan.reference_dose

    @property
    def is_steep(self) -> NDArray[np.bool_]:
        """In the penumbra or the build-up: where the distance is the milder of the two tests."""
        is_steep = 100 * self.scan.slopes_per_mm > TOLERANCE_PCT / TOLERANCE_MM
        return is_steep & (self.scan.is_profile | (self.scan.at_mm < self.scan.reference_mm))

    @property
    def fails(self) -> NDArray[np.bool_]:
        is_near = self.is_steep & (self.distance_mm <= TOLERANCE_MM)
        return (np.abs(self.difference_pct) > TOLERANCE_PCT) & ~is_near

    @property
    def worst_pct(self) -> float:
        """With its sign, among the points that are not steep."""
        return max(self.difference_pct[~self.is_steep].tolist(), key=abs, default=0.0)

    @property
    def worst_mm(self) -> float:
        """Among the steep points that miss the tolerance in dose."""
        is_off = np.abs(self.difference_pct) > TOLERANCE_PCT
        return float(self.distance_mm[self.is_steep & is_off].max(initial=0))


@dataclass(frozen=True)
class OutputResidual:
    output: OutputFactor
    computed: float

    @property
    def difference_pct(self) -> float:
        return 100 * (self.computed / self.output.factor - 1)

    @property
    def fails(self) -> bool:
        return abs(self.difference_pct) > TOLERANCE_PCT


@dataclass(frozen=True, eq=False)
class Residuals:
    depth_doses: tuple[ScanResidual, ...]
    profiles: tuple[ScanResidual, ...]
    output_factors: tuple[OutputResidual, ...]

    @property
    def misses(self) -> str:
        """In words, such as "2 of 9 profiles"; empty where all is within the tolerances."""
        kinds = (
            ("depth doses", [each.fails.any() for each in self.depth_doses]),
            ("profiles", [each.fails.any() for each in self.profiles]),
            ("output factors", [each.fails for each in self.output_factors]),
        )
        return listing(
            f"{sum(fails)} of {len(fails)} {kind}" for kind, fails in kinds if any(fails)
        )


def find_residuals(machine: Machine, tank: WaterTank) -> Residuals:
    ssds_mm = {tank.ssd_mm, *(scan.ssd_mm for scan in tank.scans)}
    boxes = {ssd_mm: WaterBox(machine, ssd_mm) for ssd_mm in ssds_mm}
    return Residuals(
        tuple(_scan_residual(boxes[scan.ssd_mm], scan) for scan in tank.depth_doses),
        tuple(_scan_residual(boxes[scan.ssd_mm], scan) for scan in tank.profiles),
        tuple(_output_residual(boxes[tank.ssd_mm], output) for output in tank.output_factors),
    )


def _scan_residual(box: WaterBox, scan: Scan) -> ScanResidual:
    steps = ceil(FARTHEST_MM / _SEARCH_STEP_MM)
    shifts_mm = np.arange(-steps, steps + 1) * _SEARCH_STEP_MM
    at_mm = np.append(scan.at_mm[:, None] + shifts_mm, scan.reference_mm)
    dose = box.dose(scan.field_mm, scan.points_mm(at_mm))
    nearby = dose[:-1].reshape(-1, shifts_mm.size) / dose[-1]
    above = nearby - scan.relative_dose[:, None]
    crosses = np.diff(above > 0, axis=1)
    share = above[:, :-1] / np.where(crosses, -np.diff(above, axis=1), 1)
    # As it is shown, so that a distance of 2.0 mm never fails.
    away_mm = np.abs(shifts_mm[:-1] + share * _SEARCH_STEP_MM).round(1)
    return ScanResidual(scan, nearby[:, steps], np.where(crosses, away_mm, FARTHEST_MM).min(axis=1))


def _output_residual(box: WaterBox, output: OutputFactor) -> OutputResidual:
    point_mm = np.array([[0, output.depth_mm]])
    ratio = box.dose(output.field_mm, point_mm) / box.dose(REFERENCE_FIELD_MM, point_mm)
    return OutputResidual(output, ratio.item())
