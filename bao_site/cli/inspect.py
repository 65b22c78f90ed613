"""`bao inspect`: what a dataset holds."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from bao_site.cli import options, output
from optimizer.errors import InputError
from optimizer.model.direction import paired

if TYPE_CHECKING:
    from optimizer.formats.dataset import Choice
    from optimizer.model.case import Case, Structure
    from optimizer.model.dataset import Dataset, ReferenceDose
    from optimizer.model.protocol import Intent


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "inspect",
        help="say what a dataset holds",
        description="List a patient's structures, the protocol that fits them, and the plans and "
        "doses that came with them. Of several patients, list the choices for --patient.",
    )
    options.add_dataset(parser)
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from optimizer.formats.dataset import find_datasets, load_dataset

    if arguments.patient is None and len(choices := find_datasets(arguments.dataset)) > 1:
        result, blocks = _overview(choices), _overview_blocks
    else:
        result, blocks = _contents(load_dataset(arguments.dataset, arguments.patient)), _blocks
    if arguments.json:
        output.print_json(result)
    else:
        output.print_report([*blocks(result), output.lines(result["warnings"], "Warning: ")])


def _overview(choices: Sequence["Choice"]) -> dict[str, Any]:
    return {
        "choices": [asdict(choice) for choice in choices],
        "structures": [],
        "warnings": [f"There are {len(choices)} datasets here; choose one with --patient NAME."],
    }


def _overview_blocks(result: dict[str, Any]) -> list[str]:
    rows = ([c["name"], c["patient_key"], c["description"]] for c in result["choices"])
    return [output.table(["Name", "Patient", "Holds"], rows)]


def _contents(dataset: "Dataset") -> dict[str, Any]:
    from optimizer.comparison.materials import override_rows
    from optimizer.dose.metal import metal_note
    from optimizer.formats.machines import default_machine
    from optimizer.formats.protocols import shipped_protocols
    from optimizer.matching.regions import apply_protocol, choose_protocol

    case = dataset.case
    try:
        intent = apply_protocol(case, choose_protocol(case, shipped_protocols()))
        warnings = intent.warnings
    except InputError as no_fit:
        intent, warnings = None, (str(no_fit),)
    structures = [_describe(structure, case, intent) for structure in case.structures]
    body = _describe(case.body, case, intent) | {"name": case.outline_name or case.body.name}
    metal = metal_note(case, default_machine())
    return {
        "name": case.name,
        "position": case.position,
        "voxels": case.grid.shape[::-1],
        "spacing_mm": case.grid.spacing_mm,
        "protocol": intent.protocol.name if intent else None,
        "structures": [*structures, body] if case.outline_name else structures,
        "body": body,
        "density_overrides": [asdict(row) for row in override_rows(case)],
        "clinic_plans": [asdict(plan) for plan in dataset.clinic_plans],
        "reference_doses": [_describe_dose(dose) for dose in dataset.reference_doses],
        "skipped": dataset.skipped,
        "warnings": [*case.warnings, *filter(None, [metal]), *warnings],
    }


def _describe(structure: "Structure", case: "Case", intent: "Intent | None") -> dict[str, Any]:
    from optimizer.anatomy.names import propose

    regions = {intent.structure_names[r.name]: r for r in intent.protocol.regions} if intent else {}
    region = regions.get(structure.name)
    return {
        "name": structure.name,
        "volume_cc": structure.volume_cc(case.grid),
        "centroid_mm": structure.centroid_mm(case.grid),
        "proposed_name": propose(structure.name).name,
        "region": region.name if region else None,
        "role": region.role if region else None,
        "prescription_gy": region.prescription_gy if region else None,
    }


def _describe_dose(reference: "ReferenceDose") -> dict[str, Any]:
    dose_gy = reference.dose.dose_gy
    return {"name": reference.name, "voxels": dose_gy.shape[::-1], "max_gy": float(dose_gy.max())}


def _blocks(result: dict[str, Any]) -> list[str]:
    heading = [
        (
            f"{result['name']}: position {result['position']}, planned on "
            f"{_sizes(result['voxels'])} voxels of {_sizes(result['spacing_mm'])} mm"
        ),
        f"Fitting protocol: {result['protocol'] or 'none; plan with --protocol or --target'}",
    ]
    header = ["Structure", "Volume (cc)", "x (mm)", "y (mm)", "z (mm)", "TG-263", "Planned as"]
    others = [structure for structure in result["structures"] if structure is not result["body"]]
    doses = [
        f"{dose['name']}: {_sizes(dose['voxels'])} voxels, at most {dose['max_gy']:.1f} Gy"
        for dose in result["reference_doses"]
    ]
    return [
        output.lines(heading),
        output.table(header, map(_row, [*others, result["body"]]), right=range(1, 5)),
        "Centroids: x runs to the patient's left, y to posterior and z to superior.",
        output.lines(map(_override_line, result["density_overrides"])),
        output.lines([*map(_plan_line, result["clinic_plans"]), *doses]),
    ]


def _sizes(sizes: Sequence[float]) -> str:
    return " × ".join(f"{round(size, 2):g}" for size in sizes)


def _row(structure: dict[str, Any]) -> list[str]:
    volume_cc = structure["volume_cc"]
    volume = f"{volume_cc:.2g}" if 0 < volume_cc < 1 else f"{volume_cc:.1f}"
    centroid = [f"{mm:z.1f}" for mm in structure["centroid_mm"] or ()] or ["–"] * 3
    planned_as = f"{structure['region']}, {structure['role']}" if structure["region"] else "–"
    if structure["prescription_gy"]:
        planned_as += f", {structure['prescription_gy']:g} Gy"
    return [structure["name"], volume, *centroid, structure["proposed_name"] or "–", planned_as]


def _override_line(row: dict[str, Any]) -> str:
    return (
        f"{row['structure']}: {row['relative_electron_density']:.4g} times water's electron "
        f"density in {row['volume_cc']:.1f} cc, from {row['source']}"
    )


def _plan_line(plan: dict[str, Any]) -> str:
    angles = "gantry/couch" if any(plan["couch_deg"]) else "gantry"
    labels = (beam.label for beam in paired(plan["gantry_deg"], plan["couch_deg"]))
    line = f"{plan['name']}: {angles} at {', '.join(labels)}"
    if plan["isocentre_mm"]:
        line += f"; isocentre ({', '.join(f'{mm:z.1f}' for mm in plan['isocentre_mm'])}) mm"
    return line
