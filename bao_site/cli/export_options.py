"""The options that say whose DICOM files `--out` writes."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from optimizer.errors import InputError

if TYPE_CHECKING:
    from bao_site.cli.runner import Runner
    from optimizer.formats.export.dicom import DicomExport
    from optimizer.model.dataset import Dataset

_TYPED = {
    "patient_id": ("id", "ID", "the patient's ID"),
    "patient_name": ("name", "FAMILY^GIVEN", "the patient's name"),
    "birth_date": ("birth-date", "YYYY-MM-DD", "the patient's birth date"),
    "sex": ("sex", "M|F|O", "the patient's sex"),
    "study_date": ("study-date", "YYYY-MM-DD", "the CT's study date"),
    "study_time": ("study-time", "HH:MM:SS", "the CT's study time"),
    "study_id": ("study-id", "ID", "the CT's study ID"),
    "accession_number": ("accession-number", "NUMBER", "the CT's accession number"),
}


def add_identity(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "identity", "These go into the DICOM files of --out, and nowhere else."
    ).add_argument
    add(
        "--export-like",
        type=Path,
        metavar="FILE",
        help="copy the patient and the study from this original file, such as a CT slice",
    )
    for name, (flag, metavar, meaning) in _TYPED.items():
        add(f"--export-{flag}", dest=f"export_{name}", default="", metavar=metavar, help=meaning)


def export_from(
    arguments: argparse.Namespace, dataset: "Dataset", runner: "Runner"
) -> "DicomExport | None":
    """None without `--out`."""
    from optimizer.comparison.materials import with_densities
    from optimizer.formats.export.dicom import DicomExport
    from optimizer.formats.export.identity import HEAD_BYTES, identity_from
    from optimizer.formats.sources import file_member

    typed = {name: getattr(arguments, f"export_{name}") for name in _TYPED}
    like = arguments.export_like
    if not arguments.out:
        given = ["like"] * bool(like) + [_TYPED[name][0] for name in typed if typed[name]]
        if given:
            raise InputError(
                f"--export-{given[0]} is for the files that --out writes; give a folder too."
            )
        return None
    original = file_member(like).read(HEAD_BYTES) if like else None
    return DicomExport(
        with_densities(dataset.case, runner.settings, runner.machine),
        dataset.dicom,
        identity_from(typed, original, dataset.dicom),
        intent=runner.prescriber.intent(dataset.case),
    )
