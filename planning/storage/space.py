"""Room on the disks that this host writes to."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.core.files.storage import FileSystemStorage, default_storage

FULL_BYTES = 32 * 2**20
"""Jobs wait below this. It leaves PostgreSQL two segments of its log, without which it stops."""


def folders() -> dict[str, Path]:
    """The data folder also holds the embedded database and the temporary files."""
    found = {"the data folder": settings.BAO_DATA_DIR}
    if isinstance(default_storage, FileSystemStorage) and Path(default_storage.location).is_dir():
        found["the storage"] = Path(default_storage.location)
    return found


def full_folders() -> list[str]:
    return [name for name, folder in folders().items() if _is_full(folder)]


def _is_full(folder: Path) -> bool:
    with suppress(OSError):  # A folder that has gone is another fault, which a job reports.
        disk = os.statvfs(folder)
        is_out_of_inodes = disk.f_files > 0 and disk.f_favail == 0
        # Some network file systems give no size at all.
        is_out_of_bytes = disk.f_blocks > 0 and shutil.disk_usage(folder).free < FULL_BYTES
        return is_out_of_inodes or is_out_of_bytes
    return False
