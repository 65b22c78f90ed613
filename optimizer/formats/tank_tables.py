"""Commissioning data as CSV files: depth doses, profiles, output factors and a CT's densities."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum

import numpy as np

from optimizer.commissioning.checks import DEPTH_RANGE_MM, LEAST_POINTS, scan_fault
from optimizer.commissioning.measured import Quality
from optimizer.commissioning.tank import Doubles, OutputFactor, Scan
from optimizer.errors import InputError
from optimizer.formats.csv_table import CsvTable, has_header, read_table
from optimizer.model.machine import FIELD_RANGE_MM, REFERENCE_FIELD_MM, Curve, check_range
from optimizer.wording import listing

MAX_SCAN_VALUES = 50_000
"""In one file."""

_SIZE = r"(\d+(?:\.\d+)?)"
_USUAL_OUTPUT_DEPTH_MM = 100.0
_REFERENCE_TITLES = {"100x100": 1.0, "10x10": 10.0}
"""With the mm in a unit of the other titles."""


class Table(StrEnum):
    DEPTH_DOSES = "depth_doses"
    PROFILES = "profiles"
    OUTPUT_FACTORS = "output_factors"
    DENSITIES = "ct_density"


_HEADERS = (
    (Table.OUTPUT_FACTORS, ["field_mm"]),
    (Table.PROFILES, ["x_mm"]),
    (Table.DEPTH_DOSES, ["depth_mm"]),
    (Table.DENSITIES, ["hu"]),
    *((Table.OUTPUT_FACTORS, [title]) for title in _REFERENCE_TITLES),
)


def kind_of(data: bytes, name: str) -> Table | None:
    return next((kind for kind, titles in _HEADERS if has_header(data, name, titles)), None)


def scans(
    kind: Table, data: bytes, name: str, ssd_mm: float, sad_mm: float, warnings: list[str]
) -> Iterator[Scan]:
    """`warnings` gets the columns that are ignored."""
    place, pattern, example = {
        Table.DEPTH_DOSES: ("depth_mm", f"f{_SIZE}", "f100"),
        Table.PROFILES: ("x_mm", f"f{_SIZE}_d{_SIZE}", "f100_d50"),
    }[kind]
    table = _table(data, name, [place])
    for title, (field, *depth) in _matching(table, [place], pattern, example, warnings):
        where = f"{name}, column {title}"
        at_mm, dose = _scanned(table, place, title)
        if not depth:
            at_mm, dose = at_mm[at_mm >= 0], dose[at_mm >= 0]
        depth_mm = float(depth[0]) if depth else None
        scan = Scan(float(field), depth_mm, at_mm, dose, ssd_mm, source=where)
        if fault := scan_fault(scan, sad_mm):
            raise InputError(f"{where}: {fault}.")
        yield scan


def output_factors(
    data: bytes,
    name: str,
    warnings: list[str],
    *,
    ssd_mm: float,
    maximum_mm: float,
    quality: Quality,
    depth_mm: float | None,
) -> Iterator[OutputFactor]:
    """From a row for each field, or else from a column for each, titled like `5x5`."""
    for title, scale in _REFERENCE_TITLES.items():
        if has_header(data, name, [title]) and not has_header(data, name, ["field_mm"]):
            if depth_mm is None:
                depth_mm = _USUAL_OUTPUT_DEPTH_MM
                warnings.append(f"{name} states no depth, and is taken as at {depth_mm:g} mm.")
            row = _of_beam(_table(data, name, [title]), quality)
            return _from_row(row, scale, _depth_mm(depth_mm, name), warnings)
    return _from_columns(_at_ssd(_table(data, name, ["field_mm"]), ssd_mm), maximum_mm, warnings)


def densities(data: bytes, name: str, warnings: list[str]) -> Curve:
    table = _table(data, name, ["hu", "density"])
    if "g/" in (unit := table.units[table.column("density")]):
        raise InputError(
            f"{table.name} gives mass densities, in {unit}; it must hold electron densities "
            "relative to water."
        )
    warnings += table.ignored([table.column("hu"), table.column("density")])
    hu, density = _sorted_columns(table, "hu", "density")
    if hu[0] > -900 or hu[-1] < 200:
        raise InputError(
            f"{table.name} runs from {hu[0]:g} to {hu[-1]:g} HU, and must reach from air "
            "(−900 HU or less) to bone (200 HU or more)."
        )
    if not 0.9 <= (water := np.interp(0, hu, density)) <= 1.1:
        raise InputError(
            f"{table.name} gives a density of {water:g} at 0 HU; it must hold electron densities "
            "relative to water, which has 1."
        )
    # The inserts of a real phantom can lie a little out of order.
    is_odd = (density < np.maximum.accumulate(density) - 0.1) | (density < 0) | (density > 20)
    if is_odd.any():
        raise InputError(
            f"{table.name} gives {density[is_odd][0]:g} at {hu[is_odd][0]:g} HU, but densities "
            "must rise with the HU and lie from 0 to 20."
        )
    return Curve(tuple(hu.tolist()), tuple(density.tolist()))


def _from_columns(
    table: CsvTable, maximum_mm: float, warnings: list[str]
) -> Iterator[OutputFactor]:
    columns = _matching(
        table, ["field_mm", "ssd_mm"], f"of_d(?:max|{_SIZE})", "of_d100 or of_dmax", warnings
    )
    for title, (depth,) in columns:
        where = f"{table.name}, column {title}"
        depth_mm = _depth_mm(depth, where) if depth else maximum_mm
        fields_mm, values = _sorted_columns(_filled(table, title), "field_mm", title)
        yield from _relative(fields_mm, values, depth_mm, where)


def _of_beam(table: CsvTable, quality: Quality) -> CsvTable:
    """Its one row. The first column may name each row's energy."""
    named: list[Quality | None] = [None] * len(table.rows)
    if not re.fullmatch(f"{_SIZE}x{_SIZE}", table.titles[0]):
        for row, cell in enumerate(table.cells(0)):
            with suppress(InputError):
                named[row] = Quality.parse(cell)
    if quality.energy_mv and any(named):
        table = _only(table, [each == quality for each in named])
    if len(table.rows) != 1:
        beam = quality if quality.energy_mv else "this beam"
        raise InputError(f"{table.name} must have one row for {beam}, and has {len(table.rows)}.")
    return table


def _from_row(
    table: CsvTable, mm_per_unit: float, depth_mm: float, warnings: list[str]
) -> Iterator[OutputFactor]:
    columns = {
        column: float(match[1]) * mm_per_unit
        for column, title in enumerate(table.titles)
        if (match := re.fullmatch(f"{_SIZE}x{_SIZE}", title))
        and float(match[1]) == float(match[2])
        and table.cells(column)[0]
    }
    warnings += table.ignored([0, *columns])
    values = np.concatenate([np.zeros(0), *map(table.numbers, columns)])
    return _relative(np.array(list(columns.values())), values, depth_mm, table.name)


def _relative(
    fields_mm: Doubles, values: Doubles, depth_mm: float, where: str
) -> Iterator[OutputFactor]:
    reference = values[fields_mm == REFERENCE_FIELD_MM]
    if not reference.size or fields_mm.size < 2:
        raise InputError(
            f"{where}: it needs the {REFERENCE_FIELD_MM:g} mm reference field and at least "
            "one other; check that field sizes are in mm."
        )
    for field_mm, value in zip(fields_mm.tolist(), values.tolist(), strict=True):
        if not 0.2 * reference[0] < value < 1.6 * reference[0]:
            raise InputError(
                f"{where}: {value:g} for the {field_mm:g} mm field cannot be an output factor "
                f"beside {reference[0]:g} for the reference field."
            )
        if field_mm != REFERENCE_FIELD_MM:
            yield OutputFactor(_field_mm(field_mm, where), depth_mm, value / float(reference[0]))


def _at_ssd(table: CsvTable, ssd_mm: float) -> CsvTable:
    if "ssd_mm" not in table.titles:
        return table
    found_mm = table.numbers(table.column("ssd_mm")).tolist()
    if ssd_mm not in found_mm:
        others = listing(f"{mm:g}" for mm in sorted(set(found_mm)))
        raise InputError(f"{table.name} has rows for an SSD of {others} mm, not of {ssd_mm:g} mm.")
    return _only(table, [mm == ssd_mm for mm in found_mm])


def _table(data: bytes, name: str, required: Sequence[str]) -> CsvTable:
    table = read_table(data, name, required)
    if not table.rows:
        raise InputError(f"{table.name} has no values below its header.")
    if sum(map(len, table.rows)) > MAX_SCAN_VALUES:
        raise InputError(f"{table.name} is past the limit of {MAX_SCAN_VALUES:,} values.")
    return table


def _matching(
    table: CsvTable, others: Sequence[str], pattern: str, example: str, warnings: list[str]
) -> list[tuple[str, tuple[str, ...]]]:
    """The titles of this pattern, with its groups. A misspelt one must not drop its data."""
    found = []
    for column, title in enumerate(table.titles):
        if match := re.fullmatch(pattern, title):
            found.append((title, match.groups()))
        elif title not in others and title and table.has_numbers(column):
            raise InputError(f"{table.name} has a column '{title[:30]}'; name it like {example}.")
    if not found:
        raise InputError(f"{table.name} has no column with a name like {example}.")
    used = {*others, *(title for title, _ in found)}
    warnings += table.ignored([n for n, title in enumerate(table.titles) if title in used])
    return found


def _scanned(table: CsvTable, place: str, title: str) -> tuple[Doubles, Doubles]:
    filled = _filled(table, title)
    if len(filled.rows) < LEAST_POINTS:
        raise InputError(f"{table.name}, column {title}: a scan needs {LEAST_POINTS} values.")
    return _sorted_columns(filled, place, title)


def _filled(table: CsvTable, title: str) -> CsvTable:
    """Scans of different lengths share a file by leaving cells empty."""
    return _only(table, [bool(cell) for cell in table.cells(table.column(title))])


def _only(table: CsvTable, is_kept: Sequence[bool]) -> CsvTable:
    kept = [row for row, keep in enumerate(is_kept) if keep]
    return replace(table, rows=[table.rows[n] for n in kept], lines=[table.lines[n] for n in kept])


def _sorted_columns(table: CsvTable, key: str, title: str) -> tuple[Doubles, Doubles]:
    keys, values = (table.numbers(table.column(each)) for each in (key, title))
    order = np.argsort(keys, kind="stable")
    if (repeated := order[1:][np.diff(keys[order]) == 0]).size:
        raise table.fault(repeated[0], f"{key} {keys[repeated[0]]:g} comes a second time")
    return keys[order], values[order]


def _field_mm(size: str | float, where: str) -> float:
    check_range(f"{where}: the field", float(size), FIELD_RANGE_MM)
    return float(size)


def _depth_mm(depth: str | float, where: str) -> float:
    check_range(f"{where}: the depth", float(depth), DEPTH_RANGE_MM)
    return float(depth)
