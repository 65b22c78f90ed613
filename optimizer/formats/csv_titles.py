"""What a CSV file's header says of each column: its title and its unit."""

import re
from collections.abc import Sequence

_LENGTH = r"[mc]?m|in|inch|inches"
_UNIT = (
    rf"{_LENGTH}|[cm]?gy|%|cc|cm[3³]|hu|percent|deg|°|[np]?c|a\.?u\.?|rel\.?|relative|ratio|units?"
    r"|index|k?g/(?:cc|c?m\^?[3³])"
)
_UNITS = re.compile(rf"(?:{_UNIT})(?:(?: ?[/,] ?| or )(?:{_UNIT}))*")
_BRACKETED = re.compile(r"(.+?)[ _]?[(\[{] ?(?:in )?([^(\[{]+?) ?[)\]}]")
_TRAILING = re.compile(r"(.+?)[ _,/]+(?:in )?(c?gy|cc|%)")
_LONGEST_TITLE = 200


def title_and_unit(heading: str, below: str = "") -> tuple[str, str]:
    """Both in lower case: `Limit (Gy)` is `limit` in `gy`, and `Depth [mm]` is `depth_mm` in `mm`.

    `below` is the column's cell in a row of units. Where the two differ, the unit is both.
    """
    title, unit = " ".join(heading[:_LONGEST_TITLE].casefold().split()), ""
    match = _BRACKETED.fullmatch(title) or _TRAILING.fullmatch(title)
    if match and _UNITS.fullmatch(match[2]):
        title, unit = match.groups()
    title = title.replace(" ", "_")
    unit = " and ".join(dict.fromkeys(filter(None, [unit, _bare(below)])))
    if title and re.fullmatch(_LENGTH, unit) and not title.endswith("_mm"):
        title += "_mm"
    return title, unit


def is_row_of_units(cells: Sequence[str], needed: Sequence[int]) -> bool:
    """`needed` are the columns that no row of values leaves empty. A dash is a unit too."""
    filled = {column: _bare(cell) for column, cell in enumerate(cells) if cell.strip()}
    others = {n: cell for n, cell in filled.items() if cell and not _UNITS.fullmatch(cell)}
    has_value = any(column in needed or re.search(r"\d", cell) for column, cell in others.items())
    return len(others) < len(filled) and not has_value


def _bare(cell: str) -> str:
    unit = " ".join(cell[:_LONGEST_TITLE].casefold().split()).strip("()[]{} ")
    return unit if unit.strip("-–—") else ""
