"""`bao serve`: the site, its workers and its database."""

import argparse


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "serve",
        help="start the site, its workers and its database",
        description="Start the site on 127.0.0.1, with its workers and its database.",
        epilog="Reads BAO_PORT (8000), BAO_DATA_DIR, BAO_WORKERS and DATABASE_URL.",
    )
    parser.set_defaults(run=_run)


def _run(_arguments: argparse.Namespace) -> None:
    from bao_site.launch.server import serve  # the other commands need not load Django

    serve()
