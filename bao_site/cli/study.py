"""`bao study`: the same comparison for many patients, with the cohort's tables."""

import argparse

from bao_site.cli import options


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "study",
        help="plan many patients alike, and compare the strategies over the cohort",
        description="Plan many patients alike, and compare the strategies over the cohort.",
        epilog="A patient who fails is reported and left out, and the exit status is then 1.",
    )
    parser.add_argument(
        "datasets",
        nargs="+",
        metavar="DATASET",
        help=f"{options.DATASET_HELP}; or a folder or a zip of many patients",
    )
    options.add_planning(
        parser, "write study.csv, study.xlsx, study.html and each plan here", recommend=False
    )
    parser.add_argument(
        "--recommend",
        action="store_true",
        help="plan as `bao recommend` does, with its defaults, and table the verdicts",
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    from bao_site.cli.study_runner import run_study

    return run_study(arguments)
