"""The leaves' MU as the dose engine's beamlet weights, by the machine's calibration."""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, floor

import numpy as np

from optimizer.delivery.meterset import Doubles, extent_mm, mu_map
from optimizer.dose.water_model import WaterModel
from optimizer.errors import InputError
from optimizer.model.delivery import Field
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence

CELL_MM = 2.5
"""Of the fluence from which a plan's dose is computed."""
_MAXIMUM_WITHIN_MM = 60.0


def mu_per_weight(machine: Machine, fractions: int) -> float:
    """The MU in each fraction for a unit of beamlet weight, whose dose is the course's, in Gy."""
    if fractions < 1:
        raise InputError(f"A course needs at least one fraction, not {fractions}.")
    return _reference_dose(machine) / machine.calibration.gy_per_mu / fractions


def as_fluence(
    fields: Sequence[Field], machine: Machine, fractions: int, cell_mm: float
) -> Fluence:
    """The sum of fields in one direction. Its dose, through `Aperture.of`, is the course's."""
    u_mm, v_mm = _edges_mm(fields, cell_mm)
    mu = np.sum([mu_map(field, machine.collimator, u_mm, v_mm) for field in fields], axis=0)
    weights = (mu / mu_per_weight(machine, fractions)).astype(np.float32)
    row, column = (round(edges_mm[0] / cell_mm) + 0.5 for edges_mm in (v_mm, u_mm))
    return Fluence(fields[0].gantry_deg, cell_mm, row, column, weights, fields[0].couch_deg)


@lru_cache(maxsize=8)
def _reference_dose(machine: Machine) -> float:
    """Of a unit weight, where the machine was calibrated."""
    calibration = machine.calibration
    depths_mm = np.arange(0, _MAXIMUM_WITHIN_MM, 0.5)
    if calibration.depth_mm is not None:
        depths_mm = np.array([calibration.depth_mm])
    places_mm = np.array([(calibration.field_mm, 0, depth_mm) for depth_mm in depths_mm])
    return float(WaterModel(machine.sad_mm, calibration.ssd_mm, places_mm).dose(machine).max())


def _edges_mm(fields: Sequence[Field], cell_mm: float) -> tuple[Doubles, Doubles]:
    if len({field.direction for field in fields}) != 1:
        raise ValueError("A fluence needs fields, all in one direction.")
    extents = np.array([extent_mm(field) for field in fields]) / cell_mm
    (u_low, v_low), (u_high, v_high) = extents[..., 0].min(axis=0), extents[..., 1].max(axis=0)
    # The engine counts its table's cells from a fluence's corner. With that on the corner of a
    # beamlet of two cells, the dose is read where the optimizer read it, wherever the jaws stand.
    first_u, first_v = 2 * floor((u_low + 1) / 2) - 1, 2 * floor(v_low / 2)
    u_mm, v_mm = (
        np.arange(first, max(ceil(high), first + 1) + 1, dtype=np.float64) * cell_mm
        for first, high in ((first_u, u_high), (first_v, v_high))
    )
    return u_mm, v_mm
