"""One least-squares fit of all a machine's numbers to all the water data."""

from dataclasses import dataclass, replace
from math import ceil, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from optimizer.commissioning.tank import Doubles, WaterTank
from optimizer.dose.water_model import WaterModel
from optimizer.model.machine import (
    PENUMBRA_SIGMA_RANGE_MM,
    REFERENCE_FIELD_MM,
    SCATTER_SIGMA_RANGE_MM,
    Curve,
    KernelPart,
    Machine,
)

_TABLE_MM = np.concatenate([np.arange(30.0), np.arange(30.0, 100, 5), np.arange(100.0, 1001, 10)])
_DOSE_ERROR, _PLACE_ERROR_MM = 0.005, 0.3
"""What a scan is trusted to, so that the penumbra does not outweigh all else."""
_KNOT_RATIO, _KNOT_OFFSET_MM = 1.4, 5.0
"""Depth knots are even in the logarithm of depth plus the offset: close in the build-up."""
_RADIAL_STEP_MM = 20.0
_FLAT = 0.01
"""An off-axis fluence within this of 1 only hides the kernel's own misfit, and is made flat."""
_LEAST_ATTENUATION_PER_MM = 0.001
_UNIT_DEPTH_MM = 100.0
"""The reference field gives a dose of 1 at the isocentre, under this much water."""


class _Scalars(NamedTuple):
    penumbra_mm: float
    near_mm: float
    far_mm: float
    primary_near: float
    primary_far: float
    scatter_near: float
    surface: float
    build_up_mm: float


_START = _Scalars(3.0, 20.0, 70.0, 0.1, 0.01, 0.35, 0.3, 4.0)
_RANGES = (
    PENUMBRA_SIGMA_RANGE_MM,
    *[SCATTER_SIGMA_RANGE_MM] * 2,
    *[(0.0, 1.0)] * 3,
    (0.1, 0.9),
    (0.5, 20.0),
)


def fit_machine(tank: WaterTank, hu_to_density: Curve, name: str, description: str) -> Machine:
    flat = Curve((0.0, 1.0), (1.0, 1.0))
    unfitted = KernelPart((0.0, 0.0), flat)
    sigmas_mm = _START.penumbra_mm, (_START.near_mm, _START.far_mm)
    blank = Machine(
        name, description, tank.sad_mm, *sigmas_mm, unfitted, unfitted, flat, hu_to_density
    )
    deepest_mm = max(scan.at_mm[-1] for scan in tank.depth_doses)
    count = ceil(log(1 + deepest_mm / _KNOT_OFFSET_MM, _KNOT_RATIO)) + 1
    depths_mm = np.geomspace(_KNOT_OFFSET_MM, _KNOT_OFFSET_MM + deepest_mm, count) - _KNOT_OFFSET_MM
    widest_mm = max(scan.field_mm for scan in tank.profiles) / 2
    radii_mm = np.linspace(0, widest_mm, ceil(widest_mm / _RADIAL_STEP_MM) + 1)
    readings = _Readings(tank)
    with threadpool_limits(1):
        machine = _fit(_Form(blank, depths_mm, radii_mm), readings)
        if np.abs(np.array(machine.off_axis.y) - 1).max() < _FLAT:
            machine = _fit(_Form(blank, depths_mm, radii_mm[:1]), readings)
    return _normalised(machine)


class _Readings:
    """Every measurement, as the ratio of the doses at two places."""

    def __init__(self, tank: WaterTank) -> None:
        places: list[Doubles] = []
        references: list[Doubles] = []
        values, weights, ssds = [], [], []
        for scan in tank.scans:
            count = scan.at_mm.size
            for rows, at_mm in (
                (places, scan.at_mm),
                (references, np.full(count, scan.reference_mm)),
            ):
                rows.append(np.insert(scan.points_mm(at_mm), 0, scan.field_mm, axis=1))
            values.append(scan.relative_dose)
            ssds += [scan.ssd_mm] * count
            error = np.hypot(
                _DOSE_ERROR * scan.reference_dose, _PLACE_ERROR_MM * scan.slopes_per_mm
            )
            # Each scan counts as much as one output factor, however finely it was stepped.
            weights.append(1 / (error * sqrt(count)))
        for output in tank.output_factors:
            places.append(np.array([[output.field_mm, 0, output.depth_mm]]))
            references.append(np.array([[REFERENCE_FIELD_MM, 0, output.depth_mm]]))
            values.append(np.array([output.factor]))
            ssds.append(tank.ssd_mm)
            weights.append(1 / (_DOSE_ERROR * values[-1]))
        places_mm, ssds_mm = np.vstack(places + references), np.tile(ssds, 2)
        self._models = [
            (ssds_mm == ssd_mm, WaterModel(tank.sad_mm, ssd_mm, places_mm[ssds_mm == ssd_mm]))
            for ssd_mm in sorted(set(ssds))
        ]
        self._values, self._weights = np.concatenate(values), np.concatenate(weights)

    def misfit(self, machine: Machine) -> Doubles:
        doses = np.empty(2 * self._values.size)
        for members, model in self._models:
            doses[members] = model.dose(machine)
        dose, reference = doses.reshape(2, -1)
        return np.asarray((dose / reference - self._values) * self._weights)


@dataclass(frozen=True, eq=False)
class _Form:
    """How a vector of numbers makes a machine.

    The primary's depth curve is an exponential build-up times an attenuation, and the scatter's is
    a multiple of the primary's. The logarithm of the attenuation and that multiple are both nearly
    straight in depth. So they are what is given at knots, kept smooth and carried on in a line.
    """

    blank: Machine
    depths_mm: Doubles
    radii_mm: Doubles

    @property
    def start(self) -> Doubles:
        in_depth = -0.005 * self.depths_mm[1:], 0.1 + 0.003 * self.depths_mm
        return np.concatenate([_START, *in_depth, np.ones(self.radii_mm.size - 1)])

    @property
    def bounds(self) -> Doubles:
        knots, radii = self.depths_mm.size, self.radii_mm.size - 1
        curves = [(-10.0, 3.0)] * (knots - 1) + [(0.0, 20.0)] * knots + [(0.05, 2.0)] * radii
        return np.array([*_RANGES, *curves]).T

    def machine(self, numbers: Doubles) -> Machine:
        scalars, attenuation, multiple, fluence = self._split(numbers)
        build_up = 1 - (1 - scalars.surface) * np.exp(-_TABLE_MM / scalars.build_up_mm)
        primary = build_up * np.exp(self._carried_on(attenuation, -1, -_LEAST_ATTENUATION_PER_MM))
        scatter = primary * self._carried_on(multiple, 0, 1)
        return replace(
            self.blank,
            penumbra_sigma_mm=scalars.penumbra_mm,
            scatter_sigmas_mm=(scalars.near_mm, scalars.far_mm),
            primary=KernelPart(
                (scalars.primary_near, scalars.primary_far), _curve(_TABLE_MM, primary)
            ),
            scatter=KernelPart(
                (scalars.scatter_near, 1 - scalars.scatter_near), _curve(_TABLE_MM, scatter)
            ),
            off_axis=_curve(self.radii_mm, fluence) if fluence.size > 1 else self.blank.off_axis,
        )

    def roughness(self, numbers: Doubles) -> Doubles:
        """Penalties in the misfit's units. They also settle what sparse data leave open."""
        scalars, attenuation, multiple, fluence = self._split(numbers)
        # A bend counts by how far it moves a curve over a distance as long as its depth.
        lever_mm = self.depths_mm[1:-1] + _KNOT_OFFSET_MM
        bends = [
            np.diff(np.diff(curve) / np.diff(self.depths_mm)) * lever_mm
            for curve in (attenuation, multiple)
        ]
        strayed = (np.array(scalars) - _START) / np.ptp(_RANGES, axis=1)
        return np.concatenate([3 * bends[0], 10 * bends[1], 10 * np.diff(fluence, 2), strayed])

    def _split(self, numbers: Doubles) -> tuple[_Scalars, Doubles, Doubles, Doubles]:
        ends = np.cumsum([len(_START), self.depths_mm.size - 1, self.depths_mm.size])
        scalars, attenuation, multiple, fluence = np.split(numbers, ends)
        return (
            _Scalars(*scalars.tolist()),
            np.append(0, attenuation),
            multiple,
            np.append(1, fluence),
        )

    def _carried_on(self, values: Doubles, least_slope: float, most_slope: float) -> Doubles:
        slope = (values[-1] - values[-2]) / (self.depths_mm[-1] - self.depths_mm[-2])
        beyond_mm = np.maximum(_TABLE_MM - self.depths_mm[-1], 0)
        within = np.interp(_TABLE_MM, self.depths_mm, values)
        return np.asarray(within + np.clip(slope, least_slope, most_slope) * beyond_mm)


def _fit(form: _Form, readings: _Readings) -> Machine:
    def residuals(numbers: Doubles) -> Doubles:
        return np.concatenate([readings.misfit(form.machine(numbers)), form.roughness(numbers)])

    best = least_squares(
        residuals, form.start, bounds=form.bounds, x_scale="jac", ftol=1e-4, max_nfev=60
    )
    return form.machine(best.x)


def _normalised(machine: Machine) -> Machine:
    place_mm = np.array([[REFERENCE_FIELD_MM, 0, _UNIT_DEPTH_MM]])
    [dose] = WaterModel(machine.sad_mm, machine.sad_mm - _UNIT_DEPTH_MM, place_mm).dose(machine)
    primary, scatter = (
        replace(part, by_depth_mm=_curve(_TABLE_MM, np.round(part.by_depth_mm.y / dose, 6)))
        for part in (machine.primary, machine.scatter)
    )
    return replace(machine, primary=primary, scatter=scatter)


def _curve(x: Doubles, y: Doubles) -> Curve:
    return Curve(tuple(x.tolist()), tuple(y.tolist()))
