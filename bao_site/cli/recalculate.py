"""`bao recalculate`: a clinic's RTPLAN through our dose engine, against its own RTDOSE."""

import argparse
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bao_site.cli import options, output
from optimizer import __version__
from optimizer.errors import InputError
from optimizer.model.dose_model import DOSE_MODEL
from optimizer.wording import RESEARCH_NOTICE, counted, listing

if TYPE_CHECKING:
    from optimizer.model.case import Case
    from optimizer.model.dataset import Dataset
    from optimizer.model.recalculation import ClinicDelivery, Recalculated

_FILES = ("recalculation.json", "dose.npz", "gamma.npz", "gamma.png")


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "recalculate",
        help="recompute an RTPLAN's dose from its leaves, and compare it by gamma",
        description="Recompute the dose of a photon RTPLAN with a static gantry from its leaves "
        "and monitor units, and compare it with the plan's RTDOSE by a global gamma.",
    )
    options.add_dataset(parser)
    add = parser.add_argument
    add("--plan", metavar="N", help="2 for Clinic plan 2, if the patient has several")
    options.add_machine(parser)
    options.add_densities(parser)
    for flag, metavar, default, meaning in (
        ("--gamma-pct", "PCT", 3, "the dose criterion, of the stored maximum"),
        ("--gamma-mm", "MM", 3, "the distance criterion"),
        ("--threshold-pct", "PCT", 10, "points with less of the stored maximum are left out"),
    ):
        meaning_and_default = f"{meaning} (default: {default})"
        add(flag, type=options.number, default=default, metavar=metavar, help=meaning_and_default)
    add("--out", type=Path, metavar="DIR", help=f"write {listing(_FILES)} here")
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from bao_site.cli.runner import machine_from
    from optimizer.comparison.materials import density_notes, with_densities
    from optimizer.formats.plan_folder import claim_folder, write_whole
    from optimizer.model.recalculation import Criteria
    from optimizer.verification.recalculation import recalculate, refusal

    criteria = Criteria(arguments.gamma_pct, arguments.gamma_mm, arguments.threshold_pct)
    machine, settings = machine_from(arguments), options.density_settings(arguments)
    dataset = options.dataset_from(arguments)
    delivery = _chosen(dataset, arguments.plan)
    if why := refusal(delivery, machine):
        raise InputError(why)
    if arguments.out:
        claim_folder(arguments.out, _FILES)
    case = with_densities(dataset.case, settings, machine)
    stored = next((d.dose for d in dataset.reference_doses if d.name == delivery.dose_name), None)
    found = recalculate(case, delivery, machine, stored, criteria)
    notes = density_notes(dataset.case, case, settings, machine)
    result: dict[str, Any] = {
        "name": case.name,
        "plan": delivery.name,
        "stored_dose": delivery.dose_name,
        "machine": machine.name,
        "dose_model": DOSE_MODEL,
        "is_calibrated": machine.calibration.is_confirmed,
        "fields": list(_fields(delivery)),
        "maximum_gy": float(found.dose.dose_gy.max()),
        "gamma": found.agreement and asdict(found.agreement),
        "warnings": list(dict.fromkeys((*found.warnings, *notes, *case.warnings))),
    }
    if arguments.out:
        for name, data in _files(case, found, result):
            write_whole(arguments.out / name, data)
    if arguments.json:
        output.print_json(result)
    else:
        output.print_report(_report(found, result))


def _chosen(dataset: "Dataset", wanted: str | None) -> "ClinicDelivery":
    plans = dataset.clinic_deliveries
    if not plans:
        doubts = "".join(
            f" {text}" for text in dataset.case.warnings if text.startswith("Left out")
        )
        raise InputError(f"{dataset.case.name} has no RTPLAN to recalculate.{doubts}")
    if wanted is None and len(plans) == 1:
        return plans[0]
    for number, plan in enumerate(plans, 1):
        if wanted in (str(number), plan.name):
            return plan
    choices = listing(map(str, range(1, len(plans) + 1)), joint="or")
    raise InputError(
        f"{dataset.case.name} has {counted(len(plans), 'plan')}; choose with --plan {choices}."
    )


def _fields(delivery: "ClinicDelivery") -> Iterator[dict[str, Any]]:
    for each in delivery.fields:
        yield {
            "beam": each.number,
            "gantry_deg": each.field.gantry_deg,
            "couch_deg": each.field.couch_deg,
            "collimator_deg": each.collimator_deg,
            "isocentre_mm": each.isocentre_mm,
            "energy_mv": each.energy_mv,
            "mu": each.field.mu,
            "fractions": each.fractions,
            "control_points": each.field.control_points,
        }


def _files(
    case: "Case", found: "Recalculated", result: dict[str, Any]
) -> Iterator[tuple[str, bytes]]:
    from optimizer.figures.gamma_slices import PLANES, Slice
    from optimizer.formats.arrays import dump_dose, plain_gamma

    yield "dose.npz", dump_dose(found.dose)
    if found.gamma and found.agreement:
        yield "gamma.npz", plain_gamma(found.gamma)
        worst = Slice(case, PLANES["axial"], found.agreement.worst_mm[2])
        yield "gamma.png", worst.gamma_png(found.gamma)
    marks = {"format": "bao-recalculation-file", "version": 1, "code_version": __version__}
    record = {**marks, **result, "notice": RESEARCH_NOTICE}
    yield "recalculation.json", json.dumps(record, indent=2, allow_nan=False).encode()


def _report(found: "Recalculated", result: dict[str, Any]) -> Iterator[str]:
    lines = [f"{result['name']}: {result['plan']}, recalculated on {result['machine']}"]
    lines.append(f"Dose by the {DOSE_MODEL.description}")
    maximum = f"The recalculated maximum is {result['maximum_gy']:.2f} Gy"
    if agreement := found.agreement:
        place = ", ".join(f"{mm:z.0f}" for mm in agreement.worst_mm)
        lines += [
            (
                f"{agreement.shown_pass_pct} % of {agreement.points:,} points pass gamma "
                f"({agreement.criteria})."
            ),
            f"The mean gamma is {agreement.mean_gamma:.2f}; the highest is at ({place}) mm.",
            f"{maximum}, and the stored one {agreement.maximum_gy:.2f} Gy.",
            (
                f"Recalculated minus stored, in % of that: {agreement.mean_difference_pct:+z.2f} "
                f"on average, and {agreement.largest_difference_pct:+z.2f} at most."
            ),
        ]
    else:
        lines.append(f"{maximum}.")
    yield output.lines(lines)
    columns = {
        "beam": "Beam",
        "gantry_deg": "Gantry (°)",
        "couch_deg": "Couch (°)",
        "collimator_deg": "Collimator (°)",
        "mu": "MU a fraction",
        "fractions": "Fractions",
        "control_points": "Control points",
    }
    rows = ([f"{round(field[key], 1):g}" for key in columns] for field in result["fields"])
    yield output.table(list(columns.values()), rows, right=range(len(columns)))
    yield output.lines(result["warnings"], "Warning: ")
