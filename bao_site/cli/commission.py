"""`bao commission`: fit a machine to water-tank data."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bao_site.cli import options, output

if TYPE_CHECKING:
    from optimizer.commissioning.residuals import Residuals, ScanResidual

_MACHINE_FILE, _PLOT_FILE = "machine.json", "residuals.html"
_INPUTS = {
    "--depth-doses": "columns depth_mm, f50, f100, …: one for each field size in mm",
    "--profiles": "columns x_mm, f100_d50, …: one for each field size and depth in mm",
    "--output-factors": "columns field_mm, of_dmax, of_d100, …: one for each depth in mm",
    "--ct-density": "columns hu and density, the electron density relative to water",
}


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "commission",
        help="fit a machine to water-tank data",
        description="Fit a machine to water-tank data, and report how closely the engine follows.",
        epilog="Fields are square and sized at the isocentre. Doses may be relative or in percent.",
    )
    add = parser.add_argument
    for flag, columns in _INPUTS.items():
        add(flag, type=Path, required=True, metavar="CSV", help=columns)
    add("--ssd-mm", type=options.number, required=True, metavar="MM", help="of the measurements")
    add("--sad-mm", type=options.number, default=1000.0, metavar="MM", help="(default: 1000)")
    add("--name", required=True, help="what plans call this machine")
    add("--description", default="", metavar="TEXT", help="such as who measured, and when")
    add(
        "--machine",
        metavar="FILE",
        default="120-leaf",
        help="keep the collimator and calibration of this earlier machine file, or of 160-leaf",
    )
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help=f"write {_MACHINE_FILE} and {_PLOT_FILE} here",
    )
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from bao_site.cli.reports import commission as report
    from optimizer.commissioning.fit import fit_machine
    from optimizer.commissioning.residuals import find_residuals
    from optimizer.formats.machines import load_machine
    from optimizer.formats.plan_folder import claim_folder, write_whole
    from optimizer.formats.records import to_record
    from optimizer.formats.water_tank import load_density_table, load_water_tank

    files = arguments.depth_doses, arguments.profiles, arguments.output_factors
    ignored: list[str] = []
    tank = load_water_tank(*files, arguments.ssd_mm, arguments.sad_mm, ignored)
    hu_to_density = load_density_table(arguments.ct_density, ignored)
    earlier = load_machine(arguments.machine)
    claim_folder(arguments.out, [_MACHINE_FILE, _PLOT_FILE])
    fitted = fit_machine(tank, hu_to_density, arguments.name.strip(), arguments.description.strip())
    fitted = replace(fitted, collimator=earlier.collimator, calibration=earlier.calibration)
    residuals = find_residuals(fitted, tank)
    verdict = report.verdict(residuals)

    # The verdict travels with the file, to whoever chooses this machine for a plan.
    machine = replace(fitted, description=f"{fitted.description} {verdict}".strip())
    machine_file, plot_file = arguments.out / _MACHINE_FILE, arguments.out / _PLOT_FILE
    write_whole(plot_file, report.commission_html(fitted, residuals, tank.ssd_mm))
    write_whole(machine_file, f"{json.dumps(to_record(machine), indent=1)}\n".encode())
    warnings = [*ignored, verdict] if residuals.misses else ignored
    if arguments.json:
        written = {"machine_file": str(machine_file), "plot_file": str(plot_file)}
        output.print_json(
            {"name": machine.name, **written, **_as_json(residuals), "warnings": warnings}
        )
        return
    grid = report.residuals_grid(residuals)
    output.print_report(
        [
            output.lines([f"{machine.name}: {report.kernel_summary(machine)}"]),
            output.table(grid.header, grid.rows, right=range(1, 5)),
            report.METHOD,
            output.lines(warnings, "Warning: "),
            "" if residuals.misses else verdict,
            output.lines([f"Wrote {machine_file}, for --machine, and the plots in {plot_file}."]),
        ]
    )


def _as_json(residuals: "Residuals") -> dict[str, object]:
    return {
        "passed": not residuals.misses,
        "depth_doses": [_scan_json(each) for each in residuals.depth_doses],
        "profiles": [_scan_json(each) for each in residuals.profiles],
        "output_factors": [
            {
                "field_mm": each.output.field_mm,
                "depth_mm": each.output.depth_mm,
                "difference_pct": each.difference_pct,
                "passed": not each.fails,
            }
            for each in residuals.output_factors
        ],
    }


def _scan_json(residual: "ScanResidual") -> dict[str, object]:
    return {
        "field_mm": residual.scan.field_mm,
        "depth_mm": residual.scan.depth_mm,
        "difference_pct": residual.worst_pct,
        "distance_mm": residual.worst_mm,
        "points": residual.scan.at_mm.size,
        "failed_points": int(residual.fails.sum()),
        "passed": not residual.fails.any(),
    }
