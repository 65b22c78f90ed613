"""The look that every figure shares: one colour per structure, one line per strategy.

Nothing here imports Django, so that the commands draw like the pages.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle

from optimizer.model.strategies import STRATEGIES, Line

STRATEGY_LINES = {name: strategy.line for name, strategy in STRATEGIES.items()}
_SPARE_LINES = (
    Line("#a3196b", "12px,3px,2px,3px,2px,3px"),
    Line("#0f766e", "4px,4px"),
    Line("#7a5c00", "2px,7px"),
    Line("#1e3a8a", "20px,3px,6px,3px"),
    Line("#9a3412", "7px,9px"),
    Line("#3f6212", "2px,2px,2px,9px"),
    Line("#581c87", "24px,9px"),
    Line("#374151", "5px,2px,5px,9px"),
)


@dataclass(frozen=True)
class Window:
    title: str
    level_hu: int
    width_hu: int


CT_WINDOWS = {
    "soft": Window("Soft tissue", 40, 400),
    "bone": Window("Bone", 400, 1800),
    "lung": Window("Lung", -600, 1500),
    "brain": Window("Brain", 40, 80),
}
DOSE_COLOURS = ("#30257a", "#2f6df0", "#1cc6e0", "#3fe06b", "#e3ea2e", "#fb8b1e", "#e01414")
DIFFERENCE_COLOURS = ("#1747d6", "#5fb0ff", "#f4f4f4", "#ff9a5c", "#d61717")
_HOT_SHARE = 1.07
_COVERED_SHARE = 0.95


@dataclass(frozen=True)
class DoseScale:
    """One for all plans of a comparison, so that equal colours are equal doses."""

    floor_gy: float
    """The wash leaves out what lies under it."""
    most_gy: float
    levels_gy: tuple[float, ...]
    """Of the isodose lines, descending."""

    @classmethod
    def for_prescriptions(cls, prescriptions_gy: Sequence[float]) -> "DoseScale":
        """Lines at 107 % of the highest, 95 % of each, and round doses below those."""
        top_gy = max(prescriptions_gy)
        covered_gy = sorted({round(_COVERED_SHARE * gy, 2) for gy in prescriptions_gy})[::-1]
        step_gy = next(step for step in (10, 5, 2, 1, 0.1) if step <= top_gy / 5 or step < 1)
        low_gy = {round(step_gy * round(share * top_gy / step_gy), 1) for share in (0.3, 0.45, 0.6)}
        lower_gy = sorted((gy for gy in low_gy if 0 < gy < 0.9 * covered_gy[-1]), reverse=True)
        levels_gy = (round(_HOT_SHARE * top_gy, 2), *covered_gy, *lower_gy)
        return cls(min(*levels_gy, step_gy * 2), round(1.1 * top_gy, 1), levels_gy)


def distinct_lines(strategies: Sequence[str | None]) -> list[Line]:
    """Each strategy's own line; a spare one for a repeat, and for a dose of no strategy."""
    spare = cycle(_SPARE_LINES)
    return [
        STRATEGY_LINES[strategy] if strategy and strategy not in strategies[:place] else next(spare)
        for place, strategy in enumerate(strategies)
    ]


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


def structure_colours(names: Iterable[str], derived: Iterable[str] = ()) -> dict[str, str]:
    """A colour for each of one case's structures, given all of their names.

    Targets are warm, with the highest dose level red. A common organ has the same colour in every
    case. The `derived` ones change no other's colour, and take one that is least in use.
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
    colours |= dict(zip(others, cycle(_SPARE_COLOURS)))
    for name in derived:
        choice = _TARGET_COLOURS if _TARGET.match(name.lower()) else _SPARE_COLOURS
        colours[name] = min(choice, key=list(colours.values()).count)
    return colours
