"""From whatever a user brings to a dataset."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from optimizer.errors import InputError
from optimizer.formats.detect import Found, detect
from optimizer.formats.phantom import SYNTHETIC
from optimizer.formats.sources import Member, open_source, source_label
from optimizer.model.case import Case
from optimizer.model.dataset import Dataset
from optimizer.model.dose_level import level_doubts
from optimizer.wording import listing

_MOST_FAULTS = 3


@dataclass(frozen=True)
class Choice:
    """One dataset of a source. With `name_files=False`, all of it is safe to store."""

    key: str
    """Accepted as `patient`, for the same source."""
    patient_key: str
    """Equal for the choices of one patient, within this source."""
    description: str
    name: str
    """After its folder or file, or else its number. Accepted as `patient` too."""


def load_dataset(
    source: str | Path, patient: str | None = None, *, name_files: bool = True
) -> Dataset:
    """The patient in a folder, a zip or a file, or a synthetic one for "phantom" and "pelvis".

    Where the source holds several, `patient` is the key or the name of one of its choices. Without
    `name_files`, neither the dataset nor an error holds the name of a file or a folder.
    """
    with _opened(source, name_files) as contents:
        return contents.read(contents.choose(patient))


def load_case(source: str | Path, patient: str | None = None) -> Case:
    return load_dataset(source, patient).case


def find_datasets(source: str | Path, *, name_files: bool = True) -> tuple[Choice, ...]:
    """At least one, found from the files' headers.

    A patient whose files are incomplete is a choice beside the others, and loading it says why.
    """
    with _opened(source, name_files) as contents:
        return tuple(contents.choices)


def patient_names(source: str | Path) -> tuple[str, ...]:
    """They come from the names of files and folders, which may be a person's."""
    return tuple(choice.name for choice in find_datasets(source))


@dataclass
class _Contents:
    label: str
    choices: dict[Choice, Found]
    rest: Sequence[Member] = field(default_factory=tuple)

    def choose(self, patient: str | None) -> Choice:
        names = listing(choice.name for choice in self.choices)
        if patient is None and len(self.choices) > 1:
            is_one = len({choice.patient_key for choice in self.choices}) == 1
            what = "pairs of CT and structure set" if is_one else "patients"
            raise InputError(
                f"{self.label} holds {len(self.choices)} {what} ({names}); give one at a time."
            )
        for choice in self.choices:
            if patient in (None, choice.key, choice.name):
                return choice
        raise InputError(f"{self.label} holds no patient {patient}, only {names}.")

    def read(self, choice: Choice) -> Dataset:
        found = self.choices[choice]
        dataset = found.read(choice.name)
        others = {at for each in self.choices.values() for at in (each.place, *each.place.parents)}
        others -= {found.place, *found.place.parents}
        stray = [member for member in self.rest if others.isdisjoint(member.path.parents)]
        warnings = [*dataset.case.warnings]
        for reference in dataset.reference_doses:
            warnings += level_doubts(reference.dose, reference.name)
        if stray:
            warnings.append(_skipping(stray))
        return replace(
            dataset,
            case=replace(dataset.case, warnings=tuple(warnings)),
            skipped=(*dataset.skipped, *(member.label for member in stray)),
        )


def _skipping(stray: Sequence[Member]) -> str:
    """Those that could not be read come first, since they may have been meant for the patient."""
    faults = [member.fault for member in stray if member.fault]
    sentences = [f"Skipped: {fault}" for fault in faults[:_MOST_FAULTS]]
    if unread := [member.label for member in stray if member.fault][_MOST_FAULTS:]:
        sentences.append(f"Skipped, as unreadable too: {listing(unread)}.")
    if others := [member.label for member in stray if not member.fault]:
        sentences.append(f"Skipped, as no part of the patient: {listing(others)}.")
    return " ".join(sentences)


@contextmanager
def _opened(source: str | Path, name_files: bool) -> Iterator[_Contents]:
    if isinstance(source, str) and source in SYNTHETIC:
        phantom = Found(PurePosixPath(), (), source, "Synthetic phantom", _read_synthetic)
        yield _Contents(source, _choices([phantom], [source]))
        return
    path = Path(source)
    with open_source(path, name_files=name_files) as members:
        label = source_label(path, name_files=name_files)
        found, rest = detect(members, label)
        if not found:
            raise _no_patient(label, is_one_file=[m.label for m in members] == [label])
        if found[0].fault and all(dataset.fault for dataset in found):
            # What the loose files lack may be in a zip that could not be opened.
            unopened = (f" {member.fault}" for member in members if member.fault)
            causes = (cause for cause in unopened if cause.strip() != str(found[0].fault))
            raise InputError(f"{found[0].fault}{next(causes, '')}")
        numbered = [f"Patient {number}" for number in range(1, len(found) + 1)]
        names = _names(found, label if path.is_dir() else path.stem) if name_files else numbered
        yield _Contents(label, _choices(found, names), rest)


def _read_synthetic(name: str) -> Dataset:
    return Dataset(SYNTHETIC[name]())


def _no_patient(label: str, *, is_one_file: bool) -> InputError:
    return InputError(
        f"{label} {'is not a dataset' if is_one_file else 'holds no patient'}; give a DICOM CT "
        "with its structure set or an OpenKBP patient, as a folder or a zip, or a matRad file."
    )


def _choices(found: Sequence[Found], names: Sequence[str]) -> dict[Choice, Found]:
    counts = Counter(dataset.patient for dataset in found)
    numbers = {patient: number for number, patient in enumerate(counts, 1)}
    choices = {}
    for number, (dataset, name) in enumerate(zip(found, names, strict=True), 1):
        description = dataset.description
        if dataset.main and len(found) > 1:
            description += f"; from {dataset.main.label}"
        patient_key = f"patient-{numbers[dataset.patient]}"
        choices[Choice(f"#{number}", patient_key, description, name)] = dataset
    return choices


def _names(found: Sequence[Found], source_name: str) -> list[str]:
    """That of its folder or file; the whole path where two are alike; and else with a number."""

    def short(place: PurePosixPath) -> str:
        is_file = place.suffix.casefold() in (".zip", ".mat")
        return (place.stem if is_file else place.name) or source_name

    places = Counter(dataset.place for dataset in found)
    shorts = Counter(map(short, places))
    seen: Counter[PurePosixPath] = Counter()
    names = []
    for place in (dataset.place for dataset in found):
        seen[place] += 1
        name = short(place) if shorts[short(place)] == 1 else str(place)
        names.append(name if places[place] == 1 else f"{name}-{seen[place]}")
    return names
