"""The folder of arrays."""

import os
from pathlib import Path
from typing import IO, Any

from django.core.files.storage import FileSystemStorage

from planning.storage.checksums import Checksummed


class DurableFolder(Checksummed, FileSystemStorage):
    """A file is on the disk before its row is committed, so a power cut cannot part the two."""

    def save(self, name: str | None, content: IO[Any], max_length: int | None = None) -> str:
        stored = super().save(name, content, max_length)
        for part in (Path(stored), *Path(stored).parents):
            descriptor = os.open(self.path(str(part)), os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        return stored
