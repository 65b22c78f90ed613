"""DICOM-RT in. Whole patients are read through `formats.dataset`; single files, here."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pydicom.dataset import Dataset

from optimizer.errors import InputError
from optimizer.formats.dicom import files
from optimizer.formats.dicom.dose import StoredDose, dose_from
from optimizer.formats.dicom.headers import Kind, read_header
from optimizer.formats.dicom.structures import StructureSet, structure_set_from
from optimizer.formats.sources import Member, file_member

__all__ = ["StoredDose", "StructureSet", "read_dose", "read_structure_set"]

_Value = TypeVar("_Value")


def read_structure_set(path: str | Path | Member) -> StructureSet:
    """With no CT, the slices' thickness is inferred from the contours."""
    return _read(path, Kind.STRUCTURES, "RTSTRUCT", structure_set_from)


def read_dose(path: str | Path | Member) -> StoredDose:
    """As it is stored, be it a plan's, a fraction's or a beam's."""
    return _read(path, Kind.DOSE, "RTDOSE", dose_from)


def _read(
    path: str | Path | Member, kind: Kind, term: str, parse: Callable[[Dataset, Member], _Value]
) -> _Value:
    member = path if isinstance(path, Member) else file_member(Path(path))
    if not (header := read_header(member)):
        raise InputError(f"{member.label} is not a DICOM file.")
    if header.fault:
        raise header.fault
    if header.kind is not kind:
        raise InputError(f"{member.label} is {header.kind}, not {kind} ({term}).")
    with files.reading(member):
        return parse(files.read_whole(member), member)
