"""The stored values of a CT slice or a dose, in any transfer syntax that can be decoded."""

from typing import Any

from numpy.typing import NDArray
from pydicom.dataset import Dataset
from pydicom.pixels.decoders.base import get_decoder
from pydicom.uid import UID, ExplicitVRBigEndian, ImplicitVRLittleEndian

from optimizer.formats.dicom.files import UnsupportedError, damaged
from optimizer.formats.sources import Member


def stored_values(tags: Dataset, member: Member) -> NDArray[Any]:
    """The caller has checked rows, columns and frames against its limit."""
    if "PixelData" not in tags:
        raise damaged(member)
    if tags.get("SamplesPerPixel", 1) != 1:
        raise UnsupportedError(f"{member.label} is a colour picture.")
    if not tags.file_meta.get("TransferSyntaxUID"):
        is_little_endian = tags.original_encoding[1]
        syntax = ImplicitVRLittleEndian if is_little_endian else ExplicitVRBigEndian
        tags.file_meta.TransferSyntaxUID = syntax
    if not _is_decodable(tags.file_meta.TransferSyntaxUID):
        raise UnsupportedError(
            f"{member.label} has a compression that is not read; export it uncompressed."
        )
    return tags.pixel_array


def _is_decodable(syntax: UID) -> bool:
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False
