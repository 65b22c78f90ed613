"""The pencil-beam engine: from a case and a machine to each beam's dose operator."""

from dataclasses import dataclass
from itertools import product
from math import ceil, hypot

import numpy as np
from numpy.typing import NDArray

from optimizer.dose import factors, ray_kernels
from optimizer.dose.aperture import Aperture
from optimizer.dose.density import electron_density
from optimizer.dose.geometry import Beam
from optimizer.dose.operator_kernels import TILE_ROWS, BeamOperator, add_dose
from optimizer.errors import InputError
from optimizer.kernels.simd import LANES
from optimizer.model.case import Case
from optimizer.model.machine import Machine

Singles = NDArray[np.float32]

_MARGIN_MM = 5.0
"""Beamlets open this far around the targets, so that the penumbra can fall outside them."""
_DEEPEST_MM = 1000
_CLEARANCE_MM = 100.0
"""Between the source and any point: nearer, the projection grows without bound."""


@dataclass(frozen=True, eq=False)
class View:
    """Points as one beam sees them."""

    u_mm: Singles
    v_mm: Singles
    gains: Singles
    """(points, 2): the dose per unit of each kernel part's blurred fluence."""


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
    def __init__(self, case: Case, machine: Machine) -> None:
        self.machine = machine
        grid = case.grid
        density = electron_density(case, machine)
        matter = case.body.mask(grid) | (density > 0)
        index = np.array(np.nonzero(matter))
        # Two empty voxels all round let rays interpolate up to and past the surface.
        corner = index.min(axis=1) - 2
        self._density = np.zeros(index.max(axis=1) - corner + 3, dtype=np.float32)
        self._density[tuple(index - corner[:, None])] = density[matter]
        self._spacing_mm = np.array(grid.spacing_mm)
        self._origin_mm = np.array(grid.origin_mm) + corner[::-1] * self._spacing_mm
        size_mm = (np.array(self._density.shape[::-1]) - 1) * self._spacing_mm
        self._corners_mm = self._origin_mm + np.array(list(product((0, 1), repeat=3))) * size_mm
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
        return View(seen[0].copy(), seen[1].copy(), gains)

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
        cells = _cells(in_v, from_top_mm) * cell_columns + _cells(in_u, from_left_mm)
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
        sad_mm, axes = float(self.machine.sad_mm), beam.axes
        source_mm = np.array(beam.isocentre_mm) + sad_mm * axes[2]
        nearest_mm = float(((source_mm - self._corners_mm) @ axes[2]).min())
        source = ((source_mm - self._origin_mm) / self._spacing_mm)[::-1].copy()
        voxel_axes = (axes / self._spacing_mm)[:, ::-1].copy()
        return ray_kernels.radiological_depths(
            self._density, source, voxel_axes, sad_mm, nearest_mm, seen
        )


def _axis(beamlet_count: int, beamlet_mm: float, from_edge_mm: Singles) -> factors.Axis:
    beyond_mm = (-from_edge_mm.min(), from_edge_mm.max() - beamlet_count * beamlet_mm)
    step_mm = factors.REACH_STEP_MM
    before_mm, after_mm = (ceil(max(mm, 0) / step_mm) * step_mm for mm in beyond_mm)
    return factors.Axis(beamlet_count, beamlet_mm, before_mm, after_mm)


def _cells(axis: factors.AxisFactors, from_edge_mm: Singles) -> NDArray[np.uint32]:
    # Whole steps are counted from the field's edge, so a point's cell is the same in any table.
    steps = np.floor(from_edge_mm * np.float32(1 / factors.CELL_MM)).astype(np.intp)
    return np.asarray(axis.cell_of[steps - round(axis.start_mm / factors.CELL_MM)])
