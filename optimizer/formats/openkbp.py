"""Patients of the OpenKBP challenge: a folder of sparse CSV files on a grid of 128³ voxels."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from optimizer.anatomy import assemble_case
from optimizer.errors import InputError
from optimizer.formats.csv_table import CsvTable, read_list, read_table
from optimizer.formats.sources import Member, open_source
from optimizer.formats.text import check_text_size, decode_text
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.names import dose_level_gy, is_target_like
from optimizer.wording import listing

_Scalar = TypeVar("_Scalar", bound=np.generic)

_SIDE = 128
_SHAPE = (_SIDE, _SIDE, _SIDE)
_VOXEL_RANGE_MM = (0.5, 10.0)
_CT_OFFSET_HU = 1000
_CT_MAX = 4095
_SLACK_PLANES = 2

_CT, _VOXEL_SIZES, _DOSE, _DOSE_MASK = "ct", "voxel_dimensions", "dose", "possible_dose_mask"
_ORGANS = (
    "brainstem",
    "spinalcord",
    "rightparotid",
    "leftparotid",
    "esophagus",
    "larynx",
    "mandible",
)


def patient_folders(members: Sequence[Member]) -> list[PurePosixPath]:
    """The folders that hold an OpenKBP patient, or the remains of one."""
    marks = (member for member in members if _stem(member).casefold() in (_CT, _VOXEL_SIZES))
    return sorted({member.path.parent for member in marks})


def read_case(members: Sequence[Member], folder: PurePosixPath, name: str) -> Case:
    """The patient in this folder. Members that are no part of it are listed in a warning."""
    files = _files(members, folder)
    grid = _read_grid(_required(files, _VOXEL_SIZES, name))
    hu = _read_ct(_required(files, _CT, name), files.get(_DOSE_MASK))
    masks = [
        member
        for key, member in files.items()
        if key not in (_CT, _VOXEL_SIZES, _DOSE, _DOSE_MASK) and _is_structure(member)
    ]
    structures = [Structure.from_mask(_stem(member), _read_mask(member)) for member in masks]
    warnings = []
    for member, structure in zip(masks, structures, strict=True):
        if structure.voxels.size:
            continue
        if is_target_like(structure.name):
            raise InputError(
                f"The target {structure.name} is empty: {member.path} lists no voxels."
            )
        warnings.append(f"{structure.name} is empty: {member.path} lists no voxels.")
    known = [*masks, *(files.get(key) for key in (_CT, _VOXEL_SIZES, _DOSE, _DOSE_MASK))]
    if skipped := [str(member.path) for member in members if member not in known]:
        warnings.append(f"Skipped, as no part of the patient: {listing(skipped)}.")
    return assemble_case(name, grid, hu, structures, warnings)


def read_reference_dose(source: str | Path) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """One patient's nine-beam reference dose in Gy and the mask that it covers, on the case's grid.

    The dose is zero outside the mask, and the mask leaves out much of some organs.
    """
    path = Path(source)
    with open_source(path) as members:
        folders = patient_folders(members)
        if len(folders) != 1:
            raise InputError(f"{path.name} holds {len(folders)} OpenKBP patients, not one.")
        files = _files(members, folders[0])
        dose_gy = _read_volume(_required(files, _DOSE, path.name))
        return dose_gy, _read_mask(_required(files, _DOSE_MASK, path.name))


def _stem(member: Member) -> str:
    """The file's name less `.csv`; empty for a file that cannot be one of a patient's."""
    if member.is_hidden or member.path.suffix.casefold() not in (".csv", ""):
        return ""
    return member.path.stem


def _files(members: Sequence[Member], folder: PurePosixPath) -> dict[str, Member]:
    files: dict[str, Member] = {}
    for member in members:
        if member.path.parent == folder and (key := _stem(member).casefold()):
            if key in files:
                raise InputError(f"Both {files[key].path} and {member.path} are there; keep one.")
            files[key] = member
    return files


def _required(files: dict[str, Member], key: str, name: str) -> Member:
    if key not in files:
        raise InputError(f"{name} has no {key}.csv.")
    return files[key]


def _is_structure(member: Member) -> bool:
    """OpenKBP's own structures must be readable; any other file counts if it begins as a mask."""
    name = _stem(member)
    if name.casefold() in _ORGANS or dose_level_gy(name):
        return True
    try:
        table = read_table(member.read(4096), name, ["data"])
    except InputError:
        return False
    return name != BODY and table.titles.index("data") == 1 and not any(table.cells(1))


def _read_text(member: Member) -> bytes:
    check_text_size(member.size_bytes, str(member.path))
    return member.read()


def _read_grid(member: Member) -> Grid:
    sizes_mm = read_list(_read_text(member), str(member.path))
    least_mm, most_mm = _VOXEL_RANGE_MM
    if len(sizes_mm) != 3 or not all(least_mm <= size <= most_mm for size in sizes_mm):
        found = listing(f"{size:g}" for size in sizes_mm) or "none"
        raise InputError(
            f"{member.path} must hold three voxel sizes from {least_mm:g} to {most_mm:g} mm, "
            f"but holds {found}."
        )
    posterior_mm, left_mm, inferior_mm = sizes_mm
    return Grid.centred(_SHAPE, (left_mm, posterior_mm, inferior_mm))


def _read_ct(member: Member, dose_mask: Member | None) -> NDArray[np.int16]:
    ct = _read_volume(member)
    # The rows run from front to back, so a file that has lost its end is a patient without a back.
    if dose_mask and (missing := _depth(_read_mask(dose_mask)) - _depth(ct > 0)) > _SLACK_PLANES:
        raise InputError(
            f"{member.path} is cut short: it ends {missing} planes before {dose_mask.path.name}."
        )
    return (np.rint(np.minimum(ct, _CT_MAX)) - _CT_OFFSET_HU).astype(np.int16)


def _depth(mask: NDArray[np.bool_]) -> int:
    """The hindmost coronal plane that has a voxel."""
    return int(np.flatnonzero(mask.any(axis=(0, 2))).max(initial=0))


def _read_volume(member: Member) -> NDArray[np.float32]:
    table = read_table(_read_text(member), str(member.path), ["data"])
    if not table.rows:
        raise InputError(f"{member.path} lists no voxels.")
    voxels, values = _voxels(table), table.numbers(table.titles.index("data"))
    if (bad := np.flatnonzero(values < 0)).size:
        raise table.fault(bad[0], f"{values[bad[0]]:g} is negative, which no OpenKBP value is")
    volume = np.zeros(_SIDE**3)
    volume[voxels] = values
    if (bad := np.flatnonzero(volume[voxels] != values)).size:
        raise table.fault(bad[0], f"voxel {voxels[bad[0]]} has another value further down")
    return _in_patient_frame(volume).astype(np.float32)


def _read_mask(member: Member) -> NDArray[np.bool_]:
    data, name = _read_text(member), str(member.path)
    mask = np.zeros(_SIDE**3, dtype=np.bool_)
    if decode_text(data, name, any_code_page=True).strip():
        table = read_table(data, name, ["data"])
        for row, cell in enumerate(table.cells(table.titles.index("data"))):
            if cell.casefold() not in ("", "nan", "1", "1.0", "1,0", "true"):
                raise table.fault(
                    row, f"a structure lists voxels alone, with no value like '{cell[:30]}'"
                )
        # The stump of an index is itself a valid index, of a voxel far away.
        if table.rows and len(table.rows[-1]) < len(table.rows[0]):
            raise table.fault(-1, "the file is cut short")
        mask[_voxels(table)] = True
    return _in_patient_frame(mask)


def _voxels(table: CsvTable) -> NDArray[np.intp]:
    column = table.titles.index("data") - 1
    if column < 0:
        raise InputError(f"{table.name} has no column of voxel indices before 'data'.")
    indices = table.numbers(column)
    if (bad := np.flatnonzero((indices < 0) | (indices >= _SIDE**3) | (indices % 1 != 0))).size:
        cell = table.cells(column)[bad[0]]
        raise table.fault(bad[0], f"{cell[:30]} is no index into {_SIDE}×{_SIDE}×{_SIDE} voxels")
    return indices.astype(np.intp)


def _in_patient_frame(flat: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """OpenKBP's axes run to posterior, left and inferior; a case's to superior, posterior, left."""
    return np.ascontiguousarray(flat.reshape(_SHAPE).transpose(2, 0, 1)[::-1])
