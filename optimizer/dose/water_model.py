"""The engine's model in closed form, for open fields in water.

The engine reads dose from table cells, in steps that a least-squares fit cannot differentiate.
"""

from functools import lru_cache
from math import sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

from optimizer.dose.aperture import Aperture
from optimizer.model.machine import Curve, Machine

Doubles = NDArray[np.float64]


class WaterModel:
    def __init__(self, sad_mm: float, ssd_mm: float, places_mm: Doubles) -> None:
        """`places_mm` has the columns field size, distance from the axis and depth."""
        fields_mm, x_mm, depths_mm = places_mm.T
        self._distance = (ssd_mm + depths_mm) / sad_mm
        self._path_mm = depths_mm * np.hypot(1, x_mm / (ssd_mm + depths_mm))
        u_mm = np.abs(x_mm) / self._distance
        self._fields = []
        for field_mm in np.unique(fields_mm).tolist():
            members = np.flatnonzero(fields_mm == field_mm)
            aperture = Aperture.square(field_mm)
            edges_mm = np.linspace(-field_mm / 2, field_mm / 2, aperture.is_open.shape[0] + 1)
            self._fields.append((members, *np.unique(u_mm[members], return_inverse=True), edges_mm))
        # A fit varies one number at a time, and most leave the lateral shapes as they are.
        self._blurs = lru_cache(maxsize=8)(self._find_blurs)
        self._shape = lru_cache(maxsize=8)(self._find_shape)

    def dose(self, machine: Machine) -> Doubles:
        sigmas_mm = (machine.penumbra_sigma_mm, *machine.scatter_sigmas_mm)
        sharp, *wide = (self._shape(sigma_mm, machine.off_axis) for sigma_mm in sigmas_mm)
        dose: Doubles = np.zeros_like(sharp)
        parts = (machine.primary, machine.scatter)
        for part, own, gain in zip(parts, (sharp, 0), machine.field_size_gains, strict=True):
            lateral = own + np.dot(part.scatter_shares, wide)
            dose += part.by_depth_mm(self._path_mm) * lateral * (1 + gain * (self._distance - 1))
        dose /= self._distance**2
        return dose

    def _find_shape(self, sigma_mm: float, off_axis: Curve) -> Doubles:
        """At each place, its field's fluence blurred by one Gaussian."""
        shape: Doubles = np.empty_like(self._distance)
        for field, blur in zip(self._fields, self._blurs(sigma_mm), strict=True):
            members, _, repeats, edges_mm = field
            centres_mm = (edges_mm[:-1] + edges_mm[1:]) / 2
            fluence = off_axis(np.hypot(centres_mm, centres_mm[:, None]))
            shape[members] = (blur[1:] @ (fluence @ blur[0]))[repeats]
        return shape

    def _find_blurs(self, sigma_mm: float) -> list[Doubles]:
        """For each field, (1 + places, beamlets). The first row is for the axis."""
        return [
            np.diff(erf((edges_mm - np.append(0, u_mm)[:, None]) / (sqrt(2) * sigma_mm))) / 2
            for _, u_mm, _, edges_mm in self._fields
        ]
