"""`bao manage`: Django's commands on the site's data."""

import argparse


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "manage",
        help="run a Django command on the site's data, such as: changepassword admin",
        description="Run a Django command on the site's data, whether or not the site is running.",
        epilog="Reads BAO_DATA_DIR and DATABASE_URL. `bao manage help` lists the commands.",
    )
    parser.add_argument("django_command", metavar="COMMAND", help="such as changepassword")
    parser.add_argument("options", metavar="...", nargs=argparse.REMAINDER, help="its arguments")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from bao_site.launch.installation import manage  # the other commands need not load Django

    manage([arguments.django_command, *arguments.options])
