"""Where the pixels of a CT slice or of a dose's frame lie in the patient."""

from dataclasses import dataclass
from math import acos, degrees
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from optimizer.formats.dicom.files import UnsupportedError, numbers

Floats = NDArray[np.float64]

MAX_COORDINATE_MM = 10_000.0
_MOST_TILT_DEG = 0.06
"""It moves the rim of a 500 mm image by half a millimetre."""


@dataclass(frozen=True)
class Plane:
    rows: int
    columns: int
    spacing_mm: tuple[float, ...]
    """From row to row, and from column to column."""
    first_mm: tuple[float, ...]
    """The centre of the first pixel."""
    cosines: tuple[float, ...]
    """The direction along a row, then that along a column."""

    @classmethod
    def of(cls, tags: Dataset) -> "Plane | None":
        """None where the file does not say, or says what cannot be."""
        keywords = "PixelSpacing", "ImagePositionPatient", "ImageOrientationPatient"
        spacing_mm, first_mm, cosines = (tuple(numbers(tags, key).tolist()) for key in keywords)
        rows, columns = int(tags.get("Rows") or 0), int(tags.get("Columns") or 0)
        if (len(spacing_mm), len(first_mm), len(cosines)) != (2, 3, 6) or min(rows, columns) < 2:
            return None
        directions = np.reshape(cosines, (2, 3))
        is_square = np.abs(directions @ directions.T - np.eye(2)).max() < 0.01
        is_near = max(map(abs, (*first_mm, *spacing_mm))) < MAX_COORDINATE_MM
        is_sound = is_square and is_near and min(spacing_mm) >= 0.001
        return cls(rows, columns, spacing_mm, first_mm, cosines) if is_sound else None

    @property
    def z_mm(self) -> float:
        return self.first_mm[2]

    @property
    def nearest_axes(self) -> tuple[int, ...]:
        """The cosines, as whole numbers."""
        return tuple(map(round, self.cosines))

    @property
    def is_axial(self) -> bool:
        """Roughly: it may yet be tilted."""
        return self.nearest_axes[2] == self.nearest_axes[5] == 0

    @property
    def normal_z(self) -> int:
        """1 if frames with rising offsets go to superior, and −1 if to inferior."""
        row_x, row_y, _, column_x, column_y, _ = self.nearest_axes
        return row_x * column_y - row_y * column_x

    def check_aligned(self, what: str) -> None:
        if not self.is_axial:
            raise UnsupportedError(f"{what} is sagittal or coronal; only axial planes are read.")
        directions = np.abs(np.reshape(self.cosines, (2, 3)))
        along = directions.max(axis=1) / np.linalg.norm(directions, axis=1)
        if (tilt_deg := degrees(acos(min(along.min(), 1)))) > _MOST_TILT_DEG:
            raise UnsupportedError(
                f"{what} is tilted by {tilt_deg:.1f}° (a gantry tilt or an oblique plane); "
                "resample it to axial planes and export it again."
            )

    def axes_mm(self) -> tuple[Floats, Floats]:
        """The x and the y of an aligned plane's pixels, ascending."""
        x_mm, y_mm = (
            np.sort(first_mm + sign * size_mm * np.arange(count, dtype=np.float64))
            for first_mm, (sign, size_mm, count) in zip(self.first_mm, self._sides(), strict=False)
        )
        return x_mm, y_mm

    def in_patient_order(self, pixels: NDArray[Any]) -> NDArray[Any]:
        """From [..., row, column] to [..., y, x] on `axes_mm`."""
        (x_sign, _, _), (y_sign, _, _) = self._sides()
        upright = pixels if self.nearest_axes[0] else np.swapaxes(pixels, -1, -2)
        return upright[..., ::y_sign, ::x_sign]

    def _sides(self) -> list[tuple[int, float, int]]:
        """For x and for y: the sign of the index that runs along it, its step and its count."""
        along_row = sum(self.nearest_axes[:2]), self.spacing_mm[1], self.columns
        along_column = sum(self.nearest_axes[3:5]), self.spacing_mm[0], self.rows
        return [along_row, along_column] if self.nearest_axes[0] else [along_column, along_row]
