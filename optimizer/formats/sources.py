"""The files of a folder or a zip, and of the zips in it, within stated limits.

Only a zip within a zip is unpacked to disk, into a file that has no name there.
"""

import io
import os
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from tempfile import TemporaryFile
from typing import IO

from optimizer.errors import InputError
from optimizer.formats.text import unreadable

MAX_UPLOAD_BYTES = 2 * 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_MEMBERS = 20_000
MAX_ZIPS = 500

_MAX_DEPTH = 3
_MAX_INDEX_BYTES = 400 * MAX_MEMBERS
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)
_UNNAMED = "The upload"


@dataclass(frozen=True)
class Member:
    path: PurePosixPath
    """Within the source. A zip in it stands as a folder."""
    size_bytes: int
    open: Callable[[], IO[bytes]]
    alias: str | None = None
    """What messages call it where its path must not be shown."""
    fault: InputError | None = None
    """Why it cannot be read, where that is known."""

    @property
    def label(self) -> str:
        """For messages."""
        return self.alias or str(self.path)

    @property
    def is_hidden(self) -> bool:
        """Whether an operating system left it there, like `.DS_Store` and all of `__MACOSX`."""
        return any(part.startswith(".") or part == "__MACOSX" for part in self.path.parts)

    def described(self, what: str) -> "Member":
        """A number says less than a name, so an alias is followed by what the file is."""
        return replace(self, alias=f"{self.alias} ({what})") if self.alias else self

    def read(self, most_bytes: int | None = None) -> bytes:
        """Never more than the stated size, which is what the limits were checked against."""
        with self.opened() as file:
            return file.read(min(most_bytes or self.size_bytes, self.size_bytes))

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        try:
            with self.open() as file:
                yield file
        except _ZIP_FAULTS:
            raise InputError(f"{self.label} is damaged in the zip; pack it again.") from None
        except OSError as error:
            raise unreadable(self.label, error) from None


def source_label(source: Path, *, name_files: bool = True) -> str:
    """What messages call the source."""
    return (source.resolve().name or str(source)) if name_files else _UNNAMED


def file_member(path: Path) -> Member:
    """A single file that a user has named."""
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        return _on_disk(path, PurePosixPath(path.name))
    except OSError as error:
        raise unreadable(path, error) from None


@contextmanager
def open_source(source: Path, *, name_files: bool = True) -> Iterator[tuple[Member, ...]]:
    """The files of a folder or a zip in order of their paths, or a single file of another kind.

    Without `name_files`, no message and no label holds the name of a file or a folder.
    """
    with ExitStack() as stack:
        called = str(source) if name_files else _UNNAMED
        try:
            listing = _Listing(stack, source_label(source, name_files=name_files), name_files)
            if source.is_dir():
                listing.add(_folder_members(source), depth=0)
            elif source.is_file():
                listing.add_file(file_member(source))
            else:
                raise InputError(
                    f"There is no file or folder {source}." if name_files else f"{called} is gone."
                )
        except OSError as error:
            raise unreadable((name_files and error.filename) or called, error) from None
        yield tuple(listing.members)


class _UnsafeError(InputError):
    """It ends the whole source, where a zip that is only broken ends no other."""


class _Listing:
    """Counts files and bytes before any is unpacked."""

    def __init__(self, stack: ExitStack, name: str, name_files: bool) -> None:
        self.members: list[Member] = []
        self._stack, self._name, self._name_files = stack, name, name_files
        self._count = self._bytes = self._zips = 0

    def add_file(self, member: Member) -> None:
        if not member.size_bytes:
            raise InputError(f"{self._name} is empty.")
        if member.size_bytes > MAX_UPLOAD_BYTES:
            raise InputError(f"{self._name} is past the limit of {MAX_UPLOAD_BYTES // 2**30} GiB.")
        member = replace(member, alias=None if self._name_files else self._name)
        if member.read(2) == b"PK":
            self.add(self._zip_members(member, PurePosixPath()), depth=1)
        else:
            self.members.append(member)

    def add(self, found: Iterator[Member], depth: int) -> None:
        for member in sorted(map(self._counted, found), key=lambda member: member.path):
            alias = None if self._name_files else f"file {len(self.members) + 1}"
            self._add_one(replace(member, alias=alias), depth)

    def _add_one(self, member: Member, depth: int) -> None:
        if not _is_zip(member):
            self.members.append(member)
            return
        if depth >= _MAX_DEPTH:
            fault = InputError(
                f"{member.label} is a zip nested too deep, past the limit of {_MAX_DEPTH} zips "
                "within each other; unpack the outer ones."
            )
            self.members.append(replace(member, fault=fault))
            return
        self._zips += 1
        if self._zips > MAX_ZIPS:
            raise _UnsafeError(f"{self._name} is past the limit of {MAX_ZIPS} zips.")
        member = member.described("a zip")
        try:
            self.add(self._zip_members(member, member.path), depth + 1)
        except _UnsafeError:
            raise
        except InputError as fault:
            self.members.append(replace(member, fault=fault))

    def _counted(self, member: Member) -> Member:
        self._count += 1
        self._bytes += member.size_bytes
        if self._count > MAX_MEMBERS:
            raise _too_many(self._name)
        if self._bytes > MAX_UNPACKED_BYTES:
            raise _UnsafeError(
                f"{self._name} is past the limit of {MAX_UNPACKED_BYTES // 2**30} GiB, unpacked."
            )
        return member

    def _zip_members(self, packed: Member, folder: PurePosixPath) -> Iterator[Member]:
        name, archive = packed.label, self._open_zip(packed)
        for info in map(self._counted_folder, archive.infolist()):
            # Some Windows programs write backslashes, and this class knows both separators.
            path = PureWindowsPath(info.filename)
            if path.anchor or ".." in path.parts:
                which = f"{info.filename!r}, " if self._name_files else ""
                raise _UnsafeError(f"{name} holds {which}a name that leaves its folder.")
            if info.filename.endswith(("/", "\\")) or not path.parts:
                continue
            if info.flag_bits & 1:
                raise InputError(f"{name} has a password; pack it again without one.")
            # zipfile bounds the memory that unpacking takes for these two methods only.
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name} has an unusual compression; pack it as a plain zip.")
            yield Member(folder.joinpath(*path.parts), info.file_size, partial(archive.open, info))

    def _counted_folder(self, info: zipfile.ZipInfo) -> zipfile.ZipInfo:
        """A folder's entry takes as much memory as a file's, for as long as its zip is open."""
        self._count += info.is_dir()
        if self._count > MAX_MEMBERS:
            raise _too_many(self._name)
        return info

    def _open_zip(self, packed: Member) -> zipfile.ZipFile:
        with packed.opened() as file:
            if isinstance(file, io.FileIO):
                raw = io.FileIO(file.name)
            else:
                with TemporaryFile() as copy:
                    shutil.copyfileobj(file, copy)
                    raw = io.FileIO(os.dup(copy.fileno()))
        reader = self._stack.enter_context(_ZipReader(raw))
        reader.refusal = _too_many(self._name)
        try:
            archive = self._stack.enter_context(zipfile.ZipFile(reader))
        except (*_ZIP_FAULTS, OSError):
            raise InputError(f"{packed.label} is a zip that is cut short or damaged.") from None
        reader.refusal = None
        return archive


def _too_many(name: str) -> InputError:
    return _UnsafeError(f"{name} is past the limit of {MAX_MEMBERS:,} files.")


def _is_zip(member: Member) -> bool:
    """By its name, if it has an ending: a spreadsheet is a zip too."""
    if member.is_hidden or member.path.suffix:
        return not member.is_hidden and member.path.suffix.casefold() == ".zip"
    try:
        return member.read(4) == b"PK\3\4"
    except InputError:
        return False


def _on_disk(path: Path, inner: PurePosixPath) -> Member:
    return Member(inner, path.stat().st_size, partial(io.FileIO, path))


def _folder_members(root: Path) -> Iterator[Member]:
    def refuse(error: OSError) -> None:
        raise error

    for folder, _, names in os.walk(root, onerror=refuse):
        for path in (Path(folder, name) for name in names):
            if path.is_file():
                yield _on_disk(path, PurePosixPath(path.relative_to(root)))


class _ZipReader(io.BufferedReader):
    """zipfile takes a zip's whole index in one read, before any member can be counted."""

    refusal: InputError | None = None

    def read(self, size: int | None = -1, /) -> bytes:
        if self.refusal and size and size > _MAX_INDEX_BYTES:
            raise self.refusal
        return super().read(size)
