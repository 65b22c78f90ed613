"""`bao plan`: choose one patient's beam angles, and compare the plans."""

import argparse

from bao_site.cli import options, output


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "plan",
        help="choose a patient's beam angles and compare the plans",
        description="Choose a patient's beam angles, and compare the plans on one objective.",
    )
    options.add_dataset(parser)
    options.add_planning(
        parser, "write each plan here, with its dose and all that it was made from"
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from bao_site.cli.report import plan_json, plan_report
    from bao_site.cli.runner import Runner

    runner = Runner.from_arguments(arguments)
    outcome = runner.plan(options.case_from(arguments), arguments.out)
    if arguments.json:
        output.print_json(plan_json(outcome))
    else:
        output.print_report(plan_report(outcome))
