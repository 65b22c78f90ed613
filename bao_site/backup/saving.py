"""`bao backup`: the rows of one moment, and the files that those rows point at.

A file never changes and is written before its row, so work that ends meanwhile does no harm. Only a
deletion does, by taking a file that the snapshot needs, and then the backup begins again.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from django.core.files.storage import default_storage
from django.db import Error
from django.db.models import Model
from django.utils import timezone

import optimizer
from bao_site.backup import archive, tables
from bao_site.backup.messages import database_refusal, progress, storage_errors
from bao_site.launch import migrations
from optimizer.errors import InputError
from planning.storage import incoming, inventory
from planning.storage.checksums import recorded_sha256

_TRIES = 5


@dataclass(frozen=True)
class Saved:
    manifest: archive.Manifest
    faults: dict[str, inventory.Fault]
    """By file. One bad file must not keep all the others from being saved."""


class _DeletedMeanwhileError(Exception):
    pass


def save(path: Path) -> Saved:
    archive.refuse_existing(path)
    for _ in range(_TRIES):
        try:
            with suppress(_DeletedMeanwhileError), archive.writing(path) as writer:
                return _write(writer)
        except Error as error:
            raise database_refusal("No backup was written", error) from None
    raise InputError(
        f"No backup was written, as patients were deleted during each of {_TRIES} tries; try again."
    )


def _write(writer: archive.Writer) -> Saved:
    with tables.snapshot():
        created_at = timezone.now()
        applied = migrations.applied(migrations.known())
        models = tables.models_after(applied)
        dumped = tables.dump(models, writer)
        names = [name for name in inventory.referenced(models) if not incoming.is_raw(name)]
    faults = {}
    for name in progress(names, "Saving"):
        if fault := _add_file(writer, name, models):
            faults[name] = fault
    manifest = archive.Manifest(
        code_version=optimizer.__version__,
        created_at=created_at,
        migrations=sorted(applied),
        tables=dumped,
        sha256=writer.sha256,
    )
    writer.finish(manifest)
    return Saved(manifest, faults)


def _add_file(
    writer: archive.Writer, name: str, models: list[type[Model]]
) -> inventory.Fault | None:
    chunks = _read(name)
    try:
        first = next(chunks, b"")
    except InputError as error:
        if name not in inventory.referenced(models):
            raise _DeletedMeanwhileError from None
        if isinstance(error.__cause__, FileNotFoundError):
            return "missing"
        raise
    writer.add(archive.FILES + name, chain([first], chunks))
    return None if writer.sha256[archive.FILES + name] == recorded_sha256(name) else "damaged"


def _read(name: str) -> Iterator[bytes]:
    outcome = f"No backup was written, as {name} cannot be read"
    with storage_errors(outcome), default_storage.open(name) as file:
        yield from file.chunks()
