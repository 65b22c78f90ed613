"""Small files that users send, and files that they save."""

import re
import unicodedata
from pathlib import PurePath
from typing import Any

from django.core.files.uploadedfile import UploadedFile
from django.http import HttpResponse

from optimizer.errors import InputError

MAX_SMALL_BYTES = 2_000_000
_MAX_STEM_LENGTH = 40
_CONTENT_TYPES = {
    ".csv": "text/csv; charset=utf-8",
    ".json": "application/json",
    ".npz": "application/octet-stream",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".zip": "application/zip",
}


def read_small(file: "UploadedFile[Any]", kind: str) -> tuple[bytes, str]:
    """The bytes, and the name that messages give them. `kind` is like "a protocol"."""
    name = file.name or "The file"
    data = file.read(MAX_SMALL_BYTES + 1)
    if len(data) > MAX_SMALL_BYTES:
        raise InputError(f"{name} is too large to be {kind}.")
    return data, name


def file_stem(text: str, fallback: str) -> str:
    """A user's text in the letters that every file system and header takes."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "-", plain)[:_MAX_STEM_LENGTH].strip("-") or fallback


def attachment(name: str, data: bytes) -> HttpResponse:
    """Users' text comes into `name` only through `file_stem`."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return HttpResponse(data, _CONTENT_TYPES[PurePath(name).suffix], headers=headers)
