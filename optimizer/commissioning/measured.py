"""A scan as a tank's file states it, before anything is known of its use for a fit."""

import re
from dataclasses import dataclass

from optimizer.commissioning.tank import Doubles
from optimizer.errors import InputError

CROSSPLANE, INPLANE = "crossplane", "inplane"
ELECTRONS = "it is of electrons, and only photon beams are planned here"
WEDGED = "it is of a wedged field"
DIAGONAL = "it runs along a diagonal"
NOT_RECTANGULAR = "its field is round, blocked or irregular"
NEITHER = "it is neither a depth dose nor a profile"
MOST_OFF_AXIS_MM = 2.0


def off_axis(distance_mm: float) -> str:
    return f"it runs {distance_mm:.3g} mm off the axis" if distance_mm > MOST_OFF_AXIS_MM else ""


@dataclass(frozen=True)
class Quality:
    """A photon beam's nominal energy and filter. None is what a file does not say."""

    energy_mv: float | None = None
    is_unflattened: bool | None = None

    @classmethod
    def parse(cls, text: str) -> "Quality":
        """As a user types it: `6`, `6 MV`, `10FFF`."""
        pattern = r"\s*x?(\d{1,3}(?:[.,]\d+)?)[\s-]*(?:mv|x)?[\s-]*(fff|unflattened)?\s*"
        if not (match := re.fullmatch(pattern, text, re.IGNORECASE)):
            raise InputError(f"“{text[:30]}” is no energy; write it as 6, or as 10FFF.")
        return cls(float(match[1].replace(",", ".")), bool(match[2]))

    def admits(self, other: "Quality") -> bool:
        energy, unflattened = other.energy_mv, other.is_unflattened
        return energy in (None, self.energy_mv) and unflattened in (None, self.is_unflattened)

    def __str__(self) -> str:
        energy = f"{self.energy_mv:g} MV" if self.energy_mv else ""
        return f"{energy} {'unflattened (FFF)' if self.is_unflattened else ''}".strip()


@dataclass(frozen=True, eq=False)
class MeasuredScan:
    file: str
    number: int
    """Its place in the file, from 1."""
    at_mm: Doubles
    """In the order of the file, and perhaps with repeats."""
    dose: Doubles
    depth_mm: float | None
    """A profile's; a depth dose has none."""
    direction: str
    """A profile's, where the file tells."""
    field_mm: tuple[float, ...]
    """One side or both, as stated; empty if it is not."""
    ssd_mm: float | None
    obstacle: str
    """A clause that says why its set-up is of no use; else empty."""
    quality: Quality = Quality()
    sad_mm: float | None = None
    linac: str = ""

    @property
    def source(self) -> str:
        return f"scan {self.number} of {self.file}"
