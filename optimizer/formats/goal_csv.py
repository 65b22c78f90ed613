"""A protocol's goals as a table that a spreadsheet opens and saves."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from optimizer.anatomy.names import is_same_structure, propose
from optimizer.errors import InputError
from optimizer.formats.csv_table import CsvTable, read_table
from optimizer.formats.spreadsheets import csv_file, unguarded
from optimizer.model.metrics import Metric
from optimizer.model.protocol import Goal, Priority, Protocol, Region, Role
from optimizer.wording import listing

MAX_GOALS = 500

_TITLES = {
    "structure": ("structure", "region", "roi", "organ"),
    "metric": ("metric",),
    "relation": ("relation", "operator", "comparison"),
    "limit": ("limit", "goal", "constraint"),
    "variation": ("variation", "tolerated_variation", "acceptable_variation", "acceptable"),
    "unit": ("unit", "units"),
    # A plain "Priority" ranks the goals in many clinics' tables, which is another matter.
    "priority": ("organ_priority",),
    "geud_a": ("geud_a", "geud_exponent"),
}
_NUMERIC = ("limit", "variation")
_RELATIONS: dict[str, Literal["<=", ">="]] = {
    **dict.fromkeys(("<=", "=<", "<", "≤", "≦", "⩽"), "<="),
    **dict.fromkeys((">=", "=>", ">", "≥", "≧", "⩾"), ">="),
}
_LIMIT = re.compile(
    rf"(?P<sign>[{''.join(_RELATIONS)}]*)(?P<number>.*?)(?P<unit>c?gy|cc|%|)", re.IGNORECASE
)


@dataclass(frozen=True)
class _Limit:
    """It may be written with its relation and its unit, as in `≤ 45 Gy`."""

    value: float
    sign: str
    unit: str
    heading: str
    column_unit: str


def dump_goals(protocol: Protocol) -> bytes:
    regions = {region.name: (region.priority, region.geud_a) for region in protocol.regions}
    rows = (
        (g.region, g.metric, g.relation, g.limit, g.variation, *regions[g.region])
        for g in protocol.goals
    )
    titles = "Structure", "Metric", "Relation", "Limit", "Variation"
    return csv_file((*titles, "Organ priority", "gEUD exponent"), rows)


def with_goals(
    protocol: Protocol, data: bytes, name: str, warnings: list[str] | None = None
) -> Protocol:
    """The protocol with this file's goals in place of its own; `warnings` gets what is ignored.

    A known organ that the protocol lacks becomes a region with no objective. A priority or an
    exponent takes the place of the organ's own, and an empty cell leaves that as it is.
    """
    table = read_table(data, name, ["metric"])
    if not 0 < len(table.rows) <= MAX_GOALS:
        raise InputError(f"{name} must have from 1 to {MAX_GOALS} goals below its header.")
    columns = {field: _columns(table, field) for field in _TITLES}
    texts = {f: table.cells(found[0]) for f, found in columns.items() if found}
    limits, variations = (_limits(table, columns[field]) for field in _NUMERIC)
    exponents = _limits(table, columns["geud_a"])
    regions, goals = {region.name: region for region in protocol.regions}, []
    given: dict[tuple[str, str], object] = {}
    for row in range(len(table.rows)):
        cells = {field: column[row] for field, column in texts.items()}
        try:
            region = _region(unguarded(cells["structure"]), list(regions.values()))
            priority = _priority(cells.get("priority", ""))
            geud_a = exponents[row].value if row in exponents else None
            for what, value in ("priorities", priority), ("gEUD exponents", geud_a):
                if value is not None and given.setdefault((region.name, what), value) != value:
                    raise InputError(f"{region.name} is given two {what}, and an organ takes one.")
            regions[region.name] = replace(
                region,
                priority=priority or region.priority,
                geud_a=region.geud_a if geud_a is None else geud_a,
            )
            goals.append(_goal(region.name, cells, limits.get(row), variations.get(row)))
        except InputError as error:
            raise InputError(f"{name}, line {table.lines[row]}: {error}") from None
    if warnings is not None:
        warnings += table.ignored([column for found in columns.values() for column in found])
    return replace(protocol, regions=tuple(regions.values()), goals=tuple(goals))


def _columns(table: CsvTable, field: str) -> list[int]:
    """Those under any of the field's titles. A limit may have one for each unit."""
    found = [column for column, title in enumerate(table.titles) if title in _TITLES[field]]
    units = {table.units[column] for column in found} - {""}
    if len(found) > 1 and not (field in _NUMERIC and len(units) == len(found)):
        headings = listing(table.headings[column] for column in found)
        raise InputError(f"{table.name} has two columns for the {field}: {headings}.")
    if not found and field in ("structure", "limit"):
        headings = listing(filter(None, table.headings))
        raise InputError(f"{table.name} has no column '{field}', only {headings}.")
    return found


def _priority(cell: str) -> Priority | None:
    word = cell.strip(" '-–—").casefold()
    if word and word not in list(Priority):
        raise InputError(f"An organ's priority is high, medium or low, not '{cell}'.")
    return Priority(word) if word else None


def _limits(table: CsvTable, columns: list[int]) -> dict[int, _Limit]:
    """By row, the cells that are filled in."""
    limits: dict[int, _Limit] = {}
    for column in columns:
        parts = {
            row: match
            for row, cell in enumerate(table.cells(column))
            if cell.strip("'-–—") and (match := _LIMIT.fullmatch("".join(cell.split())))
        }
        filled = replace(
            table,
            rows=[[""] * column + [part["number"]] for part in parts.values()],
            lines=[table.lines[row] for row in parts],
        )
        heading, unit = table.headings[column], table.units[column]
        for (row, part), value in zip(parts.items(), filled.numbers(column).tolist(), strict=True):
            if row in limits:
                raise table.fault(row, f"fill in '{limits[row].heading}' or '{heading}', not both")
            limits[row] = _Limit(value, part["sign"], part["unit"], heading, unit)
    return limits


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


def _goal(
    region: str, cells: dict[str, str], limit: _Limit | None, variation: _Limit | None
) -> Goal:
    metric = Metric.parse(cells["metric"])
    if limit is None:
        raise InputError("The limit is missing.")
    given = [limit, variation] if variation else [limit]
    for each in given:
        _check_unit(metric, each, cells.get("unit", ""))
    signs = ["".join(unguarded(cells.get("relation", "")).split()), *(each.sign for each in given)]
    relations = {_RELATIONS.get(sign) for sign in signs if sign}
    if len(relations) != 1 or not (relation := relations.pop()):
        raise InputError(
            "The relation must be either <= or >=; the signs ≤ and ≥ last only in a CSV UTF-8 file."
        )
    return Goal(region, str(metric), relation, limit.value, variation.value if variation else None)


def _check_unit(metric: Metric, limit: _Limit, row_unit: str) -> None:
    """A unit in the row says more than the column's."""
    for unit in filter(None, (row_unit, limit.unit)):
        if unit.casefold() != metric.unit.casefold():
            raise InputError(f"{metric} is in {metric.unit}, but its limit is in {unit}.")
    titled = re.sub("cm[3³]", "cc", limit.column_unit).replace("percent", "%")
    is_stated = row_unit or limit.unit or not titled
    if not (is_stated or metric.unit.casefold() in re.split(" ?[/,] ?| or ", titled)):
        raise InputError(
            f"{metric} is in {metric.unit}, but the column '{limit.heading}' is in "
            f"{titled.replace('gy', 'Gy')}; if {limit.value:g} {metric.unit} is meant, write it "
            "so in the cell."
        )
