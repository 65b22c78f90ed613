"""The pencil-beam engine: from a case and a machine to each beam's dose operator."""

from dataclasses import dataclass, replace
from math import ceil, hypot

import numpy as np
from numpy.typing import NDArray

from optimizer.dose import factors, ray_kernels
from optimizer.dose.aperture import Aperture
from optimizer.dose.density import electron_density
from optimizer.dose.geometry import Beam
from optimizer.dose.operator_kernels import TILE_ROWS, BeamOperator, Halo, add_dose
from optimizer.dose.transport import Transport, electron_range, mixtures
from optimizer.dose.volumes import Fan, Volume, less_than_water
from optimizer.errors import InputError
from optimizer.kernels.simd import LANES
from optimizer.model.case import Case
from optimizer.model.machine import Machine

Singles = NDArray[np.float32]
Indices = NDArray[np.uint32]

_MARGIN_MM = 5.0
"""Beamlets open this far around the targets, so that the penumbra can fall outside them."""
_DEEPEST_MM = 1000
_CLEARANCE_MM = 100.0
"""Between the source and any point: nearer, the projection grows without bound."""
_DEPTH_FAN = Fan(spacing_mm=3.0, step_mm=2.0)
_TRANSPORT = Transport()
_FAINTEST_HALO = 0.005
"""Of the dose within the field. A point that would get less from the open field has none."""


@dataclass(frozen=True, eq=False)
class View:
    """Points as one beam sees them."""

    u_mm: Singles
    v_mm: Singles
    gains: Singles
    """(points, 2): the dose per unit of each kernel part's blurred fluence."""
    halo_gains: Singles | None = None
    """(points, 2): likewise for the halo's two Gaussians. None in water."""


def transmission(machine: Machine, aperture: Aperture) -> Singles:
    """The open beam's fluence in each open beamlet, padded to the operator's tiles."""
    (rows, columns), (u_mm, v_mm) = aperture.is_open.shape, aperture.centres_mm
    shape = factors.padded(rows, TILE_ROWS), factors.padded(columns, LANES)
    fluence = np.zeros(shape, dtype=np.float32)
    fluence[:rows, :columns] = aperture.is_open * machine.off_axis(np.hypot(u_mm, v_mm[:, None]))
    return fluence


def as_rows(points_mm: NDArray[np.floating]) -> Singles:
    """(n, 3) points in the layout that the engine takes: the rows x, y and z."""
    return np.ascontiguousarray(points_mm.T, dtype=np.float32)


class DoseEngine:
    def __init__(
        self, case: Case, machine: Machine, transport: Transport | None = _TRANSPORT
    ) -> None:
        """With no `transport` only the depth is scaled, as in release 0.1.0: for benchmarks."""
        self.machine = machine
        grid = case.grid
        density = electron_density(case, machine)
        matter = case.body.mask(grid) | (density > 0)
        self._density = Volume.around(matter, density, grid)
        self._stretching = None
        if transport and (lack := less_than_water(density, matter)).any():
            self._stretching = _Stretching(Volume.around(matter, lack, grid), machine, transport)
        self._margin_mm = max(_MARGIN_MM, hypot(*grid.spacing_mm[:2]) / 2, grid.spacing_mm[2] / 2)
        depths_mm = np.arange(_DEEPEST_MM + 1)
        parts = [part.by_depth_mm(depths_mm) for part in (machine.primary, machine.scatter)]
        self._by_depth = np.column_stack(parts).astype(np.float32)

    def view(self, beam: Beam, points_mm: Singles) -> View:
        seen = self._project(beam, points_mm)
        size_gains = np.array(self.machine.field_size_gains)
        gains = ray_kernels.point_gains(
            seen, self._depths_mm(beam, seen), self._by_depth, size_gains, self.machine.sad_mm
        )
        halo_gains = self._stretching.mix(beam, seen, gains) if self._stretching else None
        return View(seen[0].copy(), seen[1].copy(), gains, halo_gains)

    def depths_mm(self, beam: Beam, points_mm: Singles) -> Singles:
        """Water-equivalent depths along the rays from the source."""
        return self._depths_mm(beam, self._project(beam, points_mm))

    def aperture(
        self,
        beam: Beam,
        targets_mm: Singles,
        beamlet_mm: float,
        offset_mm: tuple[float, float] = (0.0, 0.0),
        *,
        half_rows: bool = False,
    ) -> Aperture:
        """The beamlets that cover the projection of these target voxels.

        With `half_rows` the axis runs between two rows, as it does between two leaves.
        """
        u_mm, v_mm, _ = self._project(beam, targets_mm)
        half = 0.5 if half_rows else 0
        v_mm = v_mm - (offset_mm[1] + half * beamlet_mm)
        first_row, first_column, is_open = ray_kernels.covering_beamlets(
            u_mm - offset_mm[0], v_mm, float(beamlet_mm), self._margin_mm
        )
        return Aperture(beamlet_mm, first_row + half, first_column, is_open, offset_mm)

    def operator(self, view: View, aperture: Aperture) -> BeamOperator:
        rows, columns = aperture.is_open.shape
        width_mm = aperture.beamlet_mm
        u_mm, v_mm = aperture.centres_mm
        from_left_mm = view.u_mm - np.float32(u_mm[0] - width_mm / 2)
        from_top_mm = view.v_mm - np.float32(v_mm[0] - width_mm / 2)
        in_u = factors.column_factors(self.machine, _axis(columns, width_mm, from_left_mm))
        in_v = factors.row_factors(self.machine, _axis(rows, width_mm, from_top_mm))
        cell_columns = np.uint32(in_u.spread.forward.values.shape[1])
        u_steps, v_steps = _steps(from_left_mm), _steps(from_top_mm)
        cells = _cells(in_v, v_steps) * cell_columns + _cells(in_u, u_steps)
        return BeamOperator(
            transmission(self.machine, aperture),
            in_u.penumbra,
            in_v.penumbra,
            in_u.scatter,
            in_v.scatter,
            in_u.spread,
            in_v.spread,
            cells,
            view.gains,
            _halo(aperture, view, u_steps, v_steps),
        )

    def dose(self, beam: Beam, aperture: Aperture, weights: Singles, points_mm: Singles) -> Singles:
        """One beam's dose at any points, for weights in the aperture's shape."""
        operator = self.operator(self.view(beam, points_mm), aperture)
        fluence = np.zeros_like(operator.transmission)
        fluence[: weights.shape[0], : weights.shape[1]] = weights
        dose = np.zeros(points_mm.shape[1], dtype=np.float32)
        add_dose(operator, fluence.ravel(), dose)
        return dose

    def open_field(self, beam: Beam, size_mm: float, points_mm: Singles) -> Singles:
        """The dose of a square field of unit weight."""
        aperture = Aperture.square(size_mm)
        return self.dose(beam, aperture, aperture.is_open.astype(np.float32), points_mm)

    def _project(self, beam: Beam, points_mm: Singles) -> Singles:
        isocentre_mm = np.array(beam.isocentre_mm, dtype=np.float64)
        seen = ray_kernels.project(points_mm, isocentre_mm, beam.axes, float(self.machine.sad_mm))
        if not seen[2].min() >= _CLEARANCE_MM:
            raise InputError(
                f"At gantry {beam.gantry_deg:g}° a point lies within {_CLEARANCE_MM:g} mm of the "
                "source or behind it; check that sizes and positions are in mm."
            )
        return seen

    def _depths_mm(self, beam: Beam, seen: Singles) -> Singles:
        return self._density.traced(beam, self.machine.sad_mm, seen, _DEPTH_FAN)


class _Stretching:
    """Finds how far electrons and scatter have spread at each point, and mixes its kernel."""

    def __init__(self, lack: Volume, machine: Machine, transport: Transport) -> None:
        reach = electron_range(machine)
        self._sad_mm, self._mixtures = machine.sad_mm, mixtures(machine, transport)
        # Bone would sharpen the penumbra, which no mixture of wider shapes can do.
        lighter = replace(lack, values=lack.values.clip(min=0))
        self._for_electrons = lighter.blurred(reach * transport.electron_blur_mm)
        self._electron_fan = Fan(4.0, 3.0, reach * transport.electron_path_mm)
        self._for_scatter = lack.blurred_coarsely(transport.scatter_blur_mm)
        self._scatter_fan = Fan(12.0, 8.0, transport.scatter_path_mm)

    def mix(self, beam: Beam, seen: Singles, gains: Singles) -> Singles:
        """Changes `gains`, and returns those of the halo."""
        tables, sad_mm = self._mixtures, self._sad_mm
        electrons = self._for_electrons.traced(beam, sad_mm, seen, self._electron_fan)
        # The operator's widths are at the isocentre plane, and the electrons' in the patient.
        electrons *= np.float32(sad_mm / tables.step) / seen[2]
        scatter = self._for_scatter.traced(beam, sad_mm, seen, self._scatter_fan)
        scatter = (scatter + np.float32(1 - tables.least_scatter_stretch)) / np.float32(tables.step)
        return ray_kernels.mix_gains(gains, tables.electrons, electrons, tables.scatter, scatter)


def _axis(beamlet_count: int, beamlet_mm: float, from_edge_mm: Singles) -> factors.Axis:
    beyond_mm = (-from_edge_mm.min(), from_edge_mm.max() - beamlet_count * beamlet_mm)
    step_mm = factors.REACH_STEP_MM
    before_mm, after_mm = (ceil(max(mm, 0) / step_mm) * step_mm for mm in beyond_mm)
    return factors.Axis(beamlet_count, beamlet_mm, before_mm, after_mm)


def _steps(from_edge_mm: Singles) -> NDArray[np.intp]:
    # Whole steps are counted from the field's edge, so a point's cell is the same in any table.
    return np.asarray(np.floor(from_edge_mm * np.float32(1 / factors.CELL_MM)), dtype=np.intp)


def _cells(axis: factors.AxisFactors | factors.HaloFactors, steps: NDArray[np.intp]) -> Indices:
    return np.asarray(
        axis.cell_of.take(steps - round(axis.start_mm / factors.CELL_MM), mode="clip")
    )


def _halo(
    aperture: Aperture, view: View, u_steps: NDArray[np.intp], v_steps: NDArray[np.intp]
) -> Halo:
    rows, columns = aperture.is_open.shape
    in_u = factors.halo_factors(columns, aperture.beamlet_mm, are_rows=False)
    in_v = factors.halo_factors(rows, aperture.beamlet_mm, are_rows=True)
    gains = np.empty((0, 2), np.float32) if view.halo_gains is None else view.halo_gains
    points = np.flatnonzero(gains[:, 0] + gains[:, 1])
    row, column, gains = _cells(in_v, v_steps[points]), _cells(in_u, u_steps[points]), gains[points]
    near, far = gains.T * in_v.when_open[:, row] * in_u.when_open[:, column]
    matter = near + far > _FAINTEST_HALO * (view.gains[points, 0] + gains[:, 0] + gains[:, 1])
    matter = np.flatnonzero(matter)
    # Neighbours share a cell, and a sum into one cell must wait for the sum before it.
    matter = matter[np.argsort(np.arange(matter.size) % (matter.size // 4 + 1), kind="stable")]
    cells = row[matter] * np.uint32(in_u.when_open.shape[1]) + column[matter]
    blurs = in_u.near, in_u.far, in_v.near, in_v.far
    return Halo(*blurs, points[matter].astype(np.uint32), cells, gains[matter])
