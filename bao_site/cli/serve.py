"""`bao serve` and `bao worker`: the site, its workers and its database."""

import argparse

from planning.queues import QUEUES

_SHARED = "BAO_DATA_DIR, BAO_WORKERS, DATABASE_URL, BAO_BROKER_URL and BAO_STORAGE"


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "serve",
        help="start the site, its workers and its database",
        description="Start the site on 127.0.0.1, with its workers and its database.",
        epilog=f"Reads BAO_PORT (8000), BAO_PUBLIC_URL, BAO_BIND, {_SHARED}.",
    )
    parser.add_argument(
        "--no-workers", action="store_true", help="leave all jobs to bao worker, here or elsewhere"
    )
    parser.set_defaults(run=_serve)

    parser = subparsers.add_parser(
        "worker",
        help="work on the jobs of a site, from any host",
        description="Start a worker for each queue of a site that bao serve has set up.",
        epilog=f"Reads {_SHARED}; the last three must be the site's.",
    )
    parser.add_argument("--queue", choices=QUEUES, help="work on this queue alone")
    parser.set_defaults(run=_work)


def _serve(arguments: argparse.Namespace) -> None:
    from bao_site.launch.server import serve  # the other commands need not load Django

    serve(() if arguments.no_workers else QUEUES)


def _work(arguments: argparse.Namespace) -> None:
    from bao_site.launch.remote_worker import join

    join([arguments.queue] if arguments.queue else QUEUES)
