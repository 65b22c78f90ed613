"""`bao backup`, `bao restore` and `bao doctor`: looking after an installation's data."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from bao_site.cli import output
from optimizer.wording import counted

if TYPE_CHECKING:
    from bao_site.backup.archive import Manifest

_READS = "Reads BAO_DATA_DIR, DATABASE_URL and BAO_STORAGE, as bao serve does."
_FAULT = 1


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "backup",
        help="save the site's database and arrays in one file",
        description="Save the database and the arrays as of one moment, with the site running or "
        "stopped. Exits 1 if the backup was written but a stored file is missing or damaged.",
        epilog=_READS,
    )
    parser.add_argument("file", metavar="FILE", type=Path, help="a file that does not exist yet")
    parser.set_defaults(run=_back_up)

    parser = subparsers.add_parser(
        "restore",
        help="make a new installation from a backup",
        description="Check a backup, load it into an empty database and an empty storage, and "
        "bring it up to this release.",
        epilog=_READS,
    )
    parser.add_argument("file", metavar="FILE", type=Path, help="what bao backup wrote")
    parser.set_defaults(run=_restore)

    parser = subparsers.add_parser(
        "doctor",
        help="check the site's settings, database and stored files",
        description="Check the settings, the servers, the migrations and every stored file's "
        "checksum, with the site running or stopped. Mends nothing, and exits 1 on a fault.",
        epilog="Reads the variables of bao serve.",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=_examine)


def _back_up(arguments: argparse.Namespace) -> int:
    from bao_site.config import environment
    from bao_site.launch import installation, supervisor

    environment.check()
    supervisor.interrupt_on_signals()
    with installation.opened():
        from bao_site.backup.saving import save  # needs Django set up

        saved = save(arguments.file)
    print(f"Saved {_contents(saved.manifest)} in {arguments.file}.")
    for name, fault in saved.faults.items():
        output.note(f"{name} is {fault} in the storage, and so in the backup; run bao doctor.")
    return _FAULT if saved.faults else 0


def _restore(arguments: argparse.Namespace) -> None:
    from bao_site.backup.archive import verified
    from bao_site.config import environment
    from bao_site.launch import installation, supervisor

    environment.check()
    supervisor.interrupt_on_signals()
    with verified(arguments.file) as reader, installation.taken():
        from bao_site.backup.restoring import restore  # needs Django set up

        restore(reader)
    print(f"Restored {_contents(reader.manifest)}. Start bao serve, and log in as before.")


def _contents(manifest: "Manifest") -> str:
    counts = [
        counted(manifest.tables[f"planning_{noun}"].rows, noun) for noun in ("patient", "plan")
    ]
    files = counted(len(manifest.files), "file")
    return f"{', '.join(counts)} and {files} as of {manifest.created_at:%Y-%m-%d %H:%M} UTC"


def _examine(arguments: argparse.Namespace) -> int:
    from bao_site.backup.doctor import examine

    report = examine()
    if arguments.json:
        output.print_json({"ok": report.is_ok, **asdict(report)})
    else:
        checks = [(check.name, check.status, check.detail) for check in report.checks]
        files = [(file.problem, file.row or "", file.name) for file in report.files]
        output.print_report(
            [
                "No fault was found." if report.is_ok else "The installation has a fault.",
                output.table(("Check", "Status", "Detail"), checks),
                output.table(("Problem", "Of", "File"), files),
            ]
        )
    return 0 if report.is_ok else _FAULT
