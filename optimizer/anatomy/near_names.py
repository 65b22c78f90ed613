"""What a name that is not known may have been meant for. It is only ever a suggestion."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from functools import cache

from optimizer.anatomy.names import is_target_like, propose, side, spellings, without_sides
from optimizer.anatomy.words import ANATOMY_WORDS
from optimizer.model.protocol import Role

_LEAST_LIKENESS = 0.8
_SHORTENED = 0.82
"""The likeness of a name that is another with letters left out, or with a word added."""
_INITIALS = {
    "bs": ("Brainstem",),
    "sc": ("SpinalCord",),
    "oc": ("Cavity_Oral", "OpticChiasm"),
    "sb": ("Bowel_Small",),
    "pb": ("PenileBulb",),
    "bp": ("BrachialPlex_",),
    "pg": ("Parotid_",),
    "medulla": ("SpinalCord", "Brainstem"),
    "tronco": ("Brainstem",),
    "stem": ("Brainstem",),
    "spine": ("SpinalCord",),
}
"""Too short or too ambiguous to be taken for the organ unasked."""


def near_matches(name: str, regions: Iterable[str] = ()) -> list[str]:
    """The likeliest among the known organs and these regions; never one of the other side."""
    seems, words, on = propose(name), without_sides(name), side(name)
    if seems.is_helper or seems.role is Role.BODY or is_target_like(name) or not words:
        return []
    if seems.name:
        return [seems.name]
    stem = "".join(words)
    own = [("".join(without_sides(r)), r) for r in regions if not propose(r).name]
    likeness: dict[str, float] = dict.fromkeys(_INITIALS.get(stem, ()), 1.0)
    matcher = SequenceMatcher(b=stem)
    for spelling, standard in (*_known(), *own):
        score = _likeness(words, stem, spelling, matcher)
        if score >= _LEAST_LIKENESS and {on, side(standard)} != {"L", "R"}:
            likeness[standard] = max(score, likeness.get(standard, 0))
    best = max(likeness.values(), default=0)
    return [
        standard + end
        for standard, score in likeness.items()
        if score == best
        for end in ((on or "LR") if standard.endswith("_") else [""])
    ]


def _likeness(words: list[str], stem: str, spelling: str, matcher: "SequenceMatcher[str]") -> float:
    if stem == spelling:
        return 1.0
    if min(len(stem), len(spelling)) < 4:
        return 0.0
    if spelling in words or (len(spelling) > 5 and spelling in stem):
        return _SHORTENED + len(spelling) / 1000
    # A ureter is no misspelt urethra.
    if stem[0] != spelling[0] or stem in ANATOMY_WORDS:
        return 0.0
    letters = iter(spelling)
    is_shortened = 2 * len(stem) >= len(spelling) and all(letter in letters for letter in stem)
    least = _SHORTENED if is_shortened and not re.search("[aeiou]", stem[1:]) else 0.0
    matcher.set_seq1(spelling)
    return max(least, matcher.ratio() if matcher.quick_ratio() >= _LEAST_LIKENESS else 0.0)


@cache
def _known() -> list[tuple[str, str]]:
    return [(word, organ.name) for word, organ in spellings() if organ.role is not Role.BODY]
