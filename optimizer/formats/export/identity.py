"""Who the patient is and which study it was, for the moment of an export.

No refusal quotes a value, and no `repr` shows one: both could reach a log.
"""

import io
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, time
from pathlib import PurePosixPath

from pydicom import Dataset

from optimizer.errors import FieldError, InputError
from optimizer.formats.dicom import files
from optimizer.formats.sources import Member
from optimizer.model.dataset import DicomSource

ORIGINAL = "original_file"
"""The field that a refusal of the copied file names."""
HEAD_BYTES = 2**17
"""Of an original file. Patient and study come first in it, long before pixels and contours."""

_COPIED = (
    # All that DICOM wants equal within a patient, a study and a frame of reference.
    "PatientName PatientID IssuerOfPatientID IssuerOfPatientIDQualifiersSequence TypeOfPatientID "
    "PatientBirthDate PatientBirthTime PatientSex OtherPatientIDs OtherPatientIDsSequence "
    "OtherPatientNames EthnicGroup PatientComments QualityControlSubject PatientIdentityRemoved "
    "DeidentificationMethod DeidentificationMethodCodeSequence ReferencedPatientSequence "
    "StudyDate StudyTime StudyID StudyDescription AccessionNumber IssuerOfAccessionNumberSequence "
    "ReferringPhysicianName PhysiciansOfRecord NameOfPhysiciansReadingStudy ProcedureCodeSequence "
    "ReferencedStudySequence AdmittingDiagnosesDescription PatientAge PatientSize PatientWeight "
    "MedicalAlerts Allergies SmokingStatus PregnancyStatus Occupation AdditionalPatientHistory "
    "PositionReferenceIndicator"
)


@dataclass(frozen=True, eq=False)
class Identity:
    tags: Dataset = field(default_factory=Dataset, repr=False)
    character_set: tuple[str, ...] = ()
    """The original file's. Systems compare names byte for byte."""

    @property
    def key(self) -> str:
        """Equal for identities that give the same files."""
        values = [(int(e.tag), str(e.value)) for e in self.tags.iterall() if e.VR != "SQ"]
        return ascii((values, self.character_set))


@dataclass(frozen=True)
class Typed:
    """A value that a user can type."""

    keyword: str
    title: str
    example: str
    parse: Callable[[str, str], str]
    """From what was typed and the title to DICOM's form."""


def _text(most_bytes: int) -> Callable[[str, str], str]:
    def parse(typed: str, title: str) -> str:
        # One that is altered to fit could be another patient's.
        if "\\" in typed or not typed.isprintable():
            raise InputError(f"A {title} cannot hold a backslash or an invisible character.")
        if len(typed.encode()) > most_bytes:
            raise InputError(f"A {title} can have at most {most_bytes} plain characters.")
        return typed

    return parse


def _name(typed: str, title: str) -> str:
    groups = typed.split("=")
    if len(groups) > 3 or any(group.count("^") > 4 for group in groups):
        raise InputError(f"A {title} has at most five parts, as in Family^Given^Middle.")
    return "=".join(_text(64)(group, title) for group in groups)


def _date(typed: str, title: str) -> str:
    # Only with the year first: 03/04/1950 is another day in another country.
    if re.fullmatch(r"[12]\d{3}(-?)\d\d\1\d\d", typed, re.ASCII):
        with suppress(ValueError):
            return f"{date.fromisoformat(typed):%Y%m%d}"
    raise InputError(f"The {title} must be a date with the year first, as in 1950-12-31.")


def _time(typed: str, title: str) -> str:
    if re.fullmatch(r"\d\d(:?)\d\d(\1\d\d(\.\d{1,6})?)?", typed, re.ASCII):
        with suppress(ValueError):
            time.fromisoformat(typed)
            return typed.replace(":", "")
    raise InputError(f"The {title} must be a time of day, as in 14:05:30.")


def _sex(typed: str, title: str) -> str:
    if typed.upper() not in ("M", "F", "O", "MALE", "FEMALE", "OTHER"):
        raise InputError(f"The {title} must be M, F or O (other).")
    return typed[0].upper()


TYPED = {
    "patient_id": Typed("PatientID", "patient ID", "", _text(64)),
    "patient_name": Typed("PatientName", "patient name", "Family^Given", _name),
    "birth_date": Typed("PatientBirthDate", "birth date", "YYYY-MM-DD", _date),
    "sex": Typed("PatientSex", "sex", "M, F or O", _sex),
    "study_date": Typed("StudyDate", "study date", "YYYY-MM-DD", _date),
    "study_time": Typed("StudyTime", "study time", "HH:MM:SS", _time),
    "study_id": Typed("StudyID", "study ID", "", _text(16)),
    "accession_number": Typed("AccessionNumber", "accession number", "", _text(16)),
}


def identity_from(
    typed: Mapping[str, str], original: bytes | None = None, source: DicomSource | None = None
) -> Identity:
    """From values by the names in `TYPED`, and from the start of one of the `source`'s files.

    Raises a `FieldError` with one of those names, or with `ORIGINAL`.
    """
    try:
        identity = Identity() if original is None else _copied(original, source)
    except InputError as error:
        raise FieldError(str(error), ORIGINAL) from None
    for name, text in typed.items():
        if not text.strip():
            continue
        kind = TYPED[name]
        try:
            value = kind.parse(text.strip(), kind.title)
        except InputError as error:
            raise FieldError(str(error), name) from None
        if str(identity.tags.get(kind.keyword) or value) != value:
            raise FieldError(
                f"The {kind.title} differs from the original file's; leave one of them out.", name
            )
        setattr(identity.tags, kind.keyword, value)
    return identity


def _copied(original: bytes, source: DicomSource | None) -> Identity:
    head = original[:HEAD_BYTES]
    member = Member(PurePosixPath(), len(head), lambda: io.BytesIO(head), "The original file")
    if not (files.has_preamble(head) or files.begins_with_tag(head)):
        raise InputError("The original file is not DICOM; choose one slice of the CT.")
    with files.reading(member):
        tags, goes_on = files.read_head(member)
        if not goes_on:
            raise files.damaged(member)
        study_uid = files.uid(tags, "StudyInstanceUID")
        if not study_uid or (source and study_uid != source.study_uid):
            raise InputError(
                "The original file is not of the study that this patient's CT belongs to, so it "
                "may be another patient's; choose one slice of that CT."
            )
        copied = Dataset({tags[key].tag: tags[key] for key in _COPIED.split() if key in tags})
        copied.remove_private_tags()  # It reads every value, so a damaged one shows here.
        stated = tags.get("SpecificCharacterSet") or ()
        return Identity(copied, (stated,) if isinstance(stated, str) else tuple(stated))
