"""What was measured in a water tank. Fields are square, and sized at the isocentre."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]

_SLOPE_SPAN_MM = 3.0
"""Slopes are taken over this, so that the noise of a finely stepped scan does not count as one."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A depth dose on the axis, or a profile across it."""

    field_mm: float
    depth_mm: float | None
    """A profile's; a depth dose has none."""
    at_mm: Doubles
    """Rising: depths, or distances from the axis in the plane of the profile."""
    dose: Doubles
    """In any unit."""

    @property
    def is_profile(self) -> bool:
        return self.depth_mm is not None

    @property
    def reference_mm(self) -> float:
        """Where the relative dose is 1: on the axis, or at the maximum."""
        return 0.0 if self.is_profile else float(self.at_mm[self.dose.argmax()])

    @property
    def relative_dose(self) -> Doubles:
        return self.dose / float(np.interp(self.reference_mm, self.at_mm, self.dose))

    @property
    def slopes_per_mm(self) -> Doubles:
        """Of the relative dose, without their sign."""
        ends_mm = self.at_mm + np.array([[-0.5], [0.5]]) * _SLOPE_SPAN_MM
        ends_mm = ends_mm.clip(self.at_mm[0], self.at_mm[-1])
        before, after = np.interp(ends_mm, self.at_mm, self.relative_dose)
        return np.asarray(np.abs(after - before) / (ends_mm[1] - ends_mm[0]))

    @property
    def reference_dose(self) -> Doubles:
        """What a difference is a share of: the dose on the axis, or the local one in depth."""
        return np.ones_like(self.dose) if self.is_profile else self.relative_dose

    def points_mm(self, at_mm: Doubles) -> Doubles:
        """(n, 2): the distance from the axis and the depth of these places along the scan."""
        if self.depth_mm is None:
            return np.column_stack([np.zeros_like(at_mm), at_mm])
        return np.column_stack([at_mm, np.full_like(at_mm, self.depth_mm)])


@dataclass(frozen=True)
class OutputFactor:
    field_mm: float
    depth_mm: float
    factor: float
    """The dose on the axis, relative to that of the reference field at the same depth."""


@dataclass(frozen=True, eq=False)
class WaterTank:
    sad_mm: float
    ssd_mm: float
    depth_doses: tuple[Scan, ...]
    profiles: tuple[Scan, ...]
    output_factors: tuple[OutputFactor, ...]

    @property
    def scans(self) -> tuple[Scan, ...]:
        return self.depth_doses + self.profiles
