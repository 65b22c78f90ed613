"""A stored file carries its SHA-256 in its name.

So the row that points at a file also records its checksum, whatever the model and the storage,
and the two cannot part.
"""

import hashlib
import re
from pathlib import PurePosixPath
from typing import IO, Any

from django.core.files.base import File
from django.core.files.storage import Storage

_SHA256 = re.compile(r"-([0-9a-f]{64})")


def sha256_of(content: IO[Any]) -> str:
    digest = hashlib.sha256()
    for chunk in File(content).chunks():
        digest.update(chunk)
    return digest.hexdigest()


def with_checksum(name: str, content: IO[Any]) -> str:
    """`1-case.npz` becomes `1-case-SHA256.npz`. A name that has a checksum stays as it is."""
    if recorded_sha256(name):
        return name
    path = PurePosixPath(name)
    return str(path.with_stem(f"{path.stem}-{sha256_of(content)}"))


def recorded_sha256(name: str) -> str | None:
    found = _SHA256.search(PurePosixPath(name).name)
    return found[1] if found else None


class Checksummed(Storage):
    """Comes first among the bases of a storage."""

    def save(self, name: str | None, content: IO[Any], max_length: int | None = None) -> str:
        return super().save(with_checksum(name or content.name, content), content, max_length)
