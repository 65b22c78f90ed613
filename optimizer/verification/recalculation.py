"""Another system's plan through our dose engine: a physicist's first test of the dose model."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.geometry import Beam
from optimizer.dose.metal import metal_note
from optimizer.errors import InputError
from optimizer.model.case import Case
from optimizer.model.delivery import Field
from optimizer.model.dose import DoseGrid
from optimizer.model.machine import Machine
from optimizer.model.recalculation import (
    STANDARD,
    UNFLATTENED,
    ClinicDelivery,
    ClinicField,
    Criteria,
    Recalculated,
)
from optimizer.verification.gamma import gamma_index
from optimizer.wording import counted, listing

_SAME_MM = 0.25
_SAME_MV = 0.05
_MOST_POINTS = 1_000_000
"""In one call of the engine, which bounds its memory."""
_NOTABLE_PCT = 1.0


def refusal(delivery: ClinicDelivery, machine: Machine | None = None) -> str:
    """Why the plan cannot be recalculated, on this machine or on any; empty if it can."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for each in delivery.fields:
        for mismatch in _mismatches(each, machine) if machine else ():
            found[mismatch][str(each.number)] = None
    clauses = [
        *delivery.obstacles,
        *(
            f"{'beams' if len(beams) > 1 else 'beam'} {listing(beams)} "
            f"{'have' if len(beams) > 1 else 'has'} {what}"
            for what, beams in found.items()
        ),
    ]
    return f"{delivery.name} cannot be recalculated: {'; '.join(clauses)}." if clauses else ""


def recalculate(
    case: Case,
    delivery: ClinicDelivery,
    machine: Machine,
    stored: DoseGrid | None,
    criteria: Criteria | None = None,
) -> Recalculated:
    """It loads numba, so a site's worker calls it in a child. Raises InputError."""
    if why := refusal(delivery, machine):
        raise InputError(why)
    warnings = list(_doubts(case, delivery, machine))
    voxels = case.body.voxels
    points_mm = case.grid.centres_mm(voxels)
    if stored:
        # Gamma is taken at the stored dose's own nodes, so that neither dose is interpolated.
        in_body = _nodes_in_body(case, stored)
        z, y, x = np.nonzero(in_body)
        nodes_mm = np.column_stack([stored.x_mm[x], stored.y_mm[y], stored.z_mm[z]])
        points_mm = points_mm if stored.is_on(case.grid) else np.vstack([points_mm, nodes_mm])
    doses_gy = _doses_gy(case, delivery, machine, points_mm)
    dose_gy = np.zeros(case.grid.shape, dtype=np.float32)
    dose_gy.ravel()[voxels] = doses_gy[: voxels.size]
    dose = DoseGrid.on(case.grid, dose_gy)
    if not stored:
        warnings.append("No RTDOSE of this plan came with it, so there is no gamma.")
        return Recalculated(dose, tuple(warnings))
    at_nodes_gy = np.zeros(in_body.shape, dtype=np.float32)
    at_nodes_gy[in_body] = doses_gy[doses_gy.size - len(nodes_mm) :]
    covered = in_body if stored.covered is None else in_body & stored.covered
    criteria = criteria or Criteria()
    gamma, agreement = gamma_index(
        replace(stored, covered=covered), DoseGrid(*stored.axes_mm, at_nodes_gy), criteria
    )
    # Gamma looks only where the stored dose is high, so it would miss a beam that only we have.
    least_gy = criteria.threshold_pct / 100 * agreement.maximum_gy
    only_ours = at_nodes_gy >= least_gy + 3 * criteria.dose_pct / 100 * agreement.maximum_gy
    unseen = np.count_nonzero(only_ours & covered & (stored.dose_gy < least_gy))
    if 100 * unseen / agreement.points >= _NOTABLE_PCT:
        warnings.append(
            f"At {unseen:,} more points the recalculated dose is well over the threshold and the "
            "stored one under it. Gamma leaves them out; look at the difference of the doses."
        )
    return Recalculated(dose, tuple(warnings), agreement, gamma)


def _mismatches(each: ClinicField, machine: Machine) -> Iterator[str]:
    energy_mv, theirs_mm = machine.calibration.energy_mv, each.leaf_boundaries_mm
    if abs(each.energy_mv - energy_mv) > _SAME_MV:
        yield f"an energy of {each.energy_mv:g} MV, and {machine.name} has {energy_mv:g} MV"
    if each.fluence_mode != (mode := UNFLATTENED if machine.is_unflattened else STANDARD):
        yield f"the fluence mode {each.fluence_mode}, and {machine.name} has {mode}"
    if each.sad_mm and abs(each.sad_mm - machine.sad_mm) > 1:
        yield (
            f"a source-axis distance of {each.sad_mm:g} mm, and {machine.name} has "
            f"{machine.sad_mm:g} mm"
        )
    ours_mm = machine.collimator.leaf_boundaries_mm
    if theirs_mm and not (
        len(theirs_mm) == len(ours_mm) and np.allclose(theirs_mm, ours_mm, rtol=0, atol=_SAME_MM)
    ):
        yield f"{_leaves(theirs_mm)}, and {machine.name} has {_leaves(ours_mm)}"


def _leaves(boundaries_mm: tuple[float, ...]) -> str:
    widths_mm = (f"{mm:g}" for mm in np.unique(np.diff(boundaries_mm).round(2)))
    return (
        f"{counted(len(boundaries_mm) - 1, 'leaf pair')} of {listing(widths_mm, most=4)} mm "
        f"from {boundaries_mm[0]:g} to {boundaries_mm[-1]:g} mm"
    )


def _doubts(case: Case, delivery: ClinicDelivery, machine: Machine) -> Iterator[str]:
    if not machine.calibration.is_confirmed:
        yield (
            f"{machine.name} is uncalibrated: nobody has confirmed its leaves and its dose per MU, "
            "so a difference may be the machine's and not the plan's."
        )
    if others := {str(each.position) for each in delivery.fields} - {str(case.position)}:
        yield f"The plan has the patient {listing(sorted(others))}, and the CT {case.position}."
    if note := metal_note(case, machine):
        yield note


def _nodes_in_body(case: Case, dose: DoseGrid) -> NDArray[np.bool_]:
    pairs = zip(case.grid.borders_mm, dose.axes_mm, strict=True)
    x, y, z = (np.searchsorted(borders_mm, nodes_mm, "right") for borders_mm, nodes_mm in pairs)
    return np.asarray(np.pad(case.body.mask(case.grid), 1)[np.ix_(z, y, x)])


def _doses_gy(
    case: Case, delivery: ClinicDelivery, machine: Machine, points_mm: NDArray[np.float64]
) -> NDArray[np.float32]:
    from optimizer.delivery.fluence import CELL_MM, as_fluence
    from optimizer.dose.aperture import Aperture
    from optimizer.dose.engine import DoseEngine, as_rows

    by_beam: dict[Beam, list[Field]] = defaultdict(list)
    for each in delivery.fields:
        beam = Beam.along(each.field.direction, each.isocentre_mm, each.position)
        by_beam[beam].append(replace(each.field, mu=each.field.mu * each.fractions))
    engine = DoseEngine(case, machine)
    doses_gy = np.zeros(len(points_mm), dtype=np.float32)
    for beam, fields in by_beam.items():
        fluence = as_fluence(fields, machine, 1, CELL_MM)
        for start in range(0, len(points_mm), _MOST_POINTS):
            part = slice(start, start + _MOST_POINTS)
            rows_mm = as_rows(points_mm[part])
            doses_gy[part] += engine.dose(beam, Aperture.of(fluence), fluence.weights, rows_mm)
    return doses_gy
