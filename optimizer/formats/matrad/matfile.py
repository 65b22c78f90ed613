"""Chosen values from a MATLAB file of any version from 5 to 7.3."""

import re
import shutil
import struct
import zipfile
import zlib
from collections.abc import Callable
from io import BytesIO

from optimizer.errors import InputError
from optimizer.formats.matrad import version5
from optimizer.formats.matrad.values import Place, Request, Value
from optimizer.formats.sources import MAX_UPLOAD_BYTES, Member
from optimizer.formats.text import unreadable

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_VERSION_73 = b"\x00\x02IM"
_FAULTS = (
    *(EOFError, LookupError, OSError, RuntimeError, TypeError, ValueError, OverflowError),
    *(AttributeError, struct.error, zlib.error, zipfile.BadZipFile),
)


def is_matrad(head: bytes) -> bool:
    """Whether a file that begins so is MATLAB's. Only reading it tells if it holds a patient."""
    return bool(re.match(rb"MATLAB [57]\.\d MAT-file", head))


def read_variables(member: Member, wants: Callable[[Place], bool]) -> dict[str, Value]:
    label = member.label
    if member.size_bytes > MAX_UPLOAD_BYTES:
        raise InputError(f"{label} is past the limit of {MAX_UPLOAD_BYTES // 2**30} GiB.")
    try:
        file = member.open()
    except OSError as error:
        raise unreadable(label, error) from None
    except _FAULTS:
        raise _damaged(label) from None
    request = Request(wants, label)
    try:
        with file:
            header = file.read(_HEADER_BYTES)
            if not is_matrad(header):
                raise InputError(f"{label} is no MATLAB file; save ct and cst with -v7 or -v7.3.")
            if header[-4:] != _VERSION_73:
                return version5.read_variables(file, _BYTE_ORDERS[header[-4:]], request)
            from optimizer.formats.matrad import version73  # h5py is slow to load.

            if not isinstance(file, zipfile.ZipExtFile):
                return version73.read_variables(file, request)
            # HDF5 jumps about, and each jump back in a zip would unpack it from its start.
            unpacked = BytesIO()
            unpacked.write(header)
            shutil.copyfileobj(file, unpacked)
            return version73.read_variables(unpacked, request)
    except _FAULTS:
        raise _damaged(label) from None


def _damaged(label: str) -> InputError:
    return InputError(f"{label} is a MATLAB file that is cut short or damaged.")
