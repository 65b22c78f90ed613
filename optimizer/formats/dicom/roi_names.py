"""The names under which a structure set's regions of interest are kept."""

from pydicom.dataset import Dataset

from optimizer.formats.dicom.files import code, items, number
from optimizer.formats.dicom.people import identifying_words, without_people
from optimizer.formats.structure_names import MAX_NAME_LENGTH, MAX_STRUCTURES, distinct_names
from optimizer.wording import listing


def roi_names(tags: Dataset, people: frozenset[str]) -> tuple[list[str], list[str]]:
    """Distinct names that name nobody, in the file's order, and warnings on those changed."""
    listed = items(tags, "StructureSetROISequence")
    people |= identifying_words(tags)
    given = [_given_name(item) for item in listed]
    safe = [without_people(name, people) for name in given]
    wanted = [n[:MAX_NAME_LENGTH].strip() or f"Structure {at}" for at, n in enumerate(safe, 1)]
    drawn = {
        number(item, "ReferencedROINumber")
        for item in items(tags, "ROIContourSequence")
        if any(map(_is_closed, items(item, "ContourSequence")))
    }
    # Neither a template's empty leftover nor a name of our making takes a drawn organ's name.
    ranks = [
        (number(item, "ROINumber") not in drawn, old != new)
        for item, old, new in zip(listed, given, wanted, strict=True)
    ]
    names = distinct_names(wanted, ranks)
    cleaned = [name for name, old, new in zip(names, given, safe, strict=True) if old != new]
    numbered = [name for name, old in zip(names, wanted, strict=True) if name != old]
    notes = {
        "A person's name or ID was taken out of the name of": cleaned,
        "Structures with equal names are told apart by a number:": numbered,
    }
    return names, [f"{n} {listing(found, MAX_STRUCTURES)}." for n, found in notes.items() if found]


def _given_name(item: Dataset) -> str:
    value = item.get("ROIName") or ""
    text = value if isinstance(value, str) else "\\".join(value)
    return "".join(c if c.isprintable() else " " for c in text[: 4 * MAX_NAME_LENGTH]).strip()


def _is_closed(contour: Dataset) -> bool:
    shape = code(contour, "ContourGeometricType")
    return "ContourData" in contour and not shape.startswith(("POINT", "OPEN"))
