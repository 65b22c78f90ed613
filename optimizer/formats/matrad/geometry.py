"""Where matRad's voxels lie, and the grid that they are planned on.

A cube is indexed (y, x, z) along DICOM's patient axes. MATLAB counts its first index fastest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.formats.matrad.values import Value
from optimizer.model.case import Grid, Structure
from optimizer.model.density import METAL_HU, metal_channels

_VOXEL_RANGE_MM = (0.1, 20.0)
_FARTHEST_MM = 1e5
_MOST_PLANNED_VOXELS = 2**23
_MERGED_MM = 3.01
"""A larger CT has its voxels merged up to this size."""
_UNEVEN = 0.05
"""Of a voxel: how far a stated position may be from its place on an even grid."""
_AIR_HU, _MOST_HU = -1000, 30_000


@dataclass(frozen=True)
class Layout:
    cube: Grid
    """The file's voxels, once every axis ascends."""
    descending: tuple[int, ...]
    """The axes of a [z, y, x] array that the file has the other way round."""

    @classmethod
    def of(cls, ct: dict[str, Value], shape: tuple[int, ...], label: str) -> "Layout":
        """From `ct` and the shape of its cube."""
        stated = numbers(ct.get("cubeDim"))
        if stated.size and tuple(stated) != shape:
            raise InputError(f"In {label}, ct.cubeDim is not the size of the CT's cube.")
        counts = shape[1], shape[0], shape[2]
        corner_mm = numbers(field(ct.get("dicomInfo"), "ImagePositionPatient"))
        firsts_mm = corner_mm.tolist() if corner_mm.size == 3 else [None] * 3
        x, y, z = (_axis(ct, *each, label) for each in zip("xyz", counts, firsts_mm, strict=True))
        spacing_mm = abs(x[1]), abs(y[1]), abs(z[1])
        grid = Grid(counts[::-1], spacing_mm, (x[0], y[0], z[0]))
        return cls(grid, tuple(axis for axis, (_, step_mm) in enumerate((z, y, x)) if step_mm < 0))

    @cached_property
    def merged(self) -> tuple[int, int, int]:
        """How many of the file's voxels make one of the grid's, along z, y and x."""
        if prod(self.cube.shape) <= _MOST_PLANNED_VOXELS:
            return 1, 1, 1
        x, y, z = (max(int(_MERGED_MM / size_mm), 1) for size_mm in self.cube.spacing_mm)
        return z, y, x

    @cached_property
    def grid(self) -> Grid:
        layers, rows, columns = (-(-np.array(self.cube.shape) // self.merged)).tolist()
        sizes_mm = np.multiply(self.cube.spacing_mm, self.merged[::-1])
        dx, dy, dz = sizes_mm.tolist()
        x, y, z = (self.cube.origin_mm + (sizes_mm - self.cube.spacing_mm) / 2).tolist()
        return Grid((layers, rows, columns), (dx, dy, dz), (x, y, z))

    def hu(self, cube_hu: NDArray[Any]) -> NDArray[np.int16]:
        """On the grid."""
        hu = np.empty(self.grid.shape, dtype=np.int16)
        for layer, slices in enumerate(self._layers(cube_hu)):
            hu[layer] = self._mean(slices).round()
        return hu

    def metal(self, cube_hu: NDArray[Any]) -> NDArray[np.float32] | None:
        """The means of `metal_channels` on the grid; None where merging hides no metal."""
        if self.merged == (1, 1, 1) or cube_hu.max() < METAL_HU:
            return None
        means = np.zeros((2, *self.grid.shape), dtype=np.float32)
        for layer, slices in enumerate(self._layers(cube_hu)):
            for channel, values in enumerate(metal_channels(slices)):
                means[channel, layer] = self._mean(values)
        return means

    def _layers(self, cube_hu: NDArray[Any]) -> Iterator[NDArray[np.float64]]:
        """The file's slices in each layer of the grid."""
        ascending, deep = np.flip(cube_hu.transpose(2, 0, 1), self.descending), self.merged[0]
        for first in range(0, len(ascending), deep):
            yield ascending[first : first + deep].astype(np.float64).clip(_AIR_HU, _MOST_HU)

    def _mean(self, slices: NDArray[np.floating]) -> NDArray[np.float64]:
        (_, rows, columns), (_, high, wide) = self.grid.shape, self.merged
        padding = (0, rows * high - slices.shape[1]), (0, columns * wide - slices.shape[2])
        plane = np.pad(slices.mean(axis=0, dtype=np.float64), padding, "edge")
        return np.asarray(plane.reshape(rows, high, columns, wide).mean(axis=(1, 3)))

    def structure(self, name: str, indices: NDArray[Any]) -> Structure:
        """From MATLAB's linear indices into the cube, which start at 1."""
        layers, rows, columns = self.cube.shape
        listed = np.zeros((layers, columns, rows), dtype=np.bool_)
        listed.ravel()[indices.astype(np.intp) - 1] = True
        mask = np.flip(listed.transpose(0, 2, 1), self.descending)
        if self.merged == (1, 1, 1):
            return Structure.from_mask(name, mask)
        counts = mask.view(np.uint8)
        for axis, step in enumerate(self.merged):
            firsts = np.arange(0, mask.shape[axis], step)
            counts = np.add.reduceat(counts, firsts, axis, dtype=np.uint16)
        voxels = np.flatnonzero(counts).astype(np.int32)
        fractions = counts.ravel()[voxels] / prod(self.merged)
        return Structure(name, voxels, fractions.astype(np.float32))


def field(value: Value, name: str) -> Value:
    return value.get(name) if isinstance(value, dict) else None


def is_numeric(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype != object


def numbers(value: Value) -> NDArray[np.float64]:
    """In a row; none for what is missing or not numeric."""
    return np.asarray(value if is_numeric(value) else (), dtype=np.float64).ravel()


def _axis(
    ct: dict[str, Value], name: str, count: int, first_mm: float | None, label: str
) -> tuple[float, float]:
    """The lowest position along an axis, and the step from one voxel to the next."""
    positions_mm, stated_mm = numbers(ct.get(name)), numbers(field(ct.get("resolution"), name))
    if positions_mm.size not in (0, count):
        raise InputError(
            f"In {label}, ct.{name} has {positions_mm.size} positions for {count} voxels."
        )
    if not (np.abs([*positions_mm, first_mm or 0]) < _FARTHEST_MM).all():
        raise InputError(f"In {label}, the CT's position along {name} is no number of mm.")
    if stated_mm.size != 1 and positions_mm.size < 2:
        raise InputError(f"{label} has no ct.resolution.{name}, so its voxel size is unknown.")
    size_mm = float(stated_mm[0] if stated_mm.size else np.ptp(positions_mm) / (count - 1))
    least_mm, most_mm = _VOXEL_RANGE_MM
    if not least_mm <= size_mm <= most_mm:
        raise InputError(
            f"The voxels of {label} must be from {least_mm:g} to {most_mm:g} mm along {name}, "
            f"not {size_mm:g}."
        )
    if not positions_mm.size:
        return (-(count - 1) / 2 * size_mm if first_mm is None else first_mm), size_mm
    step_mm = -size_mm if positions_mm[-1] < positions_mm[0] else size_mm
    if np.ptp(positions_mm - step_mm * np.arange(count)) > 2 * _UNEVEN * size_mm:
        raise InputError(f"In {label}, ct.{name} does not go in even steps of {size_mm:g} mm.")
    return float(positions_mm.min()), step_mm
