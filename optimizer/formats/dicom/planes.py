"""Where the pixels of a CT slice or of a dose's frame lie in the patient."""

from dataclasses import dataclass
from functools import lru_cache
from math import acos, degrees, hypot
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset
from scipy import ndimage

from optimizer.formats.dicom.files import UnsupportedError, numbers

Doubles = NDArray[np.float64]

MAX_COORDINATE_MM = 10_000.0
MOST_TILT_DEG = 0.06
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
        """Of a tilted plane, where x and y are 0."""
        (x_mm, y_mm, z_mm), (x_slope, y_slope) = self.first_mm, self.slope
        return z_mm - x_slope * x_mm - y_slope * y_mm

    @property
    def slope(self) -> tuple[float, float]:
        """How z rises along x and along y. Zero for a plane that is level, or not axial."""
        return _slope(self.cosines)

    @property
    def nearest_axes(self) -> tuple[int, ...]:
        """The cosines of the nearest plane that lies along the axes."""
        return _nearest_axes(self.cosines)

    @property
    def is_axial(self) -> bool:
        """Roughly: it may yet be tilted."""
        return self.nearest_axes[2] == self.nearest_axes[5] == 0

    @property
    def normal_z(self) -> int:
        """1 if frames with rising offsets go to superior, and −1 if to inferior."""
        row_x, row_y, _, column_x, column_y, _ = self.nearest_axes
        return row_x * column_y - row_y * column_x

    def check_axial(self, what: str) -> None:
        if not self.is_axial:
            raise UnsupportedError(f"{what} is sagittal or coronal; only axial planes are read.")

    def check_aligned(self, what: str) -> None:
        self.check_axial(what)
        directions = np.abs(np.reshape(self.cosines, (2, 3)))
        along = directions.max(axis=1) / np.linalg.norm(directions, axis=1)
        if (tilt_deg := degrees(acos(min(along.min(), 1)))) > MOST_TILT_DEG:
            raise UnsupportedError(
                f"{what} is tilted by {tilt_deg:.1f}° (a gantry tilt or an oblique plane); "
                "resample it to axial planes and export it again."
            )

    def axes_mm(self) -> tuple[Doubles, Doubles]:
        """The x and the y of an axial plane's pixels, ascending; new ones if it is turned."""
        if self._is_turned:
            corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * [[self.rows - 1], [self.columns - 1]]
            corners_mm = self._steps_mm @ corners + np.array(self.first_mm)[:2, None]
            sizes_mm = (size_mm for _, size_mm, _ in self._sides())
            x_mm, y_mm = (
                np.arange(mm.min(), mm.max() + size_mm, size_mm)
                for mm, size_mm in zip(corners_mm, sizes_mm, strict=True)
            )
            return x_mm, y_mm
        x_mm, y_mm = (
            np.sort(first_mm + sign * size_mm * np.arange(count, dtype=np.float64))
            for first_mm, (sign, size_mm, count) in zip(self.first_mm, self._sides(), strict=False)
        )
        return x_mm, y_mm

    def in_patient_order(self, pixels: NDArray[Any]) -> NDArray[Any]:
        """From [row, column] to [y, x] on `axes_mm`, with zero around a turned image."""
        if self._is_turned:
            x_mm, y_mm = self.axes_mm()
            to_index = np.linalg.inv(self._steps_mm)
            matrix = to_index @ [[0, x_mm[1] - x_mm[0]], [y_mm[1] - y_mm[0], 0]]
            offset = to_index @ np.subtract((x_mm[0], y_mm[0]), self.first_mm[:2])
            shape = y_mm.size, x_mm.size
            turned = ndimage.affine_transform(
                pixels, matrix, offset, shape, order=1, mode="grid-constant"
            )
            return np.asarray(turned)
        (x_sign, _, _), (y_sign, _, _) = self._sides()
        upright = pixels if self.nearest_axes[0] else pixels.T
        return upright[::y_sign, ::x_sign]

    @property
    def _steps_mm(self) -> Doubles:
        """[x or y, to the next row or column]."""
        return np.asarray(np.array([self.cosines[3:5], self.cosines[:2]]).T * self.spacing_mm)

    @property
    def _is_turned(self) -> bool:
        """Whether rows or columns, seen from the feet, run askew."""
        askew = max(min(map(abs, self.cosines[n : n + 2])) for n in (0, 3))
        return degrees(askew) > MOST_TILT_DEG

    def _sides(self) -> list[tuple[int, float, int]]:
        """For x and for y: the sign of the index that runs along it, its step and its count."""
        # A tilt foreshortens the pixels.
        row, column = (hypot(*self.cosines[n : n + 2]) if any(self.slope) else 1 for n in (0, 3))
        along_row = sum(self.nearest_axes[:2]), row * self.spacing_mm[1], self.columns
        along_column = sum(self.nearest_axes[3:5]), column * self.spacing_mm[0], self.rows
        return [along_row, along_column] if self.nearest_axes[0] else [along_column, along_row]


@lru_cache(maxsize=64)
def _nearest_axes(cosines: tuple[float, ...]) -> tuple[int, ...]:
    directions = np.reshape(cosines, (2, 3))
    normal_axis = np.abs(np.cross(*directions)).argmax()
    axes = sorted({0, 1, 2} - {int(normal_axis)}, key=lambda axis: -abs(cosines[axis]))
    nearest = np.zeros((2, 3), dtype=int)
    nearest[(0, 1), axes] = np.sign(directions[(0, 1), axes])
    return tuple(nearest.ravel().tolist())


@lru_cache(maxsize=64)
def _slope(cosines: tuple[float, ...]) -> tuple[float, float]:
    x, y, z = np.cross(cosines[:3], cosines[3:]).tolist()
    is_level = degrees(np.hypot(x, y)) <= MOST_TILT_DEG
    return (0.0, 0.0) if is_level or abs(z) < max(abs(x), abs(y)) else (-x / z, -y / z)
