"""What a structure's name says: which organ, which side, which dose level."""

import re
import unicodedata
from functools import lru_cache

_SIDE_WORDS = {
    "l": "l lt lft left esq esquerda esquerdo izq izquierda izquierdo li links gauche sx sin",
    "r": "r rt rgt right dir dta direita direito der dcha derecha derecho re rechts droite dx",
}
_SYNONYMS = {
    "brainstem": "troncocerebral troncoencefalico tronccerebral hirnstamm",
    "spinalcord": "cord spinalcrd myelon medula medulaespinal moelle ruckenmark",
    "parotid": "parotidgland glndparotid parotida parotide parotis",
    "cavityoral": "oralcavity cavidadeoral cavidadoral cavitebuccale mundhohle",
    "bonemandible": "mandible mandibula mandibule unterkiefer",
    "larynx": "laringe kehlkopf",
    "esophagus": "oesophagus esofago oesophage",
    "opticchiasm": "chiasm chiasma quiasma",
    "opticnrv": "opticnerve optnerve nervooptico",
    "eye": "globe olho ojo auge",
    "lens": "cristalino linse",
    "cochlea": "coclea",
}
"""By the normal form of the TG-263 name, less its side."""
_DOSE_LEVEL = re.compile(r"ptv[pn]?[\s_-]*(\d{1,5}(?:[.,_]\d{1,2})?)[\s_]*(c?gy)?")


def normal_form(name: str) -> str:
    """The name without case, accents and separators; `PTV_7000` and `ptv 70,0 Gy` are `ptv70`."""
    if (level_gy := dose_level_gy(name)) is not None:
        return f"ptv{level_gy:g}"
    # A decimal mark stays, and so do the signs of an expanded (+) and a partial (~) structure.
    kept = re.findall(r"[^\W_]|[+~]|(?<=\d)[.,](?=\d)", unicodedata.normalize("NFKD", name))
    return "".join(kept).casefold().replace(",", ".")


def dose_level_gy(name: str) -> float | None:
    """The dose in the name of a planning target. The 1 of `PTV1` is only a number."""
    if not (match := _DOSE_LEVEL.fullmatch(name.strip().casefold())):
        return None
    value, unit = float(re.sub("[,_]", ".", match[1])), match[2]
    if unit == "cgy" or (unit is None and value >= 1000):
        return value / 100
    return value if unit or 10 <= value < 100 else None


def is_target_like(name: str) -> bool:
    return normal_form(name).startswith(("ptv", "ctv", "gtv", "itv", "target"))


def side(name: str) -> str | None:
    """The side, "l" or "r", that a word of the name gives."""
    words = {word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    sides = [side for side, spelt in _SIDE_WORDS.items() if words.intersection(spelt.split())]
    return sides[0] if len(sides) == 1 else None


@lru_cache(maxsize=256)
def spellings(name: str) -> frozenset[str]:
    """The normal forms that mean the structure with this TG-263 name.

    Only whole names match, so `Cord_PRV` and `Parotid_L-PTV` are never taken for the organ.
    """
    sided = re.fullmatch(r"(.+)_([LR])", name)
    stem = normal_form(sided[1] if sided else name)
    stems = [stem, *_SYNONYMS.get(stem, "").split()]
    if not sided:
        return frozenset(stems)
    words = _SIDE_WORDS[sided[2].lower()].split()
    return frozenset(
        form for stem in stems for word in words for form in (stem + word, word + stem)
    )
