"""What was measured in a water tank. Fields are square, and sized at the isocentre."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optimizer.model.commissioning import LeftOut
from optimizer.model.machine import Curve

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
    ssd_mm: float
    direction: str = ""
    """A profile's, where it is known."""
    source: str = ""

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

    def edge_mm(self, sad_mm: float) -> float:
        """From the axis, in the plane of a profile."""
        return self.field_mm / 2 * (self.ssd_mm + (self.depth_mm or 0)) / sad_mm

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
    """Of the output factors; each scan has its own."""
    depth_doses: tuple[Scan, ...]
    profiles: tuple[Scan, ...]
    output_factors: tuple[OutputFactor, ...]

    @property
    def scans(self) -> tuple[Scan, ...]:
        return self.depth_doses + self.profiles


@dataclass(frozen=True, eq=False)
class BeamData:
    """What a clinic's files come to. None is what they do not hold."""

    tank: WaterTank
    hu_to_density: Curve | None
    energy_mv: float | None
    notes: tuple[str, ...]
    """On how the files were read."""
    gaps: tuple[str, ...]
    """On what they lack, which whoever plans with the machine should know."""
    left_out: tuple[LeftOut, ...]
