"""From whatever a user brings to a case."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from optimizer.errors import InputError
from optimizer.formats import openkbp
from optimizer.formats.phantom import PHANTOM, make_phantom
from optimizer.formats.sources import MAX_UPLOAD_BYTES, Member, open_source
from optimizer.model.case import Case
from optimizer.wording import listing

__all__ = ["MAX_UPLOAD_BYTES", "load_case", "patient_names"]


def load_case(source: str | Path, patient: str | None = None) -> Case:
    """The patient in a folder or a zip, or the synthetic one for the word "phantom".

    Where the source holds several, `patient` is one of its `patient_names`.
    """
    path = Path(source)
    if source == PHANTOM:
        _choose([PHANTOM], patient, path)
        return make_phantom()
    with open_source(path) as members:
        folders = _patient_folders(members, path)
        name = _choose(list(folders), patient, path)
        others = set(folders.values()) - {folders[name]}
        own = [member for member in members if member.path.parent not in others]
        return openkbp.read_case(own, folders[name], name)


def patient_names(source: str | Path) -> tuple[str, ...]:
    """The patients that a source holds, at least one, found without reading their files."""
    if source == PHANTOM:
        return (PHANTOM,)
    with open_source(Path(source)) as members:
        return tuple(_patient_folders(members, Path(source)))


def _patient_folders(members: Sequence[Member], source: Path) -> dict[str, PurePosixPath]:
    """By the patient's name: that of its folder, or the folder's whole path where two are alike."""
    source_name = source.resolve().name if source.is_dir() else source.name
    folders = openkbp.patient_folders(members)
    if not folders:
        if any(member.path.suffix.casefold() == ".zip" for member in members):
            raise InputError(f"{source_name} holds zip files but no patient; give one of the zips.")
        raise InputError(
            f"{source_name} holds no patient: an OpenKBP folder has ct.csv, voxel_dimensions.csv "
            "and a CSV file for each structure."
        )
    names = [folder.name or (source_name if source.is_dir() else source.stem) for folder in folders]
    counts = Counter(names)
    return {
        name if counts[name] == 1 else str(folder): folder
        for name, folder in zip(names, folders, strict=True)
    }


def _choose(names: list[str], patient: str | None, source: Path) -> str:
    if patient is None and len(names) > 1:
        raise InputError(
            f"{source.name or source} holds {len(names)} patients ({listing(names)}); "
            "give one at a time."
        )
    if patient is not None and patient not in names:
        raise InputError(
            f"{source.name or source} holds no patient {patient}, only {listing(names)}."
        )
    return patient or names[0]
