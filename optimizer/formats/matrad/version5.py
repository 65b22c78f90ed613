"""MATLAB's files up to -v7, read as a stream.

SciPy's `loadmat` makes every array of a variable, at whatever size the file states, so it can
neither leave out a patient's details nor be held to a limit. A check beforehand does not help:
`whosmat` gives no sizes inside a struct, where a file of 2 kB can ask for any amount of memory.
"""

import io
import struct
import zlib
from math import prod
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from optimizer.formats.matrad.values import Place, Request, Value

_CHUNK_BYTES = 2**20
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
_INTEGERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_DTYPES = {**_INTEGERS, 7: "f4", 9: "f8", _UTF8: "u1", 17: "u2", 18: "u4"}


class _Stream:
    """One variable's bytes, forward only."""

    def __init__(self, file: IO[bytes], size_bytes: int, is_compressed: bool) -> None:
        self._file, self._left = file, size_bytes
        self._inflater = zlib.decompressobj() if is_compressed else None
        self.position = 0

    def read(self, size_bytes: int) -> bytearray:
        data = bytearray()
        while len(data) < size_bytes:
            data += self._some(size_bytes - len(data))
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("An element is longer than what holds it.")
        while self.position < position:
            self._some(position - self.position)

    def verify(self) -> None:
        """The checksum is at the very end."""
        while self._inflater and not self._inflater.eof:
            self._some(_CHUNK_BYTES)

    def _some(self, most_bytes: int) -> bytes:
        most_bytes = min(most_bytes, _CHUNK_BYTES)
        if not self._inflater:
            data = packed = self._take(most_bytes)
        elif self._inflater.eof:
            raise EOFError
        else:
            packed = self._inflater.unconsumed_tail or self._take(_CHUNK_BYTES // 16)
            data = self._inflater.decompress(packed, most_bytes)
        if not (packed or data):
            raise EOFError
        self.position += len(data)
        return data

    def _take(self, most_bytes: int) -> bytes:
        data = self._file.read(min(most_bytes, self._left))
        self._left -= len(data)
        return data


class _Variable:
    def __init__(self, stream: _Stream, order: str, request: Request) -> None:
        self._stream, self._order, self._request = stream, order, request
        self.name = ""

    def read(self) -> Value:
        """None, at once, where it is not wanted."""
        self._stream.read(8)
        flags, shape, self.name = self._head()
        if not self._request.wants((self.name,)):
            return None
        value = self._content(flags, shape, (self.name,))
        self._stream.verify()
        return value

    def _head(self) -> tuple[int, list[int], str]:
        flags = int(self._element(8)[1][0])
        if flags & 0xFF > _NUMERIC[-1]:  # Objects and function handles have heads of their own.
            return flags, [], ""
        shape = [int(size) for size in self._element(256)[1]]
        if min(shape) < 0:
            raise ValueError("An array has a negative size.")
        return flags, shape, self._element(256)[1].tobytes().decode("latin-1")

    def _inner(self, place: Place) -> Value:
        kind, size_bytes = struct.unpack(f"{self._order}II", self._stream.read(8))
        if kind != _MATRIX:
            raise ValueError("A cell or field holds no array.")
        end, value = self._stream.position + size_bytes, None
        if self._request.wants(place):
            value = self._content(*self._head()[:2], place) if size_bytes else np.empty((0, 0))
        self._stream.skip_to(end)
        return value

    def _content(self, flags: int, shape: list[int], place: Place) -> Value:
        kind = flags & 0xFF
        if kind == _CELL:
            cells = self._request.cells(shape)
            for column, row in np.ndindex(cells.shape[::-1]):
                cells[row, column] = self._inner((*place, (row, column)))
            return cells
        if kind == _STRUCT and 0 not in shape:
            width = int(self._element(4)[1][0])
            names = self._element(_CHUNK_BYTES)[1].view(f"S{width}").tolist()
            fields = [name.partition(b"\0")[0].decode("latin-1") for name in names]
            return {field: self._inner((*place, field)) for field in fields}
        if kind == _CHAR:
            self._request.afford_text(shape)
            stored_as, units = self._element(4 * prod(shape))
            if stored_as == _UTF8:
                return units.tobytes().decode(errors="replace")
            return units.astype("<u2").tobytes().decode("utf-16-le", "replace")
        if kind in _NUMERIC and not flags & _COMPLEX:
            return self._element(8 * prod(shape), shape)[1].reshape(shape, order="F")
        return None

    def _element(self, most_bytes: int, shape: list[int] | None = None) -> tuple[int, NDArray[Any]]:
        """Its type's number, and its content."""
        tag = self._stream.read(8)
        kind, size_bytes = struct.unpack(f"{self._order}II", tag)
        short_bytes, kind = divmod(kind, 2**16)  # Up to four bytes are packed into the tag itself.
        dtype = np.dtype(self._order + _DTYPES[kind])
        if shape:
            self._request.afford(shape, dtype.itemsize)
            most_bytes = prod(shape) * dtype.itemsize
        if short_bytes:
            return kind, np.frombuffer(tag[4 : 4 + short_bytes], dtype)
        if size_bytes > most_bytes:
            raise ValueError("An element is longer than its array.")
        content = np.frombuffer(self._stream.read(size_bytes), dtype)
        self._stream.read(-size_bytes % 8)
        return kind, content


def read_variables(file: IO[bytes], order: str, request: Request) -> dict[str, Value]:
    """From a file that stands just after its header. `order` is that of its bytes: < or >."""
    variables: dict[str, Value] = {}
    while tag := file.read(8):
        kind, size_bytes = struct.unpack(f"{order}II", tag)
        end = file.tell() + size_bytes
        if kind == _MATRIX:
            file.seek(-8, io.SEEK_CUR)
        elif kind != _COMPRESSED:
            raise ValueError("A variable is no array.")
        variable = _Variable(_Stream(file, end - file.tell(), kind == _COMPRESSED), order, request)
        if (value := variable.read()) is not None:
            variables[variable.name] = value
        file.seek(end - 1)
        if not file.read(1):
            raise EOFError
    return variables
