"""A linac's photon beam, as the dose engine knows it."""

from dataclasses import dataclass
from itertools import pairwise
from math import isfinite

from optimizer.errors import InputError


@dataclass(frozen=True)
class Curve:
    """A function given by points: linear between them, constant beyond them."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.x) != len(self.y) or len(self.x) < 2:
            raise InputError("A machine's curve needs as many x as y, and at least two of each.")
        if not all(isfinite(value) for value in self.x + self.y) or min(self.y) < 0:
            raise InputError("A machine's curve must be finite and never negative.")
        if any(first >= second for first, second in pairwise(self.x)):
            raise InputError("A machine's curve must have its x in rising order.")


@dataclass(frozen=True)
class Machine:
    name: str
    description: str
    sad_mm: float
    hu_to_density: Curve
