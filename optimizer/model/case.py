"""A patient's anatomy: a CT, a body and structures on one grid."""

from dataclasses import dataclass
from enum import StrEnum
from math import isfinite, prod

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.model.contours import Contours
from optimizer.model.density import MetalPixels

Point = tuple[float, float, float]
"""(x, y, z) in mm: toward the patient's left, posterior and superior."""

BODY = "Body"
BULKY_CC = 500.0
"""A parallel organ larger than this, such as a lung, is optimized on a sample of its voxels."""


class Position(StrEnum):
    """How the patient lies, in DICOM's terms: head or feet first; supine, prone or decubitus."""

    HFS = "HFS"
    HFP = "HFP"
    HFDL = "HFDL"
    HFDR = "HFDR"
    FFS = "FFS"
    FFP = "FFP"
    FFDL = "FFDL"
    FFDR = "FFDR"

    @property
    def room_axes(self) -> NDArray[np.float64]:
        """IEC 61217's fixed X, Y (toward the gantry) and Z (up), as rows in the patient's frame."""
        toward_gantry = (0, 0, 1 if self.startswith("H") else -1)
        up = {"S": (0, -1, 0), "P": (0, 1, 0), "DL": (-1, 0, 0), "DR": (1, 0, 0)}[self[2:]]
        return np.array([np.cross(toward_gantry, up), toward_gantry, up], dtype=np.float64)


@dataclass(frozen=True)
class Grid:
    """A regular grid along the patient's axes. Arrays on it are indexed [z, y, x]."""

    shape: tuple[int, int, int]
    """Voxel counts in array order: (z, y, x)."""
    spacing_mm: Point
    origin_mm: Point
    """The centre of voxel [0, 0, 0]."""

    def __post_init__(self) -> None:
        if min(self.shape) < 1:
            raise InputError("The grid has no voxels.")
        if not all(isfinite(size) and size > 0 for size in self.spacing_mm):
            raise InputError(f"Voxel sizes must be positive, not {self.spacing_mm} mm.")

    @classmethod
    def centred(cls, shape: tuple[int, int, int], spacing_mm: Point) -> "Grid":
        """A grid whose middle is the origin of the patient's frame."""
        x, y, z = (-(n - 1) / 2 * size for n, size in zip(shape[::-1], spacing_mm, strict=True))
        return cls(shape, spacing_mm, (x, y, z))

    @property
    def voxel_cc(self) -> float:
        return prod(self.spacing_mm) / 1000

    @property
    def axes_mm(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """The x, y and z of the voxels' centres."""
        sides = zip(self.origin_mm, self.spacing_mm, self.shape[::-1], strict=True)
        x, y, z = (first + size * np.arange(n, dtype=np.float64) for first, size, n in sides)
        return x, y, z

    @property
    def borders_mm(self) -> list[NDArray[np.float64]]:
        """The x, y and z of the voxels' faces."""
        sides = zip(self.axes_mm, self.spacing_mm, strict=True)
        return [np.append(axis_mm, axis_mm[-1] + size) - size / 2 for axis_mm, size in sides]

    def centres_mm(self, voxels: NDArray[np.integer]) -> NDArray[np.float64]:
        """The (n, 3) centres of the voxels with these flat indices."""
        z, y, x = np.unravel_index(voxels, self.shape)
        return np.asarray(np.column_stack([x, y, z]) * self.spacing_mm + self.origin_mm)

    def centroid_mm(
        self, voxels: NDArray[np.integer], weights: NDArray[np.floating] | None = None
    ) -> Point:
        x, y, z = np.average(self.centres_mm(voxels), axis=0, weights=weights).tolist()
        return x, y, z


def inscribed_circle_mm(extent_mm: NDArray[np.float64]) -> tuple[float, float, float] | None:
    """The x, y and radius for slices between these two corners; None unless they are square."""
    (x, y), (width, height) = extent_mm.mean(axis=0)[:2].tolist(), np.ptp(extent_mm, axis=0)[:2]
    return (x, y, float(width) / 2) if np.isclose(width, height, rtol=1e-3) else None


@dataclass(frozen=True, eq=False)
class Structure:
    """A named set of voxels. It may be empty, as a file's structure can be."""

    name: str
    voxels: NDArray[np.int32]
    """Flat indices into the case's grid, strictly increasing."""
    fractions: NDArray[np.float32] | None = None
    """The share of each voxel that it fills, above 0; None where all are whole."""
    contours: Contours | None = None
    """What it was drawn as. They may reach past the grid, and they decide its volume and DVH."""

    def __post_init__(self) -> None:
        if self.voxels.ndim != 1 or np.any(np.diff(self.voxels) <= 0):
            raise ValueError(f"The voxels of {self.name} must be strictly increasing indices.")
        self.voxels.setflags(write=False)
        if (fractions := self.fractions) is not None:
            are_shares = np.all((fractions > 0) & (fractions <= 1))
            if fractions.shape != self.voxels.shape or not are_shares:
                raise ValueError(f"{self.name} needs a fraction in (0, 1] for each voxel.")
            fractions.setflags(write=False)

    @classmethod
    def from_contours(cls, name: str, contours: Contours, grid: Grid) -> "Structure":
        """Every voxel that the contours reach into, however little."""
        if not contours.volume_cc:
            return cls(name, np.empty(0, dtype=np.int32))
        return cls(name, *contours.fill(grid.borders_mm), contours)

    @classmethod
    def from_mask(cls, name: str, mask: NDArray[np.bool_]) -> "Structure":
        return cls(name, np.flatnonzero(mask).astype(np.int32))

    def mask(self, grid: Grid) -> NDArray[np.bool_]:
        mask = np.zeros(grid.shape, dtype=np.bool_)
        mask.ravel()[self.voxels] = True
        return mask

    @property
    def filled(self) -> NDArray[np.float64]:
        """The fractions, with ones for whole voxels."""
        if self.fractions is None:
            return np.ones(self.voxels.size)
        return self.fractions.astype(np.float64)

    @property
    def most_voxels(self) -> NDArray[np.int32]:
        """Those that it fills at least half as much as its fullest."""
        return np.compress(self.filled >= self.filled.max(initial=0) / 2, self.voxels)

    def volume_cc(self, grid: Grid) -> float:
        if self.contours:
            return self.contours.volume_cc
        return float(self.filled.sum()) * grid.voxel_cc

    def centroid_mm(self, grid: Grid) -> Point | None:
        """None where it is empty."""
        if self.contours:
            return self.contours.centroid_mm
        return grid.centroid_mm(self.voxels, self.fractions) if self.voxels.size else None


@dataclass(frozen=True, eq=False)
class Override:
    """A density that holds in a region, whatever the CT shows there."""

    region: Structure
    """One of the case's structures, its body, or one of its own, such as a bolus."""
    density: float
    """Of electrons, relative to water."""
    source: str
    """Who says so, in words."""


@dataclass(frozen=True, eq=False)
class Case:
    """One patient, ready to plan. Outside the body and the overrides is vacuum."""

    name: str
    grid: Grid
    hu: NDArray[np.int16]
    body: Structure
    """Holds every structure. Its name is `BODY`."""
    structures: tuple[Structure, ...]
    """Under the names that the source gives them."""
    warnings: tuple[str, ...] = ()
    position: Position = Position.HFS
    outline_name: str | None = None
    """What the source calls the contour that the body is; None for a body found in the CT."""
    overrides: tuple[Override, ...] = ()
    metal: MetalPixels | None = None
    """None where there is none, or where `hu` is all that is known of the scan."""
    field_of_view_mm: tuple[float, float, float] | None = None
    """The x, y and radius of the circle within the CT's square images, where the grid is only a
    part of them."""

    def __post_init__(self) -> None:
        if self.hu.shape != self.grid.shape:
            raise ValueError(f"The CT's shape {self.hu.shape} is not the grid's {self.grid.shape}.")
        if not self.body.voxels.size:
            raise InputError("The CT shows no body.")
        names = [self.body.name, *(structure.name for structure in self.structures)]
        inside = self.body.mask(self.grid).ravel()
        for structure in self.structures:
            if names.count(structure.name) > 1:
                raise InputError(f"Two structures are named {structure.name}.")
            if not inside[structure.voxels].all():
                raise ValueError(f"{structure.name} reaches outside the body.")
        self.hu.setflags(write=False)

    def structure(self, name: str) -> Structure:
        """The structure, or the body, with exactly this name."""
        for structure in (*self.structures, self.body):
            if structure.name == name:
                return structure
        raise KeyError(name)
