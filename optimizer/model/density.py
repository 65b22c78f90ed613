"""What a voxel is made of, where the CT's mean over it does not tell."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError

MAX_DENSITY = 25.0
"""No material is so many times as dense as water."""
METAL_HU = 2900
"""Above bone, and just under where scanners of 12 bits saturate."""


@dataclass(frozen=True)
class Density:
    """A user's word on what a structure is made of."""

    structure: str
    relative_electron_density: float | None
    """To water. None lifts the structure set's override, so that the CT counts."""

    def __post_init__(self) -> None:
        if self.relative_electron_density is not None:
            check_density(self.structure, self.relative_electron_density)

    @classmethod
    def from_text(cls, text: str) -> "Density":
        """From `NAME=1.0`, or `NAME=CT` for the CT's own."""
        name, _, value = (part.strip() for part in text.rpartition("="))
        if name:
            with suppress(ValueError):
                density = None if value.casefold() == "ct" else float(value.replace(",", "."))
                return cls(name, density)
        raise InputError(f"'{text}' is not a structure and a density like Gas=1.0, or Gas=CT.")


@dataclass(frozen=True, eq=False)
class MetalPixels:
    """The scan's pixels of `METAL_HU` or more, which a voxel's mean hides."""

    voxels: NDArray[np.int32]
    """Flat indices into the case's grid, strictly increasing."""
    fractions: NDArray[np.float32]
    """The share of each voxel that those pixels fill."""
    hu: NDArray[np.int16]
    """Their mean in each voxel."""


def metal_channels(hu: NDArray[np.floating]) -> tuple[NDArray[np.float32], ...]:
    """Two images whose means over a voxel give its `MetalPixels`; none if there is no metal."""
    is_metal = hu >= METAL_HU
    if not is_metal.any():
        return ()
    return is_metal.astype(np.float32), np.where(is_metal, hu, 0).astype(np.float32)


def check_density(what: str, density: float) -> None:
    if not 0 <= density <= MAX_DENSITY:
        raise InputError(
            f"The density of {what} must be from 0 to {MAX_DENSITY:g}, not {density:g}: it is the "
            "electron density relative to water, and not HU."
        )
