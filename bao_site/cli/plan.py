"""`bao plan`: choose one patient's beam angles, and compare the plans."""

import argparse

from bao_site.cli import options, output
from optimizer.errors import InputError


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "plan",
        help="choose a patient's beam angles and compare the plans",
        description="Choose a patient's beam angles, and compare the plans on one objective.",
    )
    options.add_dataset(parser)
    options.add_planning(
        parser, "write each plan here, with all that it was made from, and as DICOM in DIR/dicom"
    )
    parser.add_argument(
        "--export-id", metavar="ID", default="", help="the patient's ID for those DICOM files"
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from bao_site.cli.reports.plan import plan_json, plan_report
    from bao_site.cli.runner import Runner
    from optimizer.comparison.materials import with_densities
    from optimizer.formats.export.dicom import DicomExport

    if arguments.export_id and not arguments.out:
        raise InputError("--export-id is for the files that --out writes; give a folder too.")
    runner = Runner.from_arguments(arguments)
    dataset = options.dataset_from(arguments)
    case, out = dataset.case, arguments.out
    planned = with_densities(case, runner.settings, runner.machine)
    dicom = DicomExport(planned, dataset.dicom, arguments.export_id) if out else None
    outcome = runner.plan(case, out, dicom=dicom)
    if arguments.json:
        output.print_json(plan_json(outcome))
    else:
        output.print_report(plan_report(outcome))
