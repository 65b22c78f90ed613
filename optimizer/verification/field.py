"""One open square field on a patient, to hold against a measurement or another program."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.errors import InputError
from optimizer.model.case import Case
from optimizer.model.machine import FIELD_RANGE_MM, Machine, check_range


@dataclass(frozen=True, eq=False)
class FieldDose:
    relative_dose: NDArray[np.float64]
    """To the isocentre's. It is zero outside the body, as a plan's dose is."""
    in_body: NDArray[np.bool_]


def field_dose(
    case: Case, machine: Machine, beam: Beam, size_mm: float, offsets_mm: NDArray[np.float64]
) -> FieldDose:
    """The dose at (n, 3) offsets from the isocentre."""
    check_range("The field's size", size_mm, FIELD_RANGE_MM)
    points_mm = np.vstack([np.zeros(3), offsets_mm]) + beam.isocentre_mm
    in_body = _in_body(case, points_mm)
    if not in_body[0]:
        raise InputError(
            "The isocentre, at the centroid of the targets, lies outside the body, so it has no "
            "dose to refer to."
        )
    dose = np.zeros(in_body.size)
    dose[in_body] = DoseEngine(case, machine).open_field(beam, size_mm, as_rows(points_mm[in_body]))
    return FieldDose(dose[1:] / dose[0], in_body[1:])


def _in_body(case: Case, points_mm: NDArray[np.float64]) -> NDArray[np.bool_]:
    grid = case.grid
    spacing_mm = np.array(grid.spacing_mm)
    from_corner_mm = points_mm - grid.origin_mm + spacing_mm / 2
    inside = ((from_corner_mm >= 0) & (from_corner_mm < spacing_mm * grid.shape[::-1])).all(axis=1)
    x, y, z = (from_corner_mm[inside] // spacing_mm).astype(np.intp).T
    inside[inside.copy()] = case.body.mask(grid)[z, y, x]
    return np.asarray(inside)
