"""`bao manage import_patients`: an upload from the server's own disk."""

import os
import threading
import time
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandError
from django.db import connection

from optimizer.errors import InputError
from optimizer.formats.text import unreadable
from optimizer.wording import counted, listing
from planning import audit
from planning.intake import importing
from planning.intake.receiving import UploadForm
from planning.jobs import lifecycle, recovery
from planning.models import Status, Team, Upload
from planning.models.upload import Outcome
from planning.storage.incoming import Parcel

_BAD_INPUT = 2
_CHUNK_BYTES = 2**20
_BEATS_PER_LEASE = 10
_POLL_S = 0.5
_CHOOSE = "the dataset to take where a patient has several, as a first try lists them"


class Command(BaseCommand):
    help = "Import the patients in zips, files or folders, whether or not the site is running."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("paths", nargs="+", type=Path, metavar="PATH")
        parser.add_argument("--team", help="its name; needed if there are several")
        parser.add_argument("--label", default="", help="a pseudonym, numbered for several")
        parser.add_argument("--choose", metavar="KEY", action="append", default=[], help=_CHOOSE)

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            team, label = _team(options["team"]), _label(options["label"])
            failures = sum(
                self._import(paths, label, team, options["choose"])
                for paths in _requests(options["paths"], is_labelled=bool(label))
            )
        except InputError as error:
            raise CommandError(error, returncode=_BAD_INPUT) from None
        if failures:
            message = f"{counted(failures, 'patient')} could not be imported."
            raise CommandError(message, returncode=_BAD_INPUT)

    def _import(self, paths: list[Path], label: str, team: Team, keys: list[str]) -> int:
        """Gives the number of failures."""
        try:
            with closing(Parcel()) as parcel:
                for path in paths:
                    _pack(parcel, path)
                first = importing.start_import(parcel.as_file(), label, team=team, user=None)
        except InputError as error:
            self.stderr.write(f"{listing(map(str, paths))}: {error}")
            return 1
        audit.record_as(audit.COMMAND_LINE, audit.Action.UPLOAD, team, f"Upload {first.pk}")
        failures = 0
        _finish(first)
        for upload in importing.in_batch(Upload.objects.order_by("id"), first.pk):
            _finish(upload)
            chosen = [choice["key"] for choice in upload.choices if choice["key"] in keys]
            if upload.needs_choice and chosen:
                _finish(importing.choose(upload, chosen[0]))
                upload.refresh_from_db()
            failures += not upload.patient_id
            called = f"{listing(map(str, paths))}: {upload}: {_outcome(upload)}"
            (self.stdout if upload.patient_id else self.stderr).write(called)
            if upload.needs_choice:
                importing.dismiss(upload)
        return failures


def _team(name: str | None) -> Team:
    teams = list(Team.objects.all())
    meant = [team for team in teams if name in (None, team.name)]
    if len(meant) != 1:
        names = listing((f"'{team.name}'" for team in teams), joint="or") or "there is none yet"
        raise InputError(f"Name a team with --team: {names}.")
    return meant[0]


def _label(text: str) -> str:
    form = UploadForm({"label": text})
    if not form.is_valid():
        raise InputError(f"--label: {form.errors['label'][0]}")
    return str(form.cleaned_data["label"])


def _requests(paths: list[Path], *, is_labelled: bool) -> list[list[Path]]:
    """Loose files belong together, and so does what one label numbers. The rest has own limits."""
    whole = [path for path in paths if path.is_dir() or path.suffix.casefold() in (".zip", ".mat")]
    loose = [path for path in paths if path not in whole]
    return [paths] if is_labelled else [[path] for path in whole] + ([loose] if loose else [])


def _pack(parcel: Parcel, source: Path) -> None:
    def refuse(error: OSError) -> None:
        raise error

    try:
        files = {source: source.name}
        if source.is_dir():
            walk = os.walk(source, onerror=refuse)
            found = sorted(Path(folder, name) for folder, _, names in walk for name in names)
            top = source.resolve().name
            files = {p: f"{top}/{p.relative_to(source)}" for p in found if p.is_file()}
        for path, inner in files.items():
            with path.open("rb") as file:
                parcel.begin(inner)
                while chunk := file.read(_CHUNK_BYTES):
                    parcel.write(chunk)
    except OSError as error:
        raise unreadable(error.filename or source, error) from None


def _finish(upload: Upload) -> None:
    """Do the import here, unless a worker is quicker."""
    while True:
        with _heartbeat():
            lifecycle.attempt(Upload, upload.pk, importing.execute)
        upload.refresh_from_db()
        if not upload.is_pending:
            return
        if upload.status == Status.RUNNING:
            time.sleep(_POLL_S)
            recovery.release_abandoned(settings.BAO_LEASE_S)


@contextmanager
def _heartbeat() -> Iterator[None]:
    """Without it, a worker would take a long import for abandoned."""
    done = threading.Event()

    def beat() -> None:
        with closing(connection), suppress(*lifecycle.DATABASE_LOST):
            while not done.wait(settings.BAO_LEASE_S / _BEATS_PER_LEASE):
                recovery.beat()

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _outcome(upload: Upload) -> str:
    if upload.needs_choice:
        choices = (f"\n  --choose '{c['key']}'  {c['description']}" for c in upload.choices)
        return f"has several datasets; run again with one of:{''.join(choices)}"
    if not (patient := upload.patient):
        return f"not imported. {upload.error}"
    if upload.outcome != Outcome.IMPORTED:
        return " ".join([f"is {patient.label} (patient {patient.pk}) again.", *upload.notes])
    state = "ready to plan" if patient.is_confirmed else "its structures are to be confirmed"
    return "\n  ".join([f"imported as patient {patient.pk}; {state}.", *patient.warnings])
