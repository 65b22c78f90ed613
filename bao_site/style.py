"""The look that every figure shares: one colour per structure, one line per strategy.

Nothing here imports Django, so that the commands draw like the pages.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle


@dataclass(frozen=True)
class Line:
    colour: str
    dash: str
    """Plotly's `line.dash`. All but "solid" are also values of SVG's `stroke-dasharray`."""


# The dashes alone tell the strategies apart, because on a DVH the colour is the structure's.
STRATEGY_LINES = {
    "equispaced": Line("#5b6773", "2px,3px"),
    "iterative": Line("#b45f06", "10px,3px,2px,3px"),
    "multistart": Line("#7048b6", "7px,4px"),
    "exchange": Line("#0b6fa4", "solid"),
    "manual": Line("#1a7f55", "16px,5px"),
}

_TARGET = re.compile(r"^[pcgi]tv")
_TARGET_COLOURS = ("#c81e2b", "#ee7711", "#d457a0", "#8c1d40", "#f0908a")
# Patterns are searched in the name's lower-case letters and digits.
_ORGAN_COLOURS = {
    r"^(body|external)$": "#8b949e",
    r"cord": "#1f9d55",
    r"brainstem": "#0f766e",
    r"^(l|lt|left)parotid|parotid(l|lt|left)$": "#2563eb",
    r"^(r|rt|right)parotid|parotid(r|rt|right)$": "#38b6e0",
    r"oral": "#8b5cf6",
    r"mandible": "#b59a00",
    r"larynx": "#5b21b6",
    r"esophagus": "#8a5a2b",
}
_SPARE_COLOURS = (
    "#6b8e23",
    "#1e3a8a",
    "#c084fc",
    "#2dd4bf",
    "#a3a300",
    "#374151",
    "#d4a373",
    "#86198f",
)


def structure_colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each of one case's structures, given all of their names.

    Targets are warm, with the highest dose level red. A common organ has the same colour in every
    case.
    """
    keys = {name: re.sub(r"[^a-z0-9]", "", name.lower()) for name in sorted(names)}
    targets = sorted((name for name in keys if _TARGET.match(keys[name])), key=keys.__getitem__)
    colours = dict(zip(reversed(targets), cycle(_TARGET_COLOURS)))
    for pattern, colour in _ORGAN_COLOURS.items():
        matches = [name for name in keys if name not in colours and re.search(pattern, keys[name])]
        if matches:
            # Of `SpinalCord` and `SpinalCord_PRV`, the shorter name is the organ.
            colours[min(matches, key=len)] = colour
    others = [name for name in keys if name not in colours]
    return colours | dict(zip(others, cycle(_SPARE_COLOURS)))
