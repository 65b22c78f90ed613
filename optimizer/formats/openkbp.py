"""Patients of the OpenKBP challenge: a folder of sparse CSV files on a grid of 128³ voxels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from optimizer.anatomy.body import assemble_case
from optimizer.anatomy.names import dose_level_gy, is_target_like
from optimizer.errors import InputError
from optimizer.formats.csv_table import CsvTable, read_list, read_table
from optimizer.formats.dicom.files import begins_with_tag, has_preamble
from optimizer.formats.sources import Member
from optimizer.formats.structure_names import MAX_STRUCTURES
from optimizer.formats.text import check_text_size, decode_text
from optimizer.model.case import BODY, Grid, Structure
from optimizer.model.dataset import Dataset, ReferenceDose
from optimizer.model.dose import DoseGrid
from optimizer.wording import listing

_Scalar = TypeVar("_Scalar", bound=np.generic)

_SIDE = 128
_SHAPE = (_SIDE, _SIDE, _SIDE)
_VOXEL_RANGE_MM = (0.5, 10.0)
_CT_OFFSET_HU = 1000
_CT_MAX = 4095
_SLACK_PLANES = 2

_CT, _VOXEL_SIZES, _DOSE, _DOSE_MASK = "ct", "voxel_dimensions", "dose", "possible_dose_mask"
_FIXED_FILES = (_CT, _VOXEL_SIZES, _DOSE, _DOSE_MASK)
_ORGANS = (
    "brainstem",
    "spinalcord",
    "rightparotid",
    "leftparotid",
    "esophagus",
    "larynx",
    "mandible",
)


def patient_files(members: Sequence[Member]) -> dict[PurePosixPath, tuple[Member, ...]]:
    """By folder, the files of each OpenKBP patient, or of the remains of one."""
    marks = (member for member in members if _stem(member).casefold() in (_CT, _VOXEL_SIZES))
    folders: dict[PurePosixPath, list[Member]] = {
        mark.path.parent: [] for mark in marks if mark.path.suffix or _begins_as_text(mark)
    }
    for member in members:
        key = member.path.parent in folders and _stem(member).casefold()
        # A folder past the limit is refused, so its other files need not be opened.
        if key and (
            key in _FIXED_FILES
            or len(folders[member.path.parent]) > MAX_STRUCTURES + len(_FIXED_FILES)
            or _is_structure(member)
        ):
            # Such a name is the format's or a structure's, and no patient's.
            named = replace(member, alias=member.alias and member.path.name)
            folders[member.path.parent].append(named)
    return {folder: tuple(own) for folder, own in folders.items()}


def read_dataset(members: Sequence[Member], name: str) -> Dataset:
    """From one folder's `patient_files`."""
    files = _files(members)
    masks = [files[key] for key in files if key not in _FIXED_FILES]
    if len(masks) > MAX_STRUCTURES:
        raise InputError(f"{name} is past the limit of {MAX_STRUCTURES} structures.")
    warnings: list[str] = []
    grid = _read_grid(_required(files, _VOXEL_SIZES, name))
    covered = _read_mask(files[_DOSE_MASK], warnings) if _DOSE_MASK in files else None
    hu = _read_ct(_required(files, _CT, name), covered, warnings)
    structures = [Structure.from_mask(_stem(each), _read_mask(each, warnings)) for each in masks]
    for member, structure in zip(masks, structures, strict=True):
        if structure.voxels.size:
            continue
        if is_target_like(structure.name):
            raise InputError(
                f"The target {structure.name} is empty: {member.label} lists no voxels."
            )
        warnings.append(f"{structure.name} is empty: {member.label} lists no voxels.")
    doses = [_read_dose(files[_DOSE], grid, covered, warnings)] if _DOSE in files else []
    return Dataset(assemble_case(name, grid, hu, structures, warnings), tuple(doses))


def _read_dose(
    member: Member, grid: Grid, covered: NDArray[np.bool_] | None, warnings: list[str]
) -> ReferenceDose:
    """It is zero outside its mask, and the mask leaves out much of some organs."""
    dose_gy = _read_volume(member, warnings, "Gy")
    if covered is None or not covered.any():
        covered = dose_gy > 0
    elif _depth(covered) - (depth := _depth(dose_gy > 0)) > _SLACK_PLANES:
        # What a file has lost at its end is unknown, and not zero.
        covered = covered & (np.arange(_SIDE) < depth)[:, np.newaxis]
    return ReferenceDose("OpenKBP reference", DoseGrid.on(grid, dose_gy, covered))


def _begins_as_text(member: Member) -> bool:
    """A file called CT may as well be DICOM."""
    head = member.read(256)
    return not (has_preamble(head) or begins_with_tag(head))


def _stem(member: Member) -> str:
    """The file's name less `.csv`; empty for a file that cannot be one of a patient's."""
    if member.is_hidden or member.path.suffix.casefold() not in (".csv", ""):
        return ""
    return member.path.stem


def _files(members: Sequence[Member]) -> dict[str, Member]:
    files: dict[str, Member] = {}
    for member in members:
        if (key := _stem(member).casefold()) in files:
            raise InputError(f"Both {files[key].label} and {member.label} are there; keep one.")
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
        # A quote that is cut in two here, or is stray, is for the reading of the whole to judge.
        head = decode_text(member.read(4096), name, any_code_page=True).replace('"', "")
        table = read_table(head.encode(), name, ["data"])
        values = table.cells(table.column("data"))
    except InputError:
        return False
    is_indexed = len(table.titles) > 1 and "data" in table.titles[:2]
    return name != BODY and is_indexed and not any(values)


def _read_text(member: Member) -> bytes:
    check_text_size(member.size_bytes, member.label)
    return member.read()


def _read_grid(member: Member) -> Grid:
    sizes_mm = read_list(_read_text(member), member.label)
    least_mm, most_mm = _VOXEL_RANGE_MM
    if len(sizes_mm) != 3 or not all(least_mm <= size <= most_mm for size in sizes_mm):
        found = listing(f"{size:g}" for size in sizes_mm) or "none"
        raise InputError(
            f"{member.label} must hold three voxel sizes from {least_mm:g} to {most_mm:g} mm, "
            f"but holds {found}."
        )
    posterior_mm, left_mm, inferior_mm = sizes_mm
    return Grid.centred(_SHAPE, (left_mm, posterior_mm, inferior_mm))


def _read_ct(
    member: Member, covered: NDArray[np.bool_] | None, warnings: list[str]
) -> NDArray[np.int16]:
    ct = _read_volume(member, warnings)
    # The rows run from front to back, so a file that has lost its end is a patient without a back.
    missing = 0 if covered is None else _depth(covered) - _depth(ct > 0)
    if missing > _SLACK_PLANES:
        raise InputError(
            f"{member.label} is cut short: it ends {missing} planes before {_DOSE_MASK}.csv."
        )
    return (np.rint(np.minimum(ct, _CT_MAX)) - _CT_OFFSET_HU).astype(np.int16)


def _depth(mask: NDArray[np.bool_]) -> int:
    """The hindmost coronal plane that has a voxel."""
    return int(np.flatnonzero(mask.any(axis=(0, 2))).max(initial=0))


def _read_volume(member: Member, warnings: list[str], unit: str = "") -> NDArray[np.float32]:
    table = read_table(_read_text(member), member.label, ["data"])
    if not table.rows:
        raise InputError(f"{member.label} lists no voxels.")
    if unit:
        table.check_unit(table.column("data"), unit)
    voxels, values = _voxels(table, warnings), table.numbers(table.column("data"))
    if (bad := np.flatnonzero(values < 0)).size:
        raise table.fault(bad[0], f"{values[bad[0]]:g} is negative, which no OpenKBP value is")
    volume = np.zeros(_SIDE**3)
    volume[voxels] = values
    if (bad := np.flatnonzero(volume[voxels] != values)).size:
        raise table.fault(bad[0], f"voxel {voxels[bad[0]]} has another value further down")
    return _in_patient_frame(volume).astype(np.float32)


def _read_mask(member: Member, warnings: list[str]) -> NDArray[np.bool_]:
    data, name = _read_text(member), member.label
    mask = np.zeros(_SIDE**3, dtype=np.bool_)
    if decode_text(data, name, any_code_page=True).strip():
        table = read_table(data, name, ["data"])
        for row, cell in enumerate(table.cells(table.column("data"))):
            if cell.casefold() not in ("", "nan", "1", "1.0", "1,0", "true"):
                raise table.fault(
                    row, f"a structure lists voxels alone, with no value like '{cell[:30]}'"
                )
        # The stump of an index is itself a valid index, of a voxel far away.
        if table.rows and len(table.rows[-1]) < min(len(table.rows[0]), table.column("data") + 1):
            raise table.fault(-1, "the file is cut short")
        mask[_voxels(table, warnings)] = True
    return _in_patient_frame(mask)


def _voxels(table: CsvTable, warnings: list[str]) -> NDArray[np.intp]:
    column = _index_column(table)
    warnings += table.ignored([column, table.column("data")])
    indices = table.numbers(column)
    if (bad := np.flatnonzero((indices < 0) | (indices >= _SIDE**3) | (indices % 1 != 0))).size:
        cell = table.cells(column)[bad[0]]
        raise table.fault(bad[0], f"{cell[:30]} is no index into {_SIDE}×{_SIDE}×{_SIDE} voxels")
    return indices.astype(np.intp)


def _index_column(table: CsvTable) -> int:
    """The one before the values, where OpenKBP has it, or else the only other with numbers."""
    data = table.column("data")
    others = [column for column in range(len(table.titles)) if column != data]
    if len(others) > 1 and table.rows:
        others = [column for column in others if table.has_numbers(column)]
    if data - 1 in others:
        return data - 1
    if len(others) != 1:
        raise InputError(f"{table.name} must have one column of voxel indices beside 'data'.")
    return others[0]


def _in_patient_frame(flat: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """OpenKBP's axes run to posterior, left and inferior; a case's to superior, posterior, left."""
    return np.ascontiguousarray(flat.reshape(_SHAPE).transpose(2, 0, 1)[::-1])
