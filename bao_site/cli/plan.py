"""`bao plan`: choose one patient's beam angles, and compare the plans."""

import argparse

from bao_site.cli import export_options, options, output


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "plan",
        help="choose a patient's beam angles and compare the plans",
        description="Choose a patient's beam angles, and compare the plans on one objective.",
    )
    add_arguments(parser, recommend=False)


def add_arguments(parser: argparse.ArgumentParser, *, recommend: bool) -> None:
    options.add_dataset(parser)
    options.add_planning(
        parser,
        "write each plan here, with all that it was made from, and as DICOM in DIR/dicom",
        recommend=recommend,
    )
    parser.add_argument(
        "--setup-error",
        action="store_true",
        help="shift the patient by 3 mm in six directions with each plan fixed, and give each "
        "goal's worst case; CTVs and serial organs are judged so, and PTVs are not",
    )
    export_options.add_identity(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from bao_site.cli.reports.plan import plan_json, plan_report
    from bao_site.cli.reports.recommend import closing_report, verdict_report
    from bao_site.cli.runner import Outcome, Runner
    from bao_site.cli.setup_error import SetupChecks

    runner = Runner.from_arguments(arguments)
    dataset = options.dataset_from(arguments)
    dicom = export_options.export_from(arguments, dataset, runner)
    printed: list[str] = []

    def tell(so_far: Outcome) -> None:
        if not arguments.json:
            output.print_ahead(verdict_report(so_far.as_shown()))
            printed.extend(so_far.warnings)

    checks = SetupChecks()
    if arguments.setup_error and arguments.out:
        checks.claim(arguments.out, runner.settings)
    outcome = runner.plan(dataset, arguments.out, dicom=dicom, on_verdict=tell, on_plan=checks.keep)
    if arguments.setup_error:
        checks.run(dataset.case, outcome, arguments.out)
    if arguments.json:
        output.print_json(plan_json(outcome) | checks.json())
    else:
        outcome = outcome.as_shown()
        report = closing_report(outcome, printed) if outcome.verdict else plan_report(outcome)
        output.print_report([*report, *checks.report()])
