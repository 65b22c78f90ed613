"""The datasets among a source's files, in whichever format each is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath
from typing import NoReturn

from optimizer.errors import InputError
from optimizer.formats import matrad, openkbp
from optimizer.formats.dicom.grouping import Bundle, group
from optimizer.formats.dicom.headers import Header, read_header
from optimizer.formats.dicom.patient import read_bundle
from optimizer.formats.sources import Member
from optimizer.model.dataset import Dataset

_HEAD_BYTES = 1024


@dataclass(frozen=True, eq=False)
class Found:
    """A dataset that is yet to be read, or one that is known to be unreadable."""

    place: PurePosixPath
    """The deepest folder that holds all its files, or its one file."""
    members: tuple[Member, ...]
    patient: object
    """Equal for the datasets of one patient. It may hold a name."""
    description: str
    read: Callable[[str], Dataset]
    """Takes the case's name."""
    fault: InputError | None = None
    main: Member | None = None
    """The file that tells it from the patient's other datasets."""


def detect(members: Sequence[Member], source_name: str) -> tuple[list[Found], list[Member]]:
    """The datasets, and the files that belong to none, each labelled with what it is if known."""
    found = list(_openkbp(members))
    taken = {member.path for dataset in found for member in dataset.members}
    headers: list[Header] = []
    for member in members:
        if member.path in taken or member.is_hidden or member.fault:
            continue
        if header := read_header(member):
            headers.append(header)
        elif _is_matrad(member):
            found.append(_matrad(member))
    dicom = list(_dicom(headers, source_name))
    # A stray dose beside a patient of another format is no second patient.
    found += [d for d in dicom if not (found and d.fault and len(d.members) == 1)]
    # A broken zip among the zips of patients is likely one more; beside loose files, it is not.
    if all(_is_in_zip(dataset) for dataset in found):
        found += [_refused((member,), member.fault) for member in members if member.fault]
    taken = {member.path for dataset in found for member in dataset.members}
    known = {header.member.path: header for header in headers}
    rest = [_labelled(m, known.get(m.path)) for m in members if m.path not in taken]
    return sorted(found, key=lambda dataset: dataset.place), rest


def _labelled(member: Member, header: Header | None) -> Member:
    if not header:
        return member
    return replace(member, alias=f"{member.label} ({header.kind})", fault=header.fault)


def _openkbp(members: Sequence[Member]) -> Iterator[Found]:
    for folder, own in openkbp.patient_files(members).items():
        read = partial(openkbp.read_dataset, own)
        yield Found(folder, own, folder, "OpenKBP patient", read)


def _is_matrad(member: Member) -> bool:
    try:
        return matrad.is_matrad(member.read(_HEAD_BYTES))
    except InputError:
        return False


def _matrad(member: Member) -> Found:
    member = member.described("a matRad file")
    read = partial(matrad.read_dataset, member)
    return Found(member.path, (member,), member.path, "matRad file", read)


def _dicom(headers: Sequence[Header], source_name: str) -> Iterator[Found]:
    for files in group(headers, source_name):
        members = tuple(header.member for header in files.headers)
        if isinstance(files, Bundle):
            read, main = partial(read_bundle, files), files.structure_set.member
            yield Found(_place(members), members, files.patient, files.description, read, main=main)
        else:
            yield _refused(members, files.fault)


def _refused(members: tuple[Member, ...], fault: InputError) -> Found:
    def refuse(_name: str) -> NoReturn:
        raise fault

    place = members[0].path if members[0].fault else _place(members)
    return Found(place, members, fault, f"Cannot be read: {fault}", refuse, fault)


def _place(members: Sequence[Member]) -> PurePosixPath:
    folders = {member.path.parent for member in members}
    first = min(folders)
    return next(f for f in (first, *first.parents) if all(o.is_relative_to(f) for o in folders))


def _is_in_zip(dataset: Found) -> bool:
    return any(part.casefold().endswith(".zip") for part in dataset.place.parts)
