"""Synthetic blocks of water with lung, bone or air in them, for Monte Carlo and for the engine.

The beam enters at y = 0, at an SSD of 975 mm, so y is the depth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PchipInterpolator
from scipy.stats import qmc

from benchmarks.lung.monte_carlo import SAD_MM, Doubles, Scene, mean_and_error
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.dose.transport import Transport
from optimizer.formats.machines import default_machine
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.machine import Curve

Density = Callable[[Doubles, Doubles, Doubles], Doubles]
"""Of x, y and z."""

SSD_MM = 975.0
BEAM = Beam(0.0, (0.0, SAD_MM - SSD_MM, 0.0))
DEPTH_BORDERS_MM = np.arange(0.0, 251, 10)
DEPTHS_MM = DEPTH_BORDERS_MM[:-1] + 5
_BY_THOUSANDTHS = Curve((-1000.0, 2000.0), (0.0, 3.0))
"""The density table of the phantoms' CT."""

_PENCIL_MM = 0.1
_HALF_SIDES_MM = np.array([3, 5, 7.5, 10, 13, 17, 22, 28, 36, 46, 58, 75, 100, 150])
_BATCHES = 8


def both_ways(half_mm: ArrayLike) -> Doubles:
    return np.unique(np.concatenate([-np.asarray(half_mm), half_mm])).astype(np.float64)


def middles(borders_mm: Doubles) -> Doubles:
    return (borders_mm[:-1] + borders_mm[1:]) / 2


def as_case(density: Density) -> Case:
    """300 × 250 × 300 mm, from the density at x, y and z. Voxels are 2.5 mm where it varies."""
    grid = Grid((120, 100, 120), (2.5, 2.5, 2.5), (-148.75, 1.25, -148.75))
    x, y, z = grid.axes_mm
    values = density(x, y[:, None], z[:, None, None]) * np.ones((1, y.size, 1))
    layers, _, columns = values.shape
    x_mm, z_mm = (2.5 if count > 1 else 100.0 for count in (columns, layers))
    shape = max(layers, 3), y.size, max(columns, 3)
    grid = Grid(shape, (x_mm, 2.5, z_mm), (x_mm / 2 - 150, 1.25, z_mm / 2 - 150))
    values = np.broadcast_to(values, shape)
    body = Structure.from_mask(BODY, np.ones(grid.shape, dtype=np.bool_))
    return Case("block", grid, np.rint(1000 * values - 1000).astype(np.int16), body, ())


def engine(density: Density, transport: Transport | None) -> DoseEngine:
    machine = replace(default_machine(), hu_to_density=_BY_THOUSANDTHS)
    return DoseEngine(as_case(density), machine, transport)


@cache
def calibration(field_mm: float) -> float:
    """Monte Carlo's dose for a unit of the engine's, in water from 50 to 150 mm deep."""
    middle = np.abs(DEPTHS_MM - 100) < 50
    simulated = WATER.on_axis(field_mm).mean(axis=0)
    return float(simulated[middle].sum() / WATER.computed(None, [field_mm])[0, middle].sum())


@dataclass(frozen=True)
class Slabs:
    """Layers of one density across the whole block."""

    density: float
    layers_mm: tuple[tuple[float, float], ...]
    histories: int

    def at(self, _x: Doubles, y: Doubles, _z: Doubles) -> Doubles:
        inside = sum((top < y) & (y < bottom) for top, bottom in self.layers_mm)
        return np.where(inside, self.density, np.ones_like(y))

    def on_axis(self, field_mm: float) -> Doubles:
        """(batches, depths). By reciprocity, one thin beam gives the axis of every field.

        The dose on the axis of a field is the thin beam's dose summed over that field's square.
        """
        halves_mm = field_mm / 2 * (SSD_MM + DEPTHS_MM) / SAD_MM
        within = PchipInterpolator(np.log(_HALF_SIDES_MM), self._within_squares)(np.log(halves_mm))
        return np.asarray(np.einsum("dbd->bd", within) * (SAD_MM / (SSD_MM + DEPTHS_MM)) ** 2)

    def computed(self, transport: Transport | None, fields_mm: Sequence[float]) -> Doubles:
        """(fields, depths): the engine's dose on the axis, as the mean of each layer."""
        depths_mm = (DEPTHS_MM[:, None] + np.linspace(-4, 4, 5)).ravel()
        points_mm = as_rows(np.outer(depths_mm, (0, 1, 0)))
        own = engine(self.at, transport)
        doses = np.array([own.open_field(BEAM, field_mm, points_mm) for field_mm in fields_mm])
        return np.asarray(doses.reshape(len(fields_mm), DEPTHS_MM.size, -1).mean(axis=2), float)

    def ratio(self, field_mm: float) -> tuple[Doubles, Doubles]:
        """Monte Carlo's dose on the axis over that in water, and its relative standard error."""
        (own, error), (water, other) = (mean_and_error(s.on_axis(field_mm)) for s in (self, WATER))
        return own / water, np.hypot(error / own.clip(1e-30), other / water)

    @cached_property
    def _within_squares(self) -> Doubles:
        """(squares, batches, depths)"""
        across_mm = both_ways(_HALF_SIDES_MM)
        middles_mm, widths_mm = middles(across_mm), np.diff(across_mm)
        density = np.ones((widths_mm.size, 1, widths_mm.size))
        density = density * self.at(middles_mm, DEPTHS_MM[:, None], middles_mm)
        scene = Scene((across_mm, DEPTH_BORDERS_MM, across_mm), density, [BEAM], _PENCIL_MM)
        doses = scene.doses(_BATCHES, self.histories // _BATCHES) / _PENCIL_MM**2
        shares = (np.abs(middles_mm) < _HALF_SIDES_MM[:, None]) * widths_mm
        return np.asarray(np.einsum("sz,bzdx,sx->sbd", shares, doses, shares, optimize=True))


@dataclass(frozen=True, eq=False)
class Block:
    """Any densities, under one whole field, scored in the voxels between these borders."""

    at: Density
    borders_mm: tuple[Doubles, Doubles, Doubles]
    field_mm: float
    histories: int

    def doses(self) -> Doubles:
        """(batches, z, y, x)"""
        x, y, z = map(middles, self.borders_mm)
        density = np.ones((z.size, y.size, x.size)) * self.at(x, y[:, None], z[:, None, None])
        scene = Scene(self.borders_mm, density, [BEAM], self.field_mm)
        return scene.doses(_BATCHES, self.histories // _BATCHES)

    def computed(self, transport: Transport | None, scored: NDArray[np.bool_]) -> Doubles:
        """The engine's mean in each scored voxel, in the unit of `doses`."""
        z, y, x = np.nonzero(scored)
        spread = qmc.Sobol(3, seed=0).random(64)
        starts_mm, ends_mm = (
            np.column_stack(
                [mm[n + side] for mm, n in zip(self.borders_mm, (x, y, z), strict=True)]
            )
            for side in (0, 1)
        )
        points_mm = starts_mm[:, None] + spread * (ends_mm - starts_mm)[:, None]
        dose = engine(self.at, transport).open_field(
            BEAM, self.field_mm, as_rows(points_mm.reshape(-1, 3))
        )
        return np.asarray(dose.reshape(x.size, -1).mean(axis=1) * calibration(self.field_mm))


WATER = Slabs(1.0, (), 1_200_000)
