"""How a linac gives a plan: fields of leaves, jaws and monitor units (MU)."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import FieldError, InputError
from optimizer.model.direction import Direction

MOST_SEGMENTS = 100


class Technique(StrEnum):
    IDEAL = "ideal"
    """The optimizer's fluence as it is, with no leaves."""
    SLIDING_WINDOW = "sliding-window"
    STEP_AND_SHOOT = "step-and-shoot"


@dataclass(frozen=True, eq=False)
class Field:
    """One DICOM beam. A beam that is too wide for the leaves is several fields at one angle.

    Positions are nominal, in mm at the isocentre plane, in the collimator's frame of IEC 61217:
    at a collimator angle of 0, X is a fluence's u and Y its v. Between two control points all
    move linearly with the meterset. A segment of step and shoot is two points of one shape, and
    a static field is one segment.
    """

    gantry_deg: float
    collimator_deg: float
    technique: Technique
    mu: float
    """For one fraction."""
    dose_rate_mu_min: float
    meterset_weights: NDArray[np.float64]
    """(control points,): cumulative, from 0 to 1."""
    leaves_mm: NDArray[np.float64] | None
    """(control points, 2, pairs): banks X1 and X2, from the pair of lowest Y. None is no MLC."""
    jaws_mm: NDArray[np.float64]
    """(control points, 2, 2): X1 and X2, then Y1 and Y2."""
    couch_deg: float = 0.0

    def __post_init__(self) -> None:
        weights, leaves_mm, jaws_mm = self.meterset_weights, self.leaves_mm, self.jaws_mm
        count = weights.size
        if not (0 <= self.mu < np.inf and 0 < self.dose_rate_mu_min < np.inf):
            raise InputError("A field's MU must not be negative, and it needs a dose rate.")
        if count < 2 or weights[0] != 0 or weights[-1] != 1 or not (np.diff(weights) >= 0).all():
            raise InputError("A field's meterset weights must rise from 0 to 1.")
        if jaws_mm.shape != (count, 2, 2) or not (np.diff(jaws_mm) >= 0).all():
            raise InputError("A field needs four jaws at each control point, and none crossed.")
        if leaves_mm is not None and (
            leaves_mm.shape[:-1] != (count, 2) or not np.isfinite(leaves_mm).all()
        ):
            raise InputError("A field needs both banks of leaves at each control point.")

    @property
    def direction(self) -> Direction:
        return Direction(self.gantry_deg, self.couch_deg)

    @property
    def control_points(self) -> int:
        return self.meterset_weights.size


@dataclass(frozen=True)
class SegmentLimits:
    """For step and shoot."""

    segments: int = 15
    """The most for one beam, over all its fields."""
    least_mu: float = 2.0
    """For one fraction. A linac's output is unsteady over its first MU."""
    least_area_mm2: float = 200.0

    def __post_init__(self) -> None:
        if not 1 <= self.segments <= MOST_SEGMENTS:
            raise FieldError(f"A beam may have 1 to {MOST_SEGMENTS} segments.", "segments")
        if not 0 <= self.least_mu <= 50:
            raise FieldError("A segment's least MU must be from 0 to 50.", "least_mu")
        if not 0 <= self.least_area_mm2 <= 10_000:
            raise FieldError(
                "A segment's least area must be from 0 to 10000 mm².", "least_area_mm2"
            )


@dataclass(frozen=True)
class Sequencing:
    """How a comparison's fluences become leaves."""

    technique: Technique
    fractions: int
    limits: SegmentLimits


@dataclass(frozen=True)
class SequencingCost:
    """One metric of a plan with leaves, and of the same angles planned with an ideal fluence."""

    structure: str
    metric: str
    ideal_gy: float
    leaves_gy: float


@dataclass(frozen=True)
class DeliverySummary:
    """What one fraction asks of the linac, over all fields."""

    technique: Technique
    fractions: int
    mu: float
    control_points: int
    beam_on_s: float
    """At each field's dose rate, without the pauses between segments and fields."""
    complexity: float
    """The modulation complexity score (McNiven 2010): 1 for open rectangles, less if modulated."""
    couch_moves: int = 0
    """From 0°, where the patient is set up, to the last beam."""
    couch_s: float = 0.0

    @property
    def total_s(self) -> float:
        """The beam-on time and the couch's moves."""
        return self.beam_on_s + self.couch_s
