"""The files of a folder or a zip, within stated limits. Nothing is unpacked to disk."""

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from optimizer.errors import InputError
from optimizer.formats.text import unreadable

MAX_UPLOAD_BYTES = 2 * 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_MEMBERS = 20_000

_MAX_INDEX_BYTES = 400 * MAX_MEMBERS
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)


@dataclass(frozen=True)
class Member:
    path: PurePosixPath
    """Within the source."""
    size_bytes: int
    open: Callable[[], IO[bytes]]

    @property
    def is_hidden(self) -> bool:
        """Whether an operating system left it there, like `.DS_Store` and all of `__MACOSX`."""
        return any(part.startswith(".") or part == "__MACOSX" for part in self.path.parts)

    def read(self, most_bytes: int | None = None) -> bytes:
        """Never more than the stated size, which is what the limits were checked against."""
        try:
            with self.open() as file:
                return file.read(min(most_bytes or self.size_bytes, self.size_bytes))
        except _ZIP_FAULTS:
            raise InputError(f"{self.path} is damaged in the zip; pack it again.") from None
        except OSError as error:
            raise unreadable(self.path, error) from None


@contextmanager
def open_source(source: Path) -> Iterator[tuple[Member, ...]]:
    """The files of a folder or a zip, in order of their paths."""
    try:
        if source.is_dir():
            in_folder = _within_limits(_folder_members(source), source)
        elif source.is_file():
            in_folder, file = None, _ZipReader(io.FileIO(source))
        else:
            raise InputError(f"There is no file or folder {source}.")
    except OSError as error:
        raise unreadable(error.filename or source, error) from None
    if in_folder is not None:
        yield in_folder
        return
    with file, _open_zip(file, source) as archive:
        yield _within_limits(_zip_members(archive, source), source)


def _within_limits(found: Iterator[Member], source: Path) -> tuple[Member, ...]:
    members = sorted(islice(found, MAX_MEMBERS + 1), key=lambda member: member.path)
    if len(members) > MAX_MEMBERS:
        raise _too_many(source)
    if sum(member.size_bytes for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The files of {source.name} are past the limit of {MAX_UNPACKED_BYTES // 2**30} GiB."
        )
    return tuple(members)


def _too_many(source: Path) -> InputError:
    return InputError(f"{source.name or source} is past the limit of {MAX_MEMBERS:,} files.")


def _folder_members(root: Path) -> Iterator[Member]:
    def refuse(error: OSError) -> None:
        raise error

    for folder, _, names in os.walk(root, onerror=refuse):
        for path in (Path(folder, name) for name in names):
            if path.is_file():
                inner = PurePosixPath(path.relative_to(root))
                yield Member(inner, path.stat().st_size, partial(io.FileIO, path))


class _ZipReader(io.BufferedReader):
    """zipfile takes a zip's whole index in one read, before any member can be counted."""

    most_bytes: int | None = _MAX_INDEX_BYTES

    def read(self, size: int | None = -1, /) -> bytes:
        if self.most_bytes and size and size > self.most_bytes:
            raise _too_many(Path(self.name))
        return super().read(size)


def _open_zip(file: _ZipReader, source: Path) -> zipfile.ZipFile:
    size_bytes = source.stat().st_size
    if size_bytes == 0:
        raise InputError(f"{source.name} is empty.")
    if size_bytes > MAX_UPLOAD_BYTES:
        raise InputError(f"{source.name} is past the limit of {MAX_UPLOAD_BYTES // 2**30} GiB.")
    begins_as_zip = file.read(2) == b"PK"
    try:
        archive = zipfile.ZipFile(file)
    except (*_ZIP_FAULTS, OSError):
        if begins_as_zip:
            raise InputError(f"{source.name} is a zip that is cut short or damaged.") from None
        raise InputError(
            f"{source.name} is not a dataset; give a patient's whole folder, or a zip of it."
        ) from None
    file.most_bytes = None
    return archive


def _zip_members(archive: zipfile.ZipFile, source: Path) -> Iterator[Member]:
    for info in archive.infolist():
        # Some Windows programs write backslashes, and this class knows both separators.
        path = PureWindowsPath(info.filename)
        if path.anchor or ".." in path.parts:
            raise InputError(
                f"{source.name} holds {info.filename!r}, a name that leaves its folder."
            )
        if info.filename.endswith(("/", "\\")) or not path.parts:
            continue
        if info.flag_bits & 1:
            raise InputError(f"{source.name} has a password; pack it again without one.")
        # zipfile bounds the memory that unpacking takes for these two methods only.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{source.name} has an unusual compression; pack it as a plain zip.")
        yield Member(PurePosixPath(*path.parts), info.file_size, partial(archive.open, info))
