"""One DICOM file through pydicom: within limits, and with no value in an error, warning or log."""

import io
import logging
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.filereader import read_partial
from pydicom.tag import BaseTag
from pydicom.uid import DeflatedExplicitVRLittleEndian

from optimizer.errors import InputError
from optimizer.formats.sources import Member

MAX_FILE_BYTES = 512 * 2**20
MAX_ITEMS = 400_000
"""Of all sequences. Eight bytes in the file take a thousand in memory."""

_MAGIC_END = 132
_HEAD_BYTES = (2**15, 2**21)
_CHUNK_BYTES = 2**15
_FIRST_BULKY_TAG = 0x3006_0039
"""The contours. Only a plan's beams and the pixels come after them."""
_FIRST_PIXEL_TAG = 0x7FE0_0000
_ITEM_TAG = b"\xfe\xff\x00\xe0"
_UNDEFINED_LENGTH = 0xFFFF_FFFF

# pydicom quotes the values that it objects to, people's names among them.
logging.getLogger("pydicom").setLevel(logging.CRITICAL + 1)


class UnsupportedError(InputError):
    """A sound file of a kind that cannot be used. Unlike a damaged one, it may be left out."""


@contextmanager
def reading(member: Member) -> Iterator[None]:
    """Around every use of a file's values, which pydicom decodes only when they are asked for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception:  # noqa: BLE001 - pydicom raises a dozen kinds, with values in them
            raise damaged(member) from None


def damaged(member: Member) -> InputError:
    return InputError(f"{member.label} is cut short or damaged; export it again.")


def has_preamble(head: bytes) -> bool:
    return head[_MAGIC_END - 4 : _MAGIC_END] == b"DICM"


def begins_with_tag(head: bytes) -> bool:
    """As a file without preamble does: with one of group 2 or 8, in either byte order."""
    return head[:2] in (b"\2\0", b"\x08\0", b"\0\x08")


def read_head(member: Member) -> tuple[Dataset, bool]:
    """The tags before contours, beams and pixels, and whether the file goes on to any of those."""
    goes_on = False

    def is_bulky(tag: BaseTag, _vr: str | None, _length: int) -> bool:
        nonlocal goes_on
        if tag == 0:  # The zeros that a broken-off copy leaves.
            raise damaged(member)
        goes_on = int(tag) >= _FIRST_BULKY_TAG
        return goes_on

    for most_bytes in (size for size in _HEAD_BYTES if size < member.size_bytes):
        with suppress(InputError), reading(member):
            tags = read_partial(_stream(member, most_bytes), is_bulky, force=True)
            if goes_on:
                return tags, True
    return _uncut(read_partial(_stream(member, None), is_bulky, force=True), member), goes_on


def read_up_to_pixels(member: Member) -> Dataset:
    """A multi-frame image describes its frames past where `read_head` stops."""
    return read_partial(_stream(member, None), lambda tag, *_: tag >= _FIRST_PIXEL_TAG, force=True)


def read_whole(member: Member) -> Dataset:
    return _uncut(read_partial(_stream(member, None), force=True), member)


def _uncut(tags: Dataset, member: Member) -> Dataset:
    """pydicom takes a value that the file's end cuts off for a short value."""
    if not tags:
        raise damaged(member)
    last = tags.get_item(max(tags.keys()), keep_deferred=True)
    if (
        isinstance(last, RawDataElement)
        and len(last.value or b"") < last.length < _UNDEFINED_LENGTH
    ):
        raise damaged(member)
    return tags


def code(tags: Dataset, keyword: str) -> str:
    """One of the standard's terms. It is shown only once it is known to be one."""
    return str(tags.get(keyword) or "").strip().upper()


def uid(tags: Dataset, keyword: str) -> str:
    return str(tags.get(keyword) or "").strip("\0 ")


def storable_uid(text: str) -> str:
    """Empty for what is no UID, since that may be any text."""
    return text if re.fullmatch(r"[0-9.]{1,64}", text) else ""


def items(tags: Dataset, *keywords: str) -> list[Dataset]:
    """The items of a sequence, or all those of a sequence within its items, and so on."""
    found = [tags]
    for keyword in keywords:
        found = [item for parent in found for item in parent.get(keyword) or ()]
    return found


def numbers(tags: Dataset, keyword: str) -> NDArray[np.float64]:
    """A numeric tag's values, none if it is absent. For text, far faster than pydicom's."""
    value = tags.get_item(keyword, keep_deferred=True).value if keyword in tags else None
    if value and dictionary_VR(keyword) in ("FL", "FD"):
        value = tags[keyword].value
    if isinstance(value, bytes):
        text = value.strip(b"\0 \\")
        value = text.split(b"\\") if text else None
    found = np.array([] if value is None or value == "" else value, dtype=np.float64, ndmin=1)
    if not np.isfinite(found).all():
        raise ValueError(f"{keyword} is no number.")
    return found


def number(tags: Dataset, keyword: str) -> float | None:
    found = numbers(tags, keyword)
    return float(found[0]) if found.size else None


def _stream(member: Member, most_bytes: int | None) -> io.BytesIO:
    """In memory, where a false length cannot make a read take more than the file has."""
    too_large = InputError(
        f"{member.label} is past the limit of {MAX_FILE_BYTES // 2**20} MiB for a DICOM file."
    )
    if most_bytes is None and member.size_bytes > MAX_FILE_BYTES:
        raise too_large
    data = member.read(most_bytes)
    is_deflated = DeflatedExplicitVRLittleEndian.encode() in data[:1024]
    if is_deflated and _inflates_past_limit(data):
        raise too_large
    if data.count(_ITEM_TAG) > MAX_ITEMS:
        raise InputError(f"{member.label} is past the limit of {MAX_ITEMS:,} sequence items.")
    return io.BytesIO(data)


def _inflates_past_limit(data: bytes) -> bool:
    """pydicom inflates all that follows the meta group at once, however large it is."""
    start = _MAGIC_END if has_preamble(data) else 0
    while data[start : start + 2] == b"\2\0":
        is_long = data[start + 4 : start + 6] in (b"OB", b"UN", b"UR")
        first, last = (start + 8, start + 12) if is_long else (start + 6, start + 8)
        start = last + int.from_bytes(data[first:last], "little")
    inflater, size_bytes = zlib.decompressobj(-zlib.MAX_WBITS), 0
    for at in range(start, len(data), _CHUNK_BYTES):
        size_bytes += len(inflater.decompress(data[at : at + _CHUNK_BYTES]))
        if size_bytes > MAX_FILE_BYTES:
            return True
    return False
