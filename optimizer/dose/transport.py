"""How the pencil kernel widens where electrons and scattered photons cross less than water.

Ranges grow as density falls (O'Connor's theorem), so each kind of particle has a stretch: how many
times farther it has spread than it would have in water. A stretched kernel is then written as a
mixture of the few shapes that the operator blurs a fluence with, and only the mixture changes from
point to point.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import erf

from optimizer.model.machine import Machine

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]

HALO_SIGMAS_MM = (6.0, 14.0)
"""The two shapes that a point in or behind lung has besides the machine's own."""
_BUILD_UP_6_MV_MM = 15.0
_HALF_SIDES_MM = np.geomspace(2.5, 100.0, 25)
"""Of the square fields on whose axis a mixture should give the stretched kernel's dose."""
_STRETCH_STEP = 0.125
_ELECTRON_STRETCHES = np.arange(1, 13, _STRETCH_STEP)
_SCATTER_STRETCHES = np.arange(0.5, 6, _STRETCH_STEP)
_LIKE_WATER = (1.125, 1.5)
"""Between these stretches the electrons' halo fades in. Fat has none, which saves its cost."""


@dataclass(frozen=True)
class Transport:
    """In water, at 6 MV. `benchmarks.lung.fit` fits them, on phantoms that are not reported."""

    electron_sigmas_mm: tuple[float, float] = (0.86, 3.91)
    wide_share: float = 0.34
    """Of the electrons' dose, in the second Gaussian."""
    electron_path_mm: float = 2.34
    """Forward: the depth over which they forget the density upstream."""
    electron_blur_mm: float = 1.26
    """Sideways: the sigma over which they feel the density beside a ray."""
    scatter_path_mm: float = 12.67
    scatter_blur_mm: float = 53.67
    scatter_power: float = 0.88
    """Scatter widens as its stretch to this power."""


class Mixtures(NamedTuple):
    """By stretch, evenly. The shapes are the primary part, the scatter part and the halo."""

    electrons: Singles
    """(stretches from 1, 4): the primary part."""
    scatter: Singles
    """(stretches, 4): the primary part's change and the scatter part, in the first two shapes."""
    step: float
    least_scatter_stretch: float


def electron_range(machine: Machine) -> float:
    """Relative to 6 MV. The depth of the maximum is about the electrons' range."""
    curve = machine.primary.by_depth_mm
    return float(np.clip(curve.x[int(np.argmax(curve.y))] / _BUILD_UP_6_MV_MM, 0.6, 2.5))


@lru_cache(maxsize=16)
def mixtures(machine: Machine, transport: Transport) -> Mixtures:
    primary_scatter, scatter = _scatter_parts(machine, 1.0)
    primary = _on_axis(machine.penumbra_sigma_mm) + primary_scatter
    shapes = np.column_stack([primary, scatter, *map(_on_axis, HALO_SIGMAS_MM)])

    in_water = _electrons(machine, transport, 1.0)
    electrons = np.array(
        [
            nnls(shapes, primary + _electrons(machine, transport, stretch) - in_water)[0]
            for stretch in _ELECTRON_STRETCHES
        ]
    )
    fade = np.interp(_ELECTRON_STRETCHES, _LIKE_WATER, (0, 1))[:, None]
    electrons = fade * electrons + (1 - fade) * (1, 0, 0, 0)

    changes = [
        _scatter_parts(machine, stretch**transport.scatter_power) - (primary_scatter, scatter)
        for stretch in _SCATTER_STRETCHES
    ]
    scattered = (changes @ np.linalg.pinv(shapes[:, :2]).T).reshape(-1, 4) + np.array([0, 0, 0, 1])
    return Mixtures(
        electrons.astype(np.float32),
        scattered.astype(np.float32),
        _STRETCH_STEP,
        float(_SCATTER_STRETCHES[0]),
    )


def _on_axis(sigma_mm: float) -> Doubles:
    return np.asarray(erf(_HALF_SIDES_MM / (sqrt(2) * sigma_mm)) ** 2)


def _scatter_parts(machine: Machine, widening: float) -> Doubles:
    gaussians = [_on_axis(widening * sigma_mm) for sigma_mm in machine.scatter_sigmas_mm]
    return np.asarray(
        np.dot([machine.primary.scatter_shares, machine.scatter.scatter_shares], gaussians)
    )


def _electrons(machine: Machine, transport: Transport, stretch: float) -> Doubles:
    """The machine's penumbra holds the source's size, which no density changes."""
    narrow_mm, wide_mm = (electron_range(machine) * mm for mm in transport.electron_sigmas_mm)
    source_mm = sqrt(max(machine.penumbra_sigma_mm**2 - narrow_mm**2, 0))
    narrow, wide = (_on_axis(hypot(source_mm, stretch * mm)) for mm in (narrow_mm, wide_mm))
    return narrow + transport.wide_share * (wide - narrow)
