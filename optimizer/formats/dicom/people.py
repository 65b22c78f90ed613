"""Keeps the people that the tags name out of the structures' names."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import pairwise

from pydicom.datadict import dictionary_has_tag, dictionary_VR
from pydicom.dataset import Dataset

from optimizer.anatomy.names import is_anatomical, propose
from optimizer.formats.dicom.files import items

_SEQUENCES_WITH_NAMES = ("RTROIObservationsSequence", "OverrideSequence", "ApprovalSequence")
_LEAST_ID_LENGTH = 5
"""A shorter number may as well be a dose."""
_LEAST_INNER_LENGTH = 5
"""A shorter name counts only as a word of its own: Ann is in `Annulus` by chance."""


def identifying_words(tags: Dataset) -> frozenset[str]:
    """Each part of each person's name, and the patient's ID and birth date."""
    within = [item for key in _SEQUENCES_WITH_NAMES if key in tags for item in items(tags, key)]
    people = [
        str(part[tag].value)
        for part in (tags, *within)
        for tag in filter(_is_name, map(int, list(part.keys())))
    ]
    words = {word for name in people for word in re.findall(r"[^\W_]{2,}", _plain(name))}
    ids = (_plain(str(tags.get(key) or "")).strip() for key in ("PatientID", "PatientBirthDate"))
    return frozenset(
        {word for word in words if not word.isdigit()}
        | {word for word in (*words, *ids) if len(word) >= _LEAST_ID_LENGTH}
    )


def without_people(name: str, words: Iterable[str]) -> str:
    """Anatomy identifies nobody: it stays for a patient called Cord, Stern or `Breast^01`."""
    if propose(name).name or is_anatomical(name):
        return name
    letters = list(unicodedata.normalize("NFC", name))
    plain = _plain("".join(letters))
    found: set[int] = set()
    for word in words:
        for match in re.finditer(re.escape(word), plain):
            is_word = all(_is_border(letters, at) for at in match.span())
            is_telling = len(word) >= _LEAST_INNER_LENGTH or not word.isascii()
            if (is_word or is_telling) and not _is_anatomy(word, letters, *match.span()):
                found.update(range(*match.span()))
    if not found:
        return name
    rest = "".join("\0" if at in found else letter for at, letter in enumerate(letters))
    rest = re.sub(r"[(\[][\0\W_]*\0[\0\W_]*[)\]]", "\0", rest)
    rest = re.sub(r"[\s_.,^'-]*\0[\0\s_.,^'-]*", " ", rest).strip()
    # Without Dr Ring's name, `Cord_Ring` must not become the cord.
    return f"z_{rest}" if propose(name).is_helper and not propose(rest).is_helper else rest


def _is_anatomy(word: str, letters: list[str], start: int, stop: int) -> bool:
    """Whether the word is anatomy itself, or was found within such a word of the name."""
    borders = [at for at in range(len(letters) + 1) if _is_border(letters, at)]
    around = ("".join(letters[a:b]) for a, b in pairwise(borders) if a <= start and stop <= b)
    return any(map(is_anatomical, (word, *around)))


@lru_cache(maxsize=4096)
def _is_name(tag: int) -> bool:
    return dictionary_has_tag(tag) and dictionary_VR(tag) == "PN"


def _plain(text: str) -> str:
    """Without case and accents, letter for letter."""
    return "".join(map(_plain_letter, unicodedata.normalize("NFC", text)))


@cache
def _plain_letter(letter: str) -> str:
    base = unicodedata.normalize("NFKD", letter)[0]
    return (base if base.isascii() else letter).lower()[0]


def _is_border(letters: list[str], at: int) -> bool:
    if at in (0, len(letters)):
        return True
    before, here, after = letters[at - 1], letters[at], "".join(letters[at + 1 : at + 2])
    begins_capital = here.isupper() and (before.islower() or after.islower())
    return begins_capital or not (before.isalpha() and here.isalpha())
