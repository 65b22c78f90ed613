"""What the readers of both kinds of MATLAB file share: the values that they give, and a budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError

MAX_VOXELS = 2**27
MAX_BYTES = 3 * 2**29
MAX_CELLS = 2**14
_MAX_CHARACTERS = 2**12

Value = dict[str, "Value"] | NDArray[Any] | str | None
"""A struct's first element, a cell array (of objects), numbers, or text; None for any other.

Arrays have MATLAB's shape.
"""
Place = tuple[str | tuple[int, int], ...]
"""From a variable's name, through field names and the 0-based (row, column) of cells."""


@dataclass
class Request:
    """Which values to read. No memory is taken for the others, and their text is never decoded."""

    wants: Callable[[Place], bool]
    file_name: str
    spent_bytes: int = 0

    def afford(self, shape: Sequence[int], item_bytes: int) -> None:
        """To be called before an array is made."""
        if prod(shape) > MAX_VOXELS:
            raise self._past(f"{MAX_VOXELS:,} voxels")
        self.spent_bytes += prod(shape) * item_bytes
        if self.spent_bytes > MAX_BYTES:
            raise self._past(f"{MAX_BYTES / 2**30:g} GiB for its CT and structures")

    def afford_text(self, shape: Sequence[int]) -> None:
        if prod(shape) > _MAX_CHARACTERS:
            raise self._past(f"{_MAX_CHARACTERS:,} characters in a name")

    def cells(self, shape: Sequence[int]) -> NDArray[np.object_]:
        """An empty cell array, with any further dimensions folded into its columns."""
        if prod(shape) > MAX_CELLS or max(shape) > MAX_CELLS:
            raise self._past(f"{MAX_CELLS:,} cells in a table")
        self.afford(shape, 8)
        return np.full((shape[0], prod(shape[1:])), None, dtype=object)

    def _past(self, limit: str) -> InputError:
        return InputError(f"{self.file_name} is past the limit of {limit}.")
