"""The backup file: a zip of `tables/NAME`, `files/NAME`, and a manifest with their checksums."""

import hashlib
import json
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from optimizer.errors import InputError
from optimizer.formats.records import check_format

TABLES, FILES = "tables/", "files/"

_FORMAT, _VERSION = "bao-backup", 1
_MANIFEST = "manifest.json"
_CHUNK_BYTES = 2**20
# What zipfile raises depends on where the damage is.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError)


class Table(BaseModel):
    """Its rows are in the text format of PostgreSQL's COPY, which every release reads."""

    columns: list[str]
    rows: int
    last_id: int | None
    """The last that was given out. The audit trail still names the ids of deleted rows."""


class Manifest(BaseModel):
    format: str = _FORMAT
    version: int = _VERSION
    code_version: str
    created_at: datetime
    migrations: list[tuple[str, str]]
    tables: dict[str, Table]
    sha256: dict[str, str]
    """Of each other member of the zip."""

    @property
    def files(self) -> list[str]:
        return [name.removeprefix(FILES) for name in self.sha256 if name.startswith(FILES)]


class Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.sha256: dict[str, str] = {}

    def add(self, name: str, chunks: Iterable[bytes | bytearray | memoryview]) -> None:
        member = zipfile.ZipInfo(name)
        if not name.startswith(FILES):  # the arrays are packed already
            member.compress_type = zipfile.ZIP_DEFLATED
        digest = hashlib.sha256()
        with self._archive.open(member, "w", force_zip64=True) as target:
            for chunk in chunks:
                digest.update(chunk)
                target.write(chunk)
        self.sha256[name] = digest.hexdigest()

    def finish(self, manifest: Manifest) -> None:
        self.add(_MANIFEST, [manifest.model_dump_json(indent=1).encode()])


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    """The file appears whole or not at all, and only its owner can read it."""
    try:
        descriptor, draft = tempfile.mkstemp(".partial", f".{path.name[:40]}.", path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    yield Writer(archive)
                file.flush()
                os.fsync(descriptor)
            refuse_existing(path)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {_reason(error)}.") from None
    with suppress(OSError):  # not every file system syncs a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def refuse_existing(path: Path) -> None:
    """A new backup may have a fault that the old one has not."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; give the name of a new file.")


class Reader:
    def __init__(self, archive: zipfile.ZipFile, manifest: Manifest) -> None:
        self.open = archive.open
        self.manifest = manifest

    def chunks(self, name: str) -> Iterator[bytes]:
        with self.open(name) as member:
            while chunk := member.read(_CHUNK_BYTES):
                yield chunk


@contextmanager
def verified(path: Path) -> Iterator[Reader]:
    """A backup of which every byte has been read and found right."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {_reason(error)}.") from None
    with file:
        try:
            archive = zipfile.ZipFile(file)
            record = json.loads(archive.read(_MANIFEST))
        except _DAMAGE:
            record = None
        if not (manifest := _manifest(record)):
            raise InputError(f"{path} is no backup of BAO Planner, or it is cut short or damaged.")
        reader = Reader(archive, manifest)
        for name in sorted({*manifest.sha256, *(TABLES + table for table in manifest.tables)}):
            if not _is_sound(reader, name):
                raise InputError(f"{path} is damaged at {name}; use another backup.")
        yield reader


def _manifest(record: object) -> Manifest | None:
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        return None
    check_format(_FORMAT, record.get("version"), _FORMAT, _VERSION)
    try:
        return Manifest.model_validate(record)
    except ValidationError:
        return None


def _is_sound(reader: Reader, name: str) -> bool:
    if not {"", ".", ".."}.isdisjoint(name.split("/")):
        return False
    digest = hashlib.sha256()
    try:
        for chunk in reader.chunks(name):
            digest.update(chunk)
    except _DAMAGE:
        return False
    return digest.hexdigest() == reader.manifest.sha256.get(name)


def _reason(error: OSError) -> str:
    return (error.strerror or type(error).__name__).lower()
