"""A protocol's goals as a table that a spreadsheet opens and saves."""

import re
from dataclasses import replace
from typing import Literal

from optimizer.analysis.metrics import Metric
from optimizer.errors import InputError
from optimizer.formats.csv_table import CsvTable, read_table
from optimizer.formats.spreadsheets import csv_file, unguarded
from optimizer.model.protocol import Goal, Protocol, Region, Role
from optimizer.names import is_same_structure, propose
from optimizer.wording import listing

MAX_GOALS = 500

_TITLES = {
    "structure": ("structure", "region", "roi", "organ"),
    "metric": ("metric",),
    "relation": ("relation", "operator", "comparison"),
    "limit": ("limit", "goal", "constraint"),
    "variation": ("variation", "tolerated_variation", "acceptable_variation", "acceptable"),
    "unit": ("unit", "units"),
}
_RELATIONS: dict[str, Literal["<=", ">="]] = {
    **dict.fromkeys(("<=", "=<", "<", "≤", "≦", "⩽"), "<="),
    **dict.fromkeys((">=", "=>", ">", "≥", "≧", "⩾"), ">="),
}
_LIMIT = re.compile(
    rf"(?P<sign>[{''.join(_RELATIONS)}]*)(?P<number>.*?)(?P<unit>c?gy|cc|%|)", re.IGNORECASE
)


def dump_goals(protocol: Protocol) -> bytes:
    rows = ((g.region, g.metric, g.relation, g.limit, g.variation) for g in protocol.goals)
    return csv_file(("Structure", "Metric", "Relation", "Limit", "Variation"), rows)


def with_goals(protocol: Protocol, data: bytes, name: str) -> Protocol:
    """The protocol with this file's goals in place of its own.

    A known organ that the protocol lacks becomes a region with no objective.
    """
    table = read_table(data, name, ["metric"])
    if not 0 < len(table.rows) <= MAX_GOALS:
        raise InputError(f"{name} must have from 1 to {MAX_GOALS} goals below its header.")
    columns = {field: _column(table, field) for field in _TITLES}
    limits, variations = (_numbers(table, columns[field]) for field in ("limit", "variation"))
    regions, goals = list(protocol.regions), []
    for row in range(len(table.rows)):
        cells = {field: column[row] for field, column in columns.items()}
        try:
            region = _region(unguarded(cells["structure"]), regions)
            goals.append(_goal(region.name, cells, limits.get(row), variations.get(row)))
        except InputError as error:
            raise InputError(f"{name}, line {table.lines[row]}: {error}") from None
        if region not in regions:
            regions.append(region)
    return replace(protocol, regions=tuple(regions), goals=tuple(goals))


def _column(table: CsvTable, field: str) -> list[str]:
    """The cells under any of the field's titles; empty ones if it is optional and absent."""
    found = [title for title in table.titles if title in _TITLES[field]]
    if len(found) > 1:
        raise InputError(f"{table.name} has two columns for the {field}: {listing(found)}.")
    if found:
        return table.cells(table.titles.index(found[0]))
    if field in ("structure", "limit"):
        raise InputError(f"{table.name} has no column '{field}'.")
    return [""] * len(table.rows)


def _parts(cell: str) -> re.Match[str]:
    """A limit may be written with its relation and its unit, as in `≤ 45 Gy`."""
    match = _LIMIT.fullmatch("".join(cell.split()))
    assert match
    return match


def _numbers(table: CsvTable, cells: list[str]) -> dict[int, float]:
    """By row, the numbers of the cells that are filled in."""
    rows = [row for row, cell in enumerate(cells) if cell.strip("'-–—")]
    filled = replace(
        table,
        rows=[[_parts(cells[row])["number"]] for row in rows],
        lines=[table.lines[row] for row in rows],
    )
    return dict(zip(rows, filled.numbers(0).tolist(), strict=True))


def _region(structure: str, regions: list[Region]) -> Region:
    if not structure:
        raise InputError("The structure is missing; name it on each row, with no merged cells.")
    if "\N{REPLACEMENT CHARACTER}" in structure:
        raise InputError("The structure's name is not Unicode text; save the file as CSV UTF-8.")
    found = [region for region in regions if region.name == structure] or [
        region
        for region in regions
        if any(is_same_structure(structure, name) for name in (region.name, *region.aliases))
    ]
    if len(found) == 1:
        return found[0]
    proposal = propose(structure)
    if not found and proposal.name and proposal.role in (Role.SERIAL, Role.PARALLEL):
        return Region(proposal.name, proposal.role)
    raise InputError(
        f"'{structure}' is not one of the regions {listing(r.name for r in regions)}; add it to "
        "the protocol first, or write its name as it is there."
    )


def _goal(region: str, cells: dict[str, str], limit: float | None, variation: float | None) -> Goal:
    metric = Metric.parse(cells["metric"])
    if limit is None:
        raise InputError("The limit is missing.")
    parts = _parts(cells["limit"]), _parts(cells["variation"])
    for unit in filter(None, (cells["unit"], *(part["unit"] for part in parts))):
        if unit.casefold() != metric.unit.casefold():
            raise InputError(f"{metric} is in {metric.unit}, but its limit is in {unit}.")
    signs = ["".join(unguarded(cells["relation"]).split()), *(part["sign"] for part in parts)]
    relations = {_RELATIONS.get(sign) for sign in signs if sign}
    if len(relations) != 1 or not (relation := relations.pop()):
        raise InputError(
            "The relation must be either <= or >=; the signs ≤ and ≥ last only in a CSV UTF-8 file."
        )
    return Goal(region, str(metric), relation, limit, variation)
