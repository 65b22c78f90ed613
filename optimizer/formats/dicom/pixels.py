"""The stored values of a CT slice or a dose, in any transfer syntax that can be decoded.

Compressed pixels are decoded in a child process, since GDCM aborts on some damaged streams.
"""

import io
import os
import pickle
import resource
import signal
import subprocess
import sys
import warnings
from contextlib import ExitStack, suppress
from typing import Any

from numpy.typing import NDArray
from pydicom.dataset import Dataset
from pydicom.filereader import dcmread
from pydicom.pixels.decoders.base import get_decoder
from pydicom.uid import UID, ExplicitVRBigEndian, ImplicitVRLittleEndian

from optimizer.formats.dicom.files import UnsupportedError, damaged
from optimizer.formats.sources import Member

_CHILD_BYTES = 2 * 2**30
"""A damaged stream can claim any size."""
_CHILD_SECONDS_A_FILE = 120


class Decoder(ExitStack):
    """Starts its child for the first compressed file, and ends it on exit."""

    _child: "subprocess.Popen[bytes] | None" = None

    def stored_values(self, tags: Dataset, member: Member) -> NDArray[Any]:
        """The caller has checked rows, columns and frames against its limit."""
        if "PixelData" not in tags:
            raise damaged(member)
        if tags.get("SamplesPerPixel", 1) != 1:
            raise UnsupportedError(f"{member.label} is a colour picture.")
        if not tags.file_meta.get("TransferSyntaxUID"):
            is_little_endian = tags.original_encoding[1]
            syntax = ImplicitVRLittleEndian if is_little_endian else ExplicitVRBigEndian
            tags.file_meta.TransferSyntaxUID = syntax
        if not _is_decodable(syntax := tags.file_meta.TransferSyntaxUID):
            raise UnsupportedError(
                f"{member.label} has a compression that is not read; export it uncompressed."
            )
        return self._in_child(member) if syntax.is_compressed else tags.pixel_array

    def _in_child(self, member: Member) -> NDArray[Any]:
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
        try:
            pickle.dump(member.read(), requests)
            requests.flush()
            pixels: NDArray[Any] = pickle.load(replies)  # noqa: S301 - from our own child
        except (EOFError, BrokenPipeError):
            with suppress(BrokenPipeError):
                requests.close()
            raise damaged(member) from None
        return pixels


def _is_decodable(syntax: UID) -> bool:
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False


def _serve() -> None:
    """Until the parent closes the pipe, or a file cannot be decoded."""
    warnings.simplefilter("ignore")
    # A core file would hold the patient's name.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError):  # The limit is lower already.
        resource.setrlimit(resource.RLIMIT_DATA, (_CHILD_BYTES, _CHILD_BYTES))
    # The codecs may print, and only replies may go down the pipe.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        data = pickle.load(sys.stdin.buffer)  # noqa: S301 - from our own parent
        signal.alarm(_CHILD_SECONDS_A_FILE)
        pickle.dump(dcmread(io.BytesIO(data), force=True).pixel_array, replies)
        replies.flush()
        signal.alarm(0)
