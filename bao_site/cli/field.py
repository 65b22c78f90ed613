"""`bao field`: the dose of one open field at given points."""

import argparse
from dataclasses import asdict
from pathlib import Path

from bao_site.cli import options, output
from optimizer.model.dose_model import DOSE_MODEL
from optimizer.wording import listing

_OFFSETS = ("dx_mm", "dy_mm", "dz_mm")


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "field",
        help="compute the dose of one open field at given points",
        description="Compute the dose of one open square field, relative to the isocentre's.",
        epilog="The isocentre is at the centroid of the union of the targets.",
    )
    options.add_dataset(parser)
    add = parser.add_argument
    add("--gantry", type=options.number, required=True, metavar="DEG", help="by IEC 61217")
    add("--couch", type=options.number, default=0.0, metavar="DEG", help="likewise (default: 0)")
    add(
        "--size-mm",
        type=options.number,
        default=100.0,
        metavar="MM",
        help="the field's side at the isocentre (default: %(default)g)",
    )
    add(
        "--points",
        type=Path,
        required=True,
        metavar="FILE",
        help=f"a CSV with the columns {', '.join(_OFFSETS)}: offsets from the isocentre to the "
        "patient's left, to posterior and to superior",
    )
    options.add_machine(parser)
    options.add_densities(parser)
    options.add_intent(parser)
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from bao_site.cli.runner import Prescriber, machine_from
    from optimizer.comparison.materials import density_notes, override_rows, with_densities
    from optimizer.dose.geometry import Beam
    from optimizer.fmo.problem import build_problem
    from optimizer.formats.csv_table import read_columns
    from optimizer.formats.text import read_file
    from optimizer.verification.field import field_dose

    warnings: list[str] = []
    columns = read_columns(read_file(arguments.points), arguments.points.name, _OFFSETS, warnings)
    offsets_mm = np.column_stack([columns[title] for title in _OFFSETS])
    machine, prescriber = machine_from(arguments), Prescriber.from_arguments(arguments)
    imported, settings = options.case_from(arguments), options.density_settings(arguments)
    case = with_densities(imported, settings, machine)
    intent = prescriber.intent(case)
    isocentre_mm = build_problem(case, intent).isocentre_mm
    beam = Beam(arguments.gantry % 360, isocentre_mm, case.position, arguments.couch % 360)
    field = field_dose(case, machine, beam, arguments.size_mm, offsets_mm)
    targets = [intent.structure_names[target.name] for target in intent.protocol.targets]
    warnings += [*case.warnings, *density_notes(imported, case, settings, machine)]
    if outside := np.count_nonzero(~field.in_body):
        warnings.append(f"Points outside the body have no dose: {outside} of {len(offsets_mm)}.")
    if arguments.json:
        output.print_json(
            {
                "name": case.name,
                "machine": machine.name,
                "dose_model": DOSE_MODEL,
                "targets": targets,
                "isocentre_mm": beam.isocentre_mm,
                "relative_dose": field.relative_dose.tolist(),
                "in_body": field.in_body.tolist(),
                "density_overrides": [asdict(row) for row in override_rows(case)],
                "warnings": warnings,
            }
        )
        return
    centre = ", ".join(f"{mm:z.1f}" for mm in beam.isocentre_mm)
    heading = [
        f"{case.name}: {machine.name}, {arguments.size_mm:g} mm field, gantry {beam.gantry_deg:g}°"
        + f", couch {beam.couch_deg:g}°" * bool(beam.couch_deg),
        f"Isocentre at ({centre}) mm, the centroid of {listing(targets)}",
    ]
    rows = (
        [*(f"{mm:g}" for mm in offset_mm), f"{dose:.4f}" if inside else "outside the body"]
        for offset_mm, dose, inside in zip(
            offsets_mm, field.relative_dose, field.in_body, strict=True
        )
    )
    table = output.table(["dx (mm)", "dy (mm)", "dz (mm)", "Relative dose"], rows, right=range(4))
    output.print_report([output.lines(heading), table, output.lines(warnings, "Warning: ")])
