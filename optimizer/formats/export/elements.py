"""What all the exported DICOM objects share: values within the standard's limits, and a header."""

import io
import re
import uuid
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydicom import Dataset, FileMetaDataset
from pydicom.charset import python_encoding
from pydicom.uid import UID, ImplicitVRLittleEndian
from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR

from optimizer import __version__
from optimizer.formats.export.identity import Identity
from optimizer.model.case import Grid
from optimizer.wording import PRODUCT

SHORT_BYTES, LONG_BYTES, TEXT_BYTES = 16, 64, 1024
"""The most that the value representations SH, LO and ST hold."""

_UTF_8 = "ISO_IR 192"
_UID_NAMESPACE = uuid.UUID("5d0c1c0e-6f0b-4d0a-9a57-3b7e2f41c8d6")
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class Study:
    """What makes several objects belong together."""

    uid: str
    frame_uid: str
    identity: Identity


def derived_uid(*parts: object) -> str:
    """The same UID for the same parts, under the root that the standard keeps for UUIDs."""
    return f"2.25.{uuid.uuid5(_UID_NAMESPACE, ascii(parts)).int}"


def decimal(value: float) -> str:
    """Nine digits, a sign, a point and an exponent stay within a decimal string's 16 bytes."""
    return f"{value:z.9g}"


def decimals(values: Iterable[float]) -> list[str]:
    return [decimal(value) for value in values]


def paragraph(text: str, most_bytes: int = TEXT_BYTES) -> str:
    """Cut between two characters, and with a space for each control character."""
    return _UNWRITABLE.sub(" ", text).strip().encode()[:most_bytes].decode(errors="ignore").strip()


def line(text: str, most_bytes: int = LONG_BYTES) -> str:
    """As `paragraph`, for a value in which a backslash would begin a second value."""
    return paragraph(text.replace("\\", "\N{FULLWIDTH REVERSE SOLIDUS}"), most_bytes)


def dated(moment: datetime, *subjects: str) -> dict[str, str]:
    """The date and the time of each subject, such as `RTPlan`."""
    parts = {"Date": f"{moment:%Y%m%d}", "Time": f"{moment:%H%M%S}"}
    return {subject + part: text for subject in subjects for part, text in parts.items()}


def item(**elements: Any) -> Dataset:
    dataset = Dataset()
    for keyword, value in elements.items():
        setattr(dataset, keyword, value)
    return dataset


def reference(class_uid: UID, instance_uid: str, **elements: Any) -> Dataset:
    return item(ReferencedSOPClassUID=class_uid, ReferencedSOPInstanceUID=instance_uid, **elements)


def image_plane(grid: Grid, first_slice: int) -> dict[str, Any]:
    """Axial pixels along the patient's own axes, which is valid however the patient lies."""
    (x_mm, y_mm, z_mm), (dx_mm, dy_mm, dz_mm) = grid.origin_mm, grid.spacing_mm
    return {
        "ImagePositionPatient": decimals((x_mm, y_mm, z_mm + first_slice * dz_mm)),
        "ImageOrientationPatient": decimals((1, 0, 0, 0, 1, 0)),
        "PixelSpacing": decimals((dy_mm, dx_mm)),
        "SliceThickness": decimal(dz_mm),
        "Rows": grid.shape[1],
        "Columns": grid.shape[2],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
    }


def dicom_file(study: Study, class_uid: UID, instance_uid: str, **elements: Any) -> bytes:
    """The object with its patient, study and equipment. What is not known is left empty."""
    unknown = (
        "PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID "
        "AccessionNumber ReferringPhysicianName PositionReferenceIndicator"
    )
    dataset = item(
        SOPClassUID=class_uid,
        SOPInstanceUID=instance_uid,
        StudyInstanceUID=study.uid,
        FrameOfReferenceUID=study.frame_uid,
        SeriesNumber=1,
        Manufacturer=PRODUCT,
        ManufacturerModelName=PRODUCT,
        SoftwareVersions=__version__,
        **dict.fromkeys(unknown.split(), ""),
        **elements,
    )
    dataset.update(deepcopy(study.identity.tags))
    if character_set := _character_set(dataset, study.identity):
        dataset.SpecificCharacterSet = list(character_set)
    dataset.file_meta = FileMetaDataset()
    # Every system reads it, and with explicit VRs a contour could not pass 64 KiB.
    dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    data = io.BytesIO()
    dataset.save_as(data, enforce_file_format=True)
    return data.getvalue()


def _character_set(dataset: Dataset, identity: Identity) -> tuple[str, ...]:
    """None for plain ASCII, since older systems refuse UTF-8; the original's, if that will do."""
    texts = (str(each.value) for each in dataset.iterall() if each.VR in CUSTOMIZABLE_CHARSET_VR)
    if not (letters := {letter for text in texts for letter in text if not letter.isascii()}):
        return ()
    # pydicom reads a file that states no set as Latin-1, but there only ASCII is allowed.
    plain = ("", "ISO_IR 6", "ISO 2022 IR 6")
    terms = [term for term in identity.character_set if term not in plain]
    if all(term in python_encoding for term in terms) and all(
        any(letter.encode(python_encoding[term], "ignore") for term in terms) for letter in letters
    ):
        return identity.character_set
    return (_UTF_8,)
