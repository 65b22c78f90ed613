"""`bao commission`: fit a machine to water-tank data."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from bao_site.cli import options, output
from optimizer.errors import InputError

if TYPE_CHECKING:
    from optimizer.commissioning.tank import BeamData

_MACHINE_FILE, _PLOT_FILE = "machine.json", "residuals.html"
_TABLES = {
    "depth_doses": "columns depth_mm, f50, f100, …: one for each field size in mm",
    "profiles": "columns x_mm, f100_d50, …: one for each field size and depth in mm",
    "output_factors": "columns field_mm, of_dmax, of_d100, …: one for each depth in mm",
    "ct_density": "columns hu and density, the electron density relative to water",
}


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "commission",
        help="fit a machine to water-tank data",
        description="Fit a machine to water-tank data, and report how closely the engine follows.",
        epilog="The fit takes depth doses and profiles of open, square fields, and lists each scan "
        "that it leaves out. In a table, fields are sized at the isocentre, and doses may be "
        "relative or in percent.",
    )
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="PTW .mcc, IBA RFA300 and W2CAD files, any of the tables below, or folders of them",
    )
    for name, columns in _TABLES.items():
        add(f"--{name.replace('_', '-')}", type=Path, metavar="CSV", help=columns)
    for flag, meaning in (
        ("--ssd-mm", "of tables, and of scans that state none"),
        ("--sad-mm", "(default: the files', or else 1000)"),
        ("--output-depth-mm", "of output factors that state none (default: 100)"),
    ):
        add(flag, type=options.number, metavar="MM", help=meaning)
    add("--energy", default="", help="such as 6 or 10FFF, if the files hold several or state none")
    add("--name", required=True, help="what plans call this machine")
    add("--description", default="", metavar="TEXT", help="such as who measured, and when")
    add(
        "--machine",
        metavar="FILE",
        default="120-leaf",
        help="keep the collimator and calibration of this earlier machine file, or of 160-leaf; "
        "and its CT densities, if none are given",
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
    from bao_site.cli.reports.commission import commission_html, commission_json, left_out_grid
    from optimizer.commissioning.outcome import commission
    from optimizer.figures.commissioning import METHOD, kernel_summary, residuals_grid
    from optimizer.formats.machines import load_machine
    from optimizer.formats.plan_folder import claim_folder, write_whole
    from optimizer.formats.records import to_record

    data, earlier = _beam_data(arguments), load_machine(arguments.machine)
    claim_folder(arguments.out, [_MACHINE_FILE, _PLOT_FILE])
    description = arguments.description.strip()
    machine, report = commission(data, earlier, arguments.name.strip(), description)
    machine_file, plot_file = arguments.out / _MACHINE_FILE, arguments.out / _PLOT_FILE
    write_whole(plot_file, commission_html(machine, report, description))
    write_whole(machine_file, f"{json.dumps(to_record(machine), indent=1)}\n".encode())
    if arguments.json:
        written = {"machine_file": str(machine_file), "plot_file": str(plot_file)}
        output.print_json({"name": machine.name, **written, **commission_json(report)})
        return
    grid, left_out = residuals_grid(report), left_out_grid(report)
    output.print_report(
        [
            output.lines([f"{machine.name}: {kernel_summary(machine)}"]),
            output.table(grid.header, grid.rows, right=range(1, 6)),
            METHOD,
            output.table(left_out.header, left_out.rows, right=()),
            output.lines([*report.notes, *[report.verdict] * (not report.passed)], "Warning: "),
            report.verdict if report.passed else "",
            output.lines([f"Wrote {machine_file}, for --machine, and the plots in {plot_file}."]),
        ]
    )


def _beam_data(arguments: argparse.Namespace) -> "BeamData":
    from optimizer.formats.tank_tables import Table
    from optimizer.formats.text import read_file
    from optimizer.formats.water_tank import SetUp, TankFile, read_beam_data, tank_files

    files = tank_files(arguments.files)
    for name in _TABLES:
        if path := getattr(arguments, name):
            files.append(TankFile(path.name, read_file(path), Table(name)))
    if not files:
        raise InputError("Name the water tank's files, or give --depth-doses and --profiles.")
    set_up = SetUp(arguments.ssd_mm, arguments.sad_mm, arguments.energy, arguments.output_depth_mm)
    return read_beam_data(files, set_up)
