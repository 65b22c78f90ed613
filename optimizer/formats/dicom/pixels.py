"""The stored values of a CT slice or a dose, in any transfer syntax that can be decoded.

Compressed pixels are decoded in a child process, since GDCM aborts on some damaged streams.
"""

import faulthandler
import io
import os
import pickle
import subprocess
import sys
import warnings
from contextlib import ExitStack, suppress
from typing import Any

from numpy.typing import NDArray
from pydicom.dataset import Dataset
from pydicom.filereader import dcmread
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.utils import pixel_array
from pydicom.uid import (
    UID,
    ExplicitVRBigEndian,
    ImplicitVRLittleEndian,
    JPEGExtended12Bit,
    JPEGLossless,
)

from optimizer.errors import InputError
from optimizer.formats.dicom.files import UnsupportedError, damaged, numbers
from optimizer.formats.sources import Member

_CHILD_BYTES = 2 * 2**30
"""A damaged stream can claim any size."""
_CHILD_SECONDS_A_FILE = 120


class Decoder(ExitStack):
    """Starts its child for the first compressed file, and ends it on exit."""

    _child: "subprocess.Popen[bytes] | None" = None

    _sent: Member | None = None
    """The file that the child holds."""

    def stored_values(
        self, tags: Dataset, member: Member, frame: int | None = None
    ) -> NDArray[Any]:
        """Of one frame, or all. The caller has checked their size against its limit."""
        if not tags.get("PixelData"):
            raise damaged(member)
        _complete(tags)
        if tags.SamplesPerPixel != 1:
            raise UnsupportedError(f"{member.label} is a colour picture.")
        for keyword in ("BitsAllocated", "PixelRepresentation"):
            if tags.get(keyword) is None:
                raise InputError(f"{member.label} lacks {keyword}, which its pixels need.")
        if not _is_decodable(syntax := tags.file_meta.TransferSyntaxUID):
            which = f" ({syntax.name})" if syntax.keyword else ""
            raise UnsupportedError(
                f"{member.label} has a compression that is not read{which}; export it uncompressed."
            )
        if syntax.is_compressed:
            return self._in_child(member, frame)
        return pixel_array(tags, index=frame)

    def _in_child(self, member: Member, frame: int | None) -> NDArray[Any]:
        if not self._child:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
            self.enter_context(self._child)
            self.callback(self._child.kill)
        requests, replies = self._child.stdin, self._child.stdout
        assert requests
        assert replies
        data, self._sent = None if member is self._sent else member.read(), member
        try:
            pickle.dump((data, frame), requests)
            requests.flush()
            pixels: NDArray[Any] = pickle.load(replies)  # noqa: S301 - from our own child
        except (EOFError, OSError):
            with suppress(OSError):
                requests.close()
            raise damaged(member) from None
        return pixels


def _complete(tags: Dataset) -> None:
    """With what pydicom insists on, and a CT or a dose implies."""
    if not tags.file_meta.get("TransferSyntaxUID"):
        is_little_endian = tags.original_encoding[1]
        syntax = ImplicitVRLittleEndian if is_little_endian else ExplicitVRBigEndian
        tags.file_meta.TransferSyntaxUID = syntax
    frame_count = len(tags.get("PerFrameFunctionalGroupsSequence") or ())
    implied = {
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsStored": tags.get("BitsAllocated"),
        "PixelRepresentation": 0 if "DoseGridScaling" in tags else None,
        "NumberOfFrames": frame_count or numbers(tags, "GridFrameOffsetVector").size or 1,
    }
    for keyword, value in implied.items():
        if tags.get(keyword) in (None, ""):
            setattr(tags, keyword, value)


def _is_decodable(syntax: UID) -> bool:
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False


def _serve() -> None:
    """Until the parent closes the pipe, or a file cannot be decoded."""
    warnings.simplefilter("ignore")
    with suppress(ImportError):  # Windows has no such limits, and writes no core file.
        import resource

        # A core file would hold the patient's name.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_DATA, (_CHILD_BYTES, _CHILD_BYTES))
    # The codecs may print, and only replies may go down the pipe.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        data, frame = pickle.load(sys.stdin.buffer)  # noqa: S301 - from our own parent
        faulthandler.dump_traceback_later(_CHILD_SECONDS_A_FILE, exit=True)
        if data:
            tags = _parsed(data)
        pickle.dump(pixel_array(tags, index=frame), replies)
        replies.flush()
        faulthandler.cancel_dump_traceback_later()


def _parsed(data: bytes) -> Dataset:
    tags = dcmread(io.BytesIO(data), force=True)
    _complete(tags)
    # pydicom keeps 12-bit JPEG from GDCM, which decodes it: it takes the process from the stream.
    if tags.file_meta.TransferSyntaxUID == JPEGExtended12Bit and tags.BitsStored > 8:
        tags.file_meta.TransferSyntaxUID = JPEGLossless
    return tags
