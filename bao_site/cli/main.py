"""The entry point of `bao`.

A command is a module with `add_parser(subparsers)`, which sets a `run` default. It imports what is
heavy inside `run`: every start loads all of these modules, and so does every child of a pool.
"""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from bao_site.cli import (
    backup,
    commission,
    dvh,
    field,
    inspect,
    manage,
    plan,
    recalculate,
    recommend,
    serve,
    study,
)
from bao_site.cli.output import note, spell_out_missing_signs
from optimizer import __version__
from optimizer.errors import InputError
from optimizer.wording import RESEARCH_NOTICE

_COMMANDS = (
    serve,
    inspect,
    recommend,
    plan,
    study,
    field,
    dvh,
    recalculate,
    commission,
    backup,
    manage,
)
_NEED_UNIX = ("serve", "worker", "manage", "backup", "restore", "doctor")
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)
        # Otherwise the value of `--angles -30,40` is taken for an unknown flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}; see `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    spell_out_missing_signs()
    try:
        arguments = _parser().parse_args(argv)
        _check_platform(arguments.command)
        status: int | None = arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        note(str(error))
        return _BAD_INPUT
    except KeyboardInterrupt:
        note("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        # As after `| head`. Python flushes stdout once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    return status or 0


def _check_platform(command: str) -> None:
    """The site's launcher rests on Unix's file locks, accounts and process groups."""
    if command in _NEED_UNIX:
        try:
            for module in ("fcntl", "pwd", "resource"):
                import_module(module)
        except ImportError:
            raise InputError(
                f"bao {command} needs Linux (on Windows, use WSL or a server); inspect, "
                "recommend, plan, study, field, dvh, recalculate and commission run without it."
            ) from None


def _parser() -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = _Parser(
        prog="bao", description="Choose the beam angles of an IMRT plan.", epilog=RESEARCH_NOTICE
    )
    parser.add_argument("--version", action="version", version=f"BAO Planner {__version__}")
    subparsers = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for command in _COMMANDS:
        command.add_parser(subparsers)
    return parser
