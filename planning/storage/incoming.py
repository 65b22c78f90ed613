"""Files on their way in. They hold people's names, so no copy outlives the import.

Temporary files have no name on disk, and so vanish with their process, however it ends.
"""

import errno
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import IO, Any
from uuid import uuid4

from django.conf import settings
from django.core.files.base import ContentFile, File
from django.core.files.storage import FileSystemStorage, default_storage
from django.utils import timezone

from optimizer.errors import InputError
from optimizer.formats.sources import MAX_MEMBERS, MAX_UPLOAD_BYTES
from planning.models.job import Reason, ServerError
from planning.models.upload import NAME_SUFFIX, delete_if_unused
from planning.storage.checksums import with_checksum

TOO_LARGE = (
    f"The upload is larger than the limit of {MAX_UPLOAD_BYTES / 2**30:g} GiB; "
    "send fewer patients at once."
)
TOO_MANY = f"The upload has more than {MAX_MEMBERS:,} files; send fewer patients at once."
NO_FILE = "Choose a file or a folder to upload."
DISK_FULL = "The server's disk is full, so nothing was kept; ask an admin to free space."
NOT_KEPT = "The uploaded files are no longer kept; upload them again."

_FOLDER = "incoming"
_MAX_PATH_LENGTH = 1000
_ORPHAN_AGE = timedelta(minutes=30)
"""Far longer than it takes from storing a file to writing its row."""


@contextmanager
def refusing_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise ServerError(Reason.NO_ROOM, DISK_FULL) from None
        raise


class Parcel:
    """Any number of files, packed as they come into one zip, with one file open."""

    def __init__(self) -> None:
        with refusing_full_disk():
            self._file = _nameless_file()
        self._zip = zipfile.ZipFile(self._file, "w")
        self._member: IO[bytes] | None = None
        self._paths: set[str] = set()

    def begin(self, path: str) -> None:
        """Start the next file. Its folders tell patients apart, and never reach a file system."""
        if len(self._paths) >= MAX_MEMBERS:
            raise InputError(TOO_MANY)
        path = free = _plain_path(path)
        number = 1
        while free in self._paths:
            number += 1
            free = f"{number}/{path}"
        self._paths.add(free)
        with refusing_full_disk():
            self._end_member()
            self._member = self._zip.open(free, "w", force_zip64=True)

    def write(self, data: bytes) -> None:
        assert self._member
        if self._file.tell() + len(data) > MAX_UPLOAD_BYTES:
            raise InputError(TOO_LARGE)
        with refusing_full_disk():
            self._member.write(data)

    def as_file(self) -> "File[Any]":
        """The zip; or the one file that it holds, as that came."""
        with refusing_full_disk():
            self._end_member()
            self._zip.close()
            self._file.flush()
        members = self._zip.infolist()
        if not members:
            raise InputError(NO_FILE)
        if len(members) > 1 or "/" in members[0].filename:
            return File(self._file, name="")
        if not members[0].file_size:
            raise InputError("The file is empty, so it is no dataset.")
        member = zipfile.ZipFile(self._file).open(members[0])  # noqa: SIM115 (closed with the file)
        single = File(member, name=members[0].filename)
        single.size = members[0].file_size
        return single

    def close(self) -> None:
        # On a full disk, each of these fails to write what nobody wants any more.
        for step in self._end_member, self._zip.close, self._file.close:
            with suppress(OSError):
                step()

    def _end_member(self) -> None:
        member, self._member = self._member, None
        if member:
            member.close()


def _plain_path(path: str) -> str:
    text = "".join(filter(str.isprintable, path[-_MAX_PATH_LENGTH:])).replace(":", "_")
    parts = text.replace("\\", "/").split("/")
    return "/".join(part for part in parts if part.strip(".")) or "file"


def _nameless_file() -> IO[bytes]:
    return TemporaryFile(dir=settings.FILE_UPLOAD_TEMP_DIR)


@contextmanager
def stored(file: "File[Any]") -> Iterator[str]:
    """Store a file where the workers find it, for the block to write the row that holds it."""
    path = with_checksum(f"{_FOLDER}/{uuid4().hex}", file)
    stem = PurePosixPath(file.name or "").stem
    try:
        with refusing_full_disk():
            default_storage.save(path, file)
            default_storage.save(path + NAME_SUFFIX, ContentFile(stem.encode(errors="replace")))
        yield path
    except BaseException:
        default_storage.delete(path)
        default_storage.delete(path + NAME_SUFFIX)
        raise


def original_stem(path: str) -> str:
    with default_storage.open(path + NAME_SUFFIX) as file:
        stem: str = file.read().decode()
    return stem


@contextmanager
def local_path(path: str) -> Iterator[Path]:
    """The readers want a path, which a remote storage has not."""
    if not (path and default_storage.exists(path)):
        raise ServerError(Reason.FILES_GONE, NOT_KEPT)
    if isinstance(default_storage, FileSystemStorage):
        yield Path(default_storage.path(path))
        return
    with _nameless_file() as copy:
        with default_storage.open(path) as source:
            shutil.copyfileobj(source, copy)
        copy.flush()
        yield Path(f"/dev/fd/{copy.fileno()}")


def is_raw(path: str) -> bool:
    """Whether a stored file is an upload as it came, with whatever names it holds."""
    return path.startswith(f"{_FOLDER}/")


def is_recent(path: str) -> bool:
    """Whether the row of an uploaded file may still be on its way."""
    return default_storage.get_modified_time(path) >= timezone.now() - _ORPHAN_AGE


def delete_orphans() -> None:
    """A process may be killed between storing a file and writing its row, or before deleting it."""
    with suppress(FileNotFoundError):
        for name in default_storage.listdir(_FOLDER)[1]:
            path = f"{_FOLDER}/{name}"
            with suppress(FileNotFoundError):
                if not is_recent(path):
                    delete_if_unused(path.removesuffix(NAME_SUFFIX))
