"""The volumes that a beam's rays are traced through."""

from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from optimizer.dose import ray_kernels
from optimizer.dose.geometry import Beam
from optimizer.model.case import Grid

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]

_EMPTY_VOXELS = 2
"""All round the matter, so that rays interpolate up to and past its surface."""
_DENSEST = 2.0
"""Metal scatters no more than this much water would; its own effects are not modelled."""


@dataclass(frozen=True)
class Fan:
    """The rays that a volume is traced along."""

    spacing_mm: float
    """Between them, at the isocentre plane."""
    step_mm: float
    """Between samples, along the beam's axis."""
    path_mm: float = 0.0
    """Over which a particle forgets what lay upstream. Zero for a plain integral."""


@dataclass(frozen=True, eq=False)
class Volume:
    values: Singles
    """Indexed [z, y, x], and zero beyond its box."""
    origin_mm: Doubles
    spacing_mm: Doubles

    @classmethod
    def around(cls, matter: NDArray[np.bool_], values: Singles, grid: Grid) -> "Volume":
        """The values in the box around the matter."""
        spans = [np.flatnonzero(matter.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        box = tuple(slice(span[0], span[-1] + 1) for span in spans)
        corner = np.array([span[0] for span in spans[::-1]]) - _EMPTY_VOXELS
        spacing_mm = np.array(grid.spacing_mm)
        padded = np.pad(values[box], _EMPTY_VOXELS)
        return cls(padded, grid.origin_mm + corner * spacing_mm, spacing_mm)

    def blurred(self, sigma_mm: float) -> "Volume":
        sigmas = sigma_mm / self.spacing_mm[::-1]
        values = gaussian_filter(self.values, sigmas, mode="constant", truncate=3)
        return Volume(values, self.origin_mm, self.spacing_mm)

    def blurred_coarsely(self, sigma_mm: float) -> "Volume":
        """On nodes a third of a sigma apart, in a box that is a sigma wider on each side."""
        values, origin_mm, step_mm = self.values, np.empty(3), sigma_mm / 3
        for axis in range(3):
            count, size_mm = values.shape[0], self.spacing_mm[2 - axis]
            half = ceil((count * size_mm / 2 + sigma_mm) / step_mm)
            nodes_mm = np.arange(-half, half + 1) * step_mm
            borders_mm = (np.arange(count + 1) - count / 2) * size_mm
            shares = np.diff(ndtr((borders_mm - nodes_mm[:, None]) / sigma_mm), axis=1)
            # Each pass puts its axis last, so three restore the order. BLAS would sum in an
            # order that depends on its threads.
            values = np.einsum("n...,mn->m...", values, shares.round(7).astype(np.float32))
            values = np.ascontiguousarray(np.moveaxis(values, 0, -1))
            origin_mm[2 - axis] = (count - 1) / 2 * size_mm + nodes_mm[0]
        return Volume(values, self.origin_mm + origin_mm, np.full(3, step_mm))

    def traced(self, beam: Beam, sad_mm: float, seen: Singles, fan: Fan) -> Singles:
        """At each projected point, what `ray_kernels.along_rays` finds."""
        axes = beam.axes
        source_mm = np.array(beam.isocentre_mm) + sad_mm * axes[2]
        size_mm = (np.array(self.values.shape[::-1]) - 1) * self.spacing_mm
        corners_mm = self.origin_mm + np.array(list(product((0, 1), repeat=3))) * size_mm
        return ray_kernels.along_rays(
            self.values,
            ((source_mm - self.origin_mm) / self.spacing_mm)[::-1].copy(),
            (axes / self.spacing_mm)[:, ::-1].copy(),
            (float(sad_mm), float(((source_mm - corners_mm) @ axes[2]).min())),
            (float(fan.spacing_mm), float(fan.step_mm), float(fan.path_mm)),
            seen,
        )


def less_than_water(density: Singles, matter: NDArray[np.bool_]) -> Singles:
    """One less the density: positive in lung and air, and negative in bone.

    It is zero outside and in the outermost voxels, which the skin cuts: the depth dose already
    holds the build-up there.
    """
    within = matter.copy()
    for axis in range(3):
        along = np.moveaxis(within, axis, 0)
        both = along[1:] & along[:-1]
        along[1:] &= both
        along[:-1] &= both
    lack = np.zeros_like(density)
    lack[within] = 1 - np.minimum(density[within], _DENSEST)
    return lack
