"""What a structure's name says: which organ, which side, which dose level."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

from optimizer.anatomy.organs import ORGANS, Organ, Site
from optimizer.anatomy.words import ANATOMY_WORDS
from optimizer.model.protocol import MAX_DOSE_GY, Region, Role

_SIDE_WORDS = {
    "L": "l lt lft left esq esquerda esquerdo izq izda izdo izquierda izquierdo li links linke "
    "linker linkes gauche sx sn sin sinistra sinistro",
    "R": "r rt rgt right dir dta dto direita direito der dcha dcho derecha derecho re rechts "
    "rechte rechter rechtes dr droit droite dx dex dext destra destro",
}
_SIDES = {word: side for side, words in _SIDE_WORDS.items() for word in words.split()}
_LEFT_LETTERS = {"pt": "e", "es": "i", "fr": "g", "it": "s"}
"""D is right in all four. Beside an English word these letters may be deep, superior and so on."""

_REMEMBERED = 8192
"""More than the names of the largest case and the largest protocol together."""

_TARGET = re.compile(
    r"(?P<kind>[pcgi]tv)(?:[\s_-]*(?P<part>[pn]))?"
    r"(?:[\s_-]*(?P<index>\d)(?![\d.,]|[\s_]*gy))?"
    r"(?:[\s_-]*(?P<level>high|mid|low|boost))?"
    r"(?:[\s_-]*(?P<dose>\d{1,5}(?:[.,_]\d{1,2})?)[\s_]*(?P<unit>c?gy)?)?"
)
_HELPER_WORDS = frozenset(
    [
        "prv",
        "opt",
        "opti",
        "optim",
        "ring",
        "rings",
        "shell",
        "anel",
        "anillo",
        "anneau",
        "avoid",
        "aux",
        "help",
        "helper",
        "hilf",
        "dummy",
        "crop",
        "cropped",
        "minus",
        "sub",
        "eval",
        "exp",
        "margin",
        "overlap",
        "hot",
        "cold",
        "couch",
        "table",
        "bolus",
        "wire",
        "z",
        "zz",
    ]
)
_HELPER_MARKS = re.compile(r"^(_|z(?=[A-Z])|x(?=[A-Z]))|[+!]|(?i:\d\s*mm|\w\s*-\s*[pcgi]tv|prv)")
"""By TG-263, a leading z or _ marks what is not for reporting, and ! a cropped target."""
_CROPPED = re.compile(r"(.{1,60}?)[ _]{0,3}(?:-|minus|sub|excl)[ _]{0,3}([pcgi]tv)", re.IGNORECASE)


@dataclass(frozen=True)
class Proposal:
    """What a structure seems to be, for a user to confirm. Where in doubt, it is empty."""

    role: Role | None = None
    name: str | None = None
    """By TG-263."""
    dose_gy: float | None = None
    """The dose level in a target's name."""
    is_helper: bool = False
    """A margin, ring, cropped copy or the like, which has neither role nor name."""
    site: Site | None = None


@lru_cache(maxsize=_REMEMBERED)
def propose(structure_name: str) -> Proposal:
    """Only a whole name counts, so `Cord_PRV` and `Parotid_L-PTV` are never the organ."""
    words = _words(structure_name)
    if _HELPER_MARKS.search(structure_name.strip()):
        return Proposal(is_helper=True)
    if target := _target(structure_name):
        return target
    # Two readings, such as a left and a right one, are no reading.
    if len(readings := set(_organs(words))) == 1:
        organ, side = readings.pop()
        return Proposal(organ.role, organ.name + side, site=organ.site)
    # These words are asked last, because `L Opt Nerve` and `Glnd_SubMand_L` are organs.
    return Proposal(is_helper=not _HELPER_WORDS.isdisjoint(words))


def is_same_structure(first: str, second: str) -> bool:
    """Whether two names mean one thing, be it known, like `Cord`, or not, like `Lt Hippocampus`."""
    return _meaning(first) == _meaning(second)


def is_alias(region: Region, name: str) -> bool:
    # A slip in a list of aliases must not turn left into right.
    is_listed = any(is_same_structure(name, alias) for alias in region.aliases)
    return is_listed and {side(name), side(region.name)} != {"L", "R"}


def unnumbered(name: str) -> str:
    """Without the number that tells equal names apart at import, as in `Cord (2)`."""
    return re.sub(r" \(\d+\)$", "", name)


def is_anatomical(name: str) -> bool:
    """Whether it is a target's name, or has only words of anatomy and radiotherapy, and sides."""
    words = _words(name)
    rest = without_sides(name) or words
    # A short word for an organ is a person's name too often: Long, René, Liv.
    is_known = all(w in ANATOMY_WORDS or (len(w) > 5 and w in _vocabulary()) for w in rest)
    # Beside a target, Li or Sin is rather a person than a side.
    is_plain = rest == words or not is_target_like(name)
    return propose(name).role is Role.TARGET or bool(words and is_known and is_plain)


def spellings() -> Iterator[tuple[str, Organ]]:
    """Every known word for an organ, as `without_sides` would give it in one piece."""
    return ((word, organ) for word, (organ, _) in _vocabulary().items())


def without_sides(name: str) -> list[str]:
    """The name's other words."""
    return [word for word in _words(name) if word not in _SIDES]


@lru_cache(maxsize=_REMEMBERED)
def normal_form(name: str) -> str:
    """The name without case, accents and separators; `PTV_7000` and `ptv 70,0 Gy` are `ptv70`."""
    if (level_gy := dose_level_gy(name)) is not None:
        return f"ptv{level_gy:g}"
    return "".join(_words(name))


def dose_level_gy(name: str) -> float | None:
    """The dose in the name of a planning target. The 1 of `PTV1` is only a number."""
    proposal = propose(name)
    return proposal.dose_gy if (proposal.name or "").startswith("PTV") else None


def is_plain_ptv(name: str) -> bool:
    return propose(name).name == "PTV"


def is_target_like(name: str) -> bool:
    return normal_form(name).startswith(("ptv", "ctv", "gtv", "itv", "target"))


@lru_cache(maxsize=_REMEMBERED)
def side(name: str) -> str | None:
    """The side, "L" or "R", that a known organ's name or a word of any other name gives."""
    sides = {_SIDES[word] for word in _words(propose(name).name or name) if word in _SIDES}
    return sides.pop() if len(sides) == 1 else None


def _words(name: str) -> list[str]:
    """Split at separators, at digits and where a capital begins a word."""
    letters = unicodedata.normalize("NFKD", name.replace("œ", "oe").replace("Œ", "Oe"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", plain)
    # A decimal mark stays, and so do the signs of an expanded, partial or doubtful structure.
    return re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+|[+~!?*]", spaced.casefold().replace(",", "."))


@lru_cache(maxsize=_REMEMBERED)
def _meaning(name: str) -> object:
    proposal = propose(name)
    if proposal.name:
        return proposal.name
    if (cropped := _CROPPED.fullmatch(name.strip())) and (organ := propose(cropped[1]).name):
        return organ, "less", normal_form(cropped[2])
    on = side(name)
    rest = [word for word in _words(name) if not (on and word in _SIDES)]
    return proposal.is_helper, on, "".join(rest)


def _target(name: str) -> Proposal | None:
    if not (match := _TARGET.fullmatch(name.strip().casefold())):
        return Proposal(Role.TARGET, "Target") if _words(name) == ["target"] else None
    standard = match["kind"].upper() + (match["part"] or "") + (match["index"] or "")
    if match["level"]:
        standard += f"_{match['level'].capitalize()}"
    if not match["dose"]:
        return Proposal(Role.TARGET, standard)
    value, unit = float(re.sub("[,_]", ".", match["dose"])), match["unit"]
    if unit == "cgy" or (unit is None and re.match(r"\d{4}", match["dose"])):
        value /= 100
    elif unit is None and not (match["kind"] == "ptv" and 10 <= value < 100):
        return None  # A margin in mm, or a breathing phase as in GTV_50.
    if not 0 < value <= MAX_DOSE_GY:
        return None
    return Proposal(Role.TARGET, f"{standard}_{round(100 * value):04d}", value)


def _organs(words: list[str]) -> Iterator[tuple[Organ, str]]:
    """Each organ, with its side if it is paired, that these words can be read as."""
    whole = "".join(words)
    organ, _ = _vocabulary().get(whole, (None, {}))
    # Without the last test, `Lung_S` would be both lungs.
    if organ and not organ.name.endswith("_") and len(words[-1]) > 1:
        yield organ, ""
    for stem, word, is_apart in _side_splits(words):
        organ, letters = _vocabulary().get(stem, (None, {}))
        on = _SIDES.get(word) or (letters.get(word) if is_apart else None)
        # Joined to a side, two letters make other words by chance: Ron, lion.
        if organ and on and organ.name.endswith("_") and (is_apart or len(stem) > 2):
            yield organ, on


def _side_splits(words: list[str]) -> Iterator[tuple[str, str, bool]]:
    """Each way to take out what may be a side: the rest, the side, and whether it stood apart."""
    for place, word in enumerate(words):
        yield "".join(words[:place] + words[place + 1 :]), word, True
    whole = "".join(words)
    for word in _SIDES:
        if whole.startswith(word):
            yield whole.removeprefix(word), word, False
        # After a vowel or an r, a last l or r makes an adjective or a plural: cochlear, lunger.
        if whole.endswith(word) and (len(word) > 1 or re.search("[dgsvx].$", whole)):
            yield whole.removesuffix(word), word, False


@cache
def _vocabulary() -> dict[str, tuple[Organ, dict[str, str]]]:
    """For each known word, its organ and the sides that its languages' letters stand for."""
    known = {}
    for organ in ORGANS:
        for entry in ("".join(_words(organ.name)), *organ.words.split()):
            languages, _, word = entry.rpartition(":")
            letters = {_LEFT_LETTERS[each]: "L" for each in languages.split(",") if each}
            known[word] = organ, (letters | {"d": "R"} if letters else {})
    return known
