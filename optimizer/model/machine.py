"""A linac's photon beam, as the dose engine knows it."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import erf, exp, isfinite, pi, sqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optimizer.errors import InputError
from optimizer.model.collimator import Calibration, Clearance, Collimator

REFERENCE_FIELD_MM = 100.0
FIELD_RANGE_MM = (5.0, 400.0)
"""The side of an open field, at the isocentre."""
SAD_RANGE_MM = (600.0, 2000.0)
PENUMBRA_SIGMA_RANGE_MM = (0.5, 8.0)
SCATTER_SIGMA_RANGE_MM = (12.0, 200.0)
"""The engine interpolates scatter between nodes, which a narrower Gaussian would slip through."""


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

    def __call__(self, x: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.interp(np.asarray(x, dtype=np.float64), self.x, self.y))


@dataclass(frozen=True)
class KernelPart:
    """A lateral shape, the same at every depth, and its weight against radiological depth."""

    scatter_shares: tuple[float, float]
    """How much of each of the machine's two scatter Gaussians the shape holds."""
    by_depth_mm: Curve

    def __post_init__(self) -> None:
        if not all(isfinite(share) and share >= 0 for share in self.scatter_shares):
            raise InputError("A machine's scatter shares must be finite and never negative.")


@dataclass(frozen=True)
class Machine:
    """A pencil kernel of three Gaussians in two parts. Widths are at the isocentre plane."""

    name: str
    description: str
    sad_mm: float
    penumbra_sigma_mm: float
    scatter_sigmas_mm: tuple[float, float]
    primary: KernelPart
    """Holds the whole penumbra Gaussian, besides its scatter shares."""
    scatter: KernelPart
    off_axis: Curve
    """The open beam's fluence against the radius in mm."""
    hu_to_density: Curve
    """Electron density relative to water."""
    collimator: Collimator = field(default_factory=Collimator)
    calibration: Calibration = field(default_factory=Calibration)
    clearance: Clearance = field(default_factory=Clearance)

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("A machine needs a name.")
        check_range("A machine's source-axis distance", self.sad_mm, SAD_RANGE_MM)
        check_range("A machine's penumbra sigma", self.penumbra_sigma_mm, PENUMBRA_SIGMA_RANGE_MM)
        for sigma_mm in self.scatter_sigmas_mm:
            check_range("A machine's scatter sigma", sigma_mm, SCATTER_SIGMA_RANGE_MM)
        if max(self.primary.by_depth_mm.y) <= 0 or min(self.off_axis.y) <= 0:
            raise InputError(
                "A machine's primary depth dose and off-axis fluence must be positive."
            )

    @property
    def is_unflattened(self) -> bool:
        """With a flattening filter the fluence holds or rises off the axis; without, it falls."""
        return bool(self.off_axis(100.0) < 0.9 * self.off_axis(0.0))

    @property
    def field_size_gains(self) -> tuple[float, float]:
        """For each part, d ln(dose on the axis) / d ln(field size) at the reference field.

        Scatter has its range in the patient, not at the isocentre plane, so a point farther from
        the source lies in a larger field and gets more of it. The engine corrects for that to first
        order with these slopes.
        """
        doses, slopes = [], []
        for sigma_mm in (self.penumbra_sigma_mm, *self.scatter_sigmas_mm):
            edge = REFERENCE_FIELD_MM / (2 * sqrt(2) * sigma_mm)
            doses.append(erf(edge) ** 2)
            slopes.append(4 / sqrt(pi) * erf(edge) * edge * exp(-(edge**2)))
        shares = np.array([(1, *self.primary.scatter_shares), (0, *self.scatter.scatter_shares)])
        primary, scatter = (shares @ slopes / np.maximum(shares @ doses, 1e-12)).tolist()
        return primary, scatter


def check_range(what: str, value_mm: float, range_mm: tuple[float, float]) -> None:
    least, most = range_mm
    if not least <= value_mm <= most:
        raise InputError(f"{what} must be from {least:g} to {most:g} mm, not {value_mm:g}.")
