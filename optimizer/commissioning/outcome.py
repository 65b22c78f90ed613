"""From a beam's data to a machine and the report of its fit, for the command and the site alike."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from optimizer.commissioning.tank import BeamData, Doubles
from optimizer.errors import InputError
from optimizer.model.commissioning import Curves, FitReport, OutputFit, ScanFit
from optimizer.model.machine import Machine

if TYPE_CHECKING:
    from optimizer.commissioning.residuals import ScanResidual

_BEAM = (
    *("name", "description", "sad_mm", "penumbra_sigma_mm", "scatter_sigmas_mm"),
    *("primary", "scatter", "off_axis", "hu_to_density"),
)


def commission(
    data: BeamData, earlier: Machine, name: str, description: str
) -> tuple[Machine, FitReport]:
    """What a water tank cannot tell stays as `earlier` has it."""
    # Late, as the engine loads numba, and a worker only hands this function to its child.
    from optimizer.commissioning.fit import fit_machine
    from optimizer.commissioning.residuals import find_residuals

    tank, notes = data.tank, [*data.notes, *data.gaps]
    if data.hu_to_density is None:
        notes.append(f"No CT density table was given, so that of {earlier.name} is kept.")
    fitted = fit_machine(tank, data.hu_to_density or earlier.hu_to_density, name, description)
    energy_mv = data.energy_mv or earlier.calibration.energy_mv
    try:
        machine = with_beam(earlier, fitted, energy_mv)
    except InputError as error:
        machine = with_beam(earlier, fitted, earlier.calibration.energy_mv)
        notes.append(f"{error} The calibration keeps {earlier.calibration.energy_mv:g} MV.")
    found = find_residuals(machine, tank)
    report = FitReport(
        tuple(map(_scan_fit, found.depth_doses)),
        tuple(map(_scan_fit, found.profiles)),
        tuple(
            OutputFit(
                each.output.field_mm,
                each.output.depth_mm,
                tank.ssd_mm,
                each.difference_pct,
                not each.fails,
            )
            for each in found.output_factors
        ),
        found.misses,
        tuple(notes),
        data.left_out,
    )
    # The verdict travels with the machine, to whoever chooses it for a plan.
    described = " ".join([description, report.verdict, *data.gaps]).strip()
    return replace(machine, description=described), report


def with_beam(earlier: Machine, fitted: Machine, energy_mv: float) -> Machine:
    """A calibration that was confirmed for another energy is no longer."""
    calibration = earlier.calibration
    if energy_mv != calibration.energy_mv:
        calibration = replace(calibration, energy_mv=energy_mv, is_confirmed=False)
    return replace(earlier, calibration=calibration, **{key: getattr(fitted, key) for key in _BEAM})


def _scan_fit(residual: "ScanResidual") -> ScanFit:
    def rounded(values: Doubles) -> tuple[float, ...]:
        return tuple(values.astype(np.float64).round(2).tolist())

    scan = residual.scan
    differences = zip(rounded(residual.difference_pct), residual.is_steep, strict=True)
    curves = Curves(
        rounded(scan.at_mm),
        rounded(100 * scan.relative_dose),
        rounded(100 * residual.computed),
        tuple(None if is_steep else pct for pct, is_steep in differences),
        tuple(np.flatnonzero(residual.fails).tolist()),
    )
    place = scan.field_mm, scan.depth_mm, scan.ssd_mm
    return ScanFit(
        scan.source, scan.direction, *place, residual.worst_pct, residual.worst_mm, curves
    )
