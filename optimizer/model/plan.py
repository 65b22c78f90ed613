"""A finished plan."""

from dataclasses import dataclass
from enum import StrEnum
from math import sqrt
from statistics import fmean, stdev

import numpy as np
from numpy.typing import NDArray

from optimizer.model.aim import Sparing
from optimizer.model.assessment import Assessment
from optimizer.model.case import Grid, Point
from optimizer.model.delivery import DeliverySummary, Field, SequencingCost
from optimizer.model.direction import Direction, DirectionMap, Directions, paired
from optimizer.model.dose_model import DOSE_MODEL, DoseModel


class SolverStop(StrEnum):
    """Why a fluence optimization ended."""

    CONVERGED = "converged"
    CUT_OFF = "cut_off"
    """It could no longer beat the value that it had to beat. Its value is an upper bound."""
    ITERATION_LIMIT = "iteration_limit"


class SearchStop(StrEnum):
    """Why a search ended."""

    COMPLETED = "completed"
    BUDGET = "budget"
    TIME_LIMIT = "time_limit"
    CANCELLED = "cancelled"

    @property
    def is_unfinished(self) -> bool:
        """Whether the clock or a person stopped it, so that a repeat may give another plan."""
        return self in (SearchStop.TIME_LIMIT, SearchStop.CANCELLED)


@dataclass(frozen=True)
class RobustDecrease:
    """The decrease against equispaced beams, with both re-optimized at shifted isocentres."""

    shifts_pct: tuple[float, ...]

    @property
    def mean_pct(self) -> float:
        return fmean(self.shifts_pct)

    @property
    def range_pct(self) -> tuple[float, float]:
        return min(self.shifts_pct), max(self.shifts_pct)

    @property
    def standard_error_pct(self) -> float:
        return stdev(self.shifts_pct) / sqrt(len(self.shifts_pct))

    @property
    def is_clear_gain(self) -> bool:
        return self.mean_pct > 0 and self.mean_pct >= 2 * self.standard_error_pct


@dataclass(frozen=True)
class Timing:
    """Wall times in seconds."""

    search_s: float
    """From the loaded case to the final fluence, beam set-up included."""
    dose_s: float
    """The whole-body dose and its assessment."""
    robust_s: float


@dataclass(frozen=True)
class Plan:
    strategy: str
    gantry_deg: tuple[float, ...]
    """In [0, 360), ascending."""
    isocentre_mm: Point
    fmo_value: float
    """The penalty; or, on an aim, the organs' dose in Gy, averaged by their priorities."""
    equispaced_value: float
    """The FMO value of as many equispaced beams, on the same objective."""
    robust: RobustDecrease | None
    """None only where the run was cancelled before the check."""
    evaluations: int
    """Distinct beam sets that the search scored."""
    solver_stop: SolverStop
    search_stop: SearchStop
    timing: Timing
    assessment: Assessment
    sparing: Sparing | None = None
    """Only a plan on an aim has it."""
    delivery: DeliverySummary | None = None
    """Only a plan with leaves has it."""
    sequencing_costs: tuple[SequencingCost, ...] = ()
    """Of smoothing, leaves and leakage together, for the targets and the organs."""
    dose_model: DoseModel = DOSE_MODEL
    couch_deg: tuple[float, ...] = ()
    """In [0, 360), one for each gantry angle. Left out, all are 0."""
    direction_map: DirectionMap | None = None
    """Only the non-coplanar search's plan has it."""
    objections: tuple[str, ...] = ()
    """A clause for each turned beam that is not to be trusted. Such a plan is never a gain."""

    def __post_init__(self) -> None:
        if self.is_coplanar:
            object.__setattr__(self, "couch_deg", (0.0,) * len(self.gantry_deg))

    @property
    def directions(self) -> Directions:
        return paired(self.gantry_deg, self.couch_deg)

    @property
    def is_coplanar(self) -> bool:
        """Whether the couch stays at 0."""
        return not any(self.couch_deg)

    @property
    def decrease_pct(self) -> float:
        return decrease_pct(self.equispaced_value, self.fmo_value)


def decrease_pct(baseline: float, value: float) -> float:
    """How far `value` lies below `baseline`; zero where the baseline leaves nothing to gain."""
    return 100 * (baseline - value) / baseline if baseline > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Fluence:
    """One beam's beamlet weights on the isocentre plane.

    Rows run along v (toward the gantry) and columns along u (the patient's left at gantry 0).
    `weights[r, c]` is centred at u = (first_column + c) · beamlet_mm, and likewise in v. The firsts
    are whole numbers, or halves where the beamlets' edges lie on the axis, as the leaves' do.
    """

    gantry_deg: float
    beamlet_mm: float
    first_row: float
    first_column: float
    weights: NDArray[np.float32]
    couch_deg: float = 0.0

    @property
    def direction(self) -> Direction:
        return Direction(self.gantry_deg, self.couch_deg)

    @property
    def reach_mm(self) -> float:
        """From the beam's axis to the centre of its farthest row or column."""
        firsts = np.array([self.first_row, self.first_column])
        return float(np.abs([firsts, firsts + self.weights.shape - 1]).max() * self.beamlet_mm)


@dataclass(frozen=True, eq=False)
class PlanDose:
    """A plan's arrays: the fluences, and the dose that they give on the case's grid."""

    fluences: tuple[Fluence, ...]
    grid: Grid
    dose_gy: NDArray[np.float32]
    """Zero outside the body."""
    fields: tuple[Field, ...] = ()
    """The leaves that give the fluences. An ideal plan has none."""


Delivery = PlanDose
"""Its name in release 0.1.0, which scripts may use."""
