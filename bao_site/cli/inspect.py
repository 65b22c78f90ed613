"""`bao inspect`: what a dataset holds."""

import argparse
from typing import TYPE_CHECKING, Any

from bao_site.cli import options, output
from optimizer.errors import InputError

if TYPE_CHECKING:
    from optimizer.model.case import Case, Structure
    from optimizer.model.protocol import Intent


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "inspect",
        help="say what a dataset holds",
        description="List a patient's structures, and the protocol that fits them.",
    )
    options.add_dataset(parser)
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from optimizer.formats.protocols import shipped_protocols
    from optimizer.matching import apply_protocol, choose_protocol

    case = options.case_from(arguments)
    try:
        intent = apply_protocol(case, choose_protocol(case, shipped_protocols()))
        warnings = intent.warnings
    except InputError as no_fit:
        intent, warnings = None, (str(no_fit),)
    result: dict[str, Any] = {
        "name": case.name,
        "voxels": case.grid.shape[::-1],
        "spacing_mm": case.grid.spacing_mm,
        "protocol": intent.protocol.name if intent else None,
        "structures": [_describe(structure, case, intent) for structure in case.structures],
        "body": _describe(case.body, case, intent),
        "warnings": [*case.warnings, *warnings],
    }
    if arguments.json:
        output.print_json(result)
    else:
        _print_tables(result)


def _describe(structure: "Structure", case: "Case", intent: "Intent | None") -> dict[str, Any]:
    regions = {intent.structure_names[r.name]: r for r in intent.protocol.regions} if intent else {}
    region = regions.get(structure.name)
    return {
        "name": structure.name,
        "volume_cc": structure.volume_cc(case.grid),
        "centroid_mm": case.grid.centroid_mm(structure.voxels) if structure.voxels.size else None,
        "region": region.name if region else None,
        "role": region.role if region else None,
        "prescription_gy": region.prescription_gy if region else None,
    }


def _print_tables(result: dict[str, Any]) -> None:
    voxels = " × ".join(map(str, result["voxels"]))
    spacing = " × ".join(f"{size_mm:g}" for size_mm in result["spacing_mm"])
    heading = [
        f"{result['name']}: {voxels} voxels of {spacing} mm",
        f"Fitting protocol: {result['protocol'] or 'none; plan with --protocol or --target'}",
    ]
    header = ["Structure", "Volume (cc)", "x (mm)", "y (mm)", "z (mm)", "Planned as"]
    rows = map(_row, [*result["structures"], result["body"]])
    output.print_report(
        [
            output.lines(heading),
            output.table(header, rows, right=range(1, 5)),
            "Centroids: x runs to the patient's left, y to posterior and z to superior.",
            output.lines(result["warnings"], "Warning: "),
        ]
    )


def _row(structure: dict[str, Any]) -> list[str]:
    centroid = [f"{mm:z.1f}" for mm in structure["centroid_mm"] or ()] or ["–"] * 3
    planned_as = f"{structure['region']}, {structure['role']}" if structure["region"] else "–"
    if structure["prescription_gy"]:
        planned_as += f", {structure['prescription_gy']:g} Gy"
    return [structure["name"], f"{structure['volume_cc']:.1f}", *centroid, planned_as]
