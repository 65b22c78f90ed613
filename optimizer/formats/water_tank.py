"""Commissioning data as CSV files: depth doses, profiles, output factors and a CT's densities."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from optimizer.commissioning.tank import Doubles, OutputFactor, Scan, WaterTank
from optimizer.errors import InputError
from optimizer.formats.csv_table import CsvTable, read_table
from optimizer.formats.text import read_file
from optimizer.model.machine import (
    FIELD_RANGE_MM,
    REFERENCE_FIELD_MM,
    SAD_RANGE_MM,
    Curve,
    check_range,
)
from optimizer.wording import listing

MAX_SCAN_VALUES = 50_000
"""In one file."""

_SIZE = r"(\d+(?:\.\d+)?)"
_DEEPEST_MM = 600.0
_WIDEST_MM = 600.0
_LEAST_POINTS = 5


def load_water_tank(
    depth_doses: Path,
    profiles: Path,
    output_factors: Path,
    ssd_mm: float,
    sad_mm: float,
    warnings: list[str] | None = None,
) -> WaterTank:
    """`warnings` gets the columns that are ignored."""
    warnings = [] if warnings is None else warnings
    check_range("The source-axis distance", sad_mm, SAD_RANGE_MM)
    check_range("The source-surface distance", ssd_mm, (0.7 * sad_mm, 1.2 * sad_mm))
    in_depth = tuple(_depth_doses(_table(depth_doses, ["depth_mm"]), warnings))
    across = tuple(_profiles(_table(profiles, ["x_mm"]), ssd_mm, sad_mm, warnings))
    nearest = min(in_depth, key=lambda scan: abs(scan.field_mm - REFERENCE_FIELD_MM))
    table = _at_ssd(_table(output_factors, ["field_mm"]), ssd_mm)
    factors = tuple(_output_factors(table, nearest.reference_mm, warnings))
    return WaterTank(sad_mm, ssd_mm, in_depth, across, factors)


def load_density_table(file: Path, warnings: list[str] | None = None) -> Curve:
    table = _table(file, ["hu", "density"])
    if "g/" in (unit := table.units[table.column("density")]):
        raise InputError(
            f"{table.name} gives mass densities, in {unit}; it must hold electron densities "
            "relative to water."
        )
    if warnings is not None:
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


def _depth_doses(table: CsvTable, warnings: list[str]) -> Iterator[Scan]:
    for title, (field,) in _matching(table, ["depth_mm"], f"f{_SIZE}", "f100", warnings):
        where = f"{table.name}, column {title}"
        depths_mm, dose = _scanned(table, "depth_mm", title)
        if not 100 <= depths_mm[-1] <= _DEEPEST_MM:
            raise InputError(
                f"{where}: it ends at a depth of {depths_mm[-1]:g} mm, and must end between 100 "
                f"and {_DEEPEST_MM:g} mm; check that depths are in mm."
            )
        in_water = depths_mm >= 0
        scan = Scan(_field_mm(field, where), None, depths_mm[in_water], dose[in_water])
        if not scan.at_mm[0] < scan.reference_mm <= 60:
            raise InputError(
                f"{where}: it is highest at {scan.reference_mm:g} mm, but a depth dose must begin "
                "in the build-up and peak within 60 mm."
            )
        if scan.dose.min() <= 0 or scan.relative_dose.min() < 0.005:
            raise InputError(
                f"{where}: the dose at {scan.at_mm[scan.dose.argmin()]:g} mm is next to nothing; "
                "leave a cell empty where nothing was measured."
            )
        yield scan


def _profiles(table: CsvTable, ssd_mm: float, sad_mm: float, warnings: list[str]) -> Iterator[Scan]:
    columns = _matching(table, ["x_mm"], f"f{_SIZE}_d{_SIZE}", "f100_d50", warnings)
    for title, (field, depth) in columns:
        where = f"{table.name}, column {title}"
        x_mm, dose = _scanned(table, "x_mm", title)
        depth_mm = _depth_mm(depth, where)
        scan = Scan(_field_mm(field, where), depth_mm, x_mm, dose)
        if not -_WIDEST_MM <= x_mm[0] <= 0 <= x_mm[-1] <= _WIDEST_MM:
            raise InputError(
                f"{where}: it runs from {x_mm[0]:g} to {x_mm[-1]:g} mm, and must pass through the "
                f"axis at 0 and stay within {_WIDEST_MM:g} mm of it."
            )
        on_axis = np.interp(0, x_mm, dose)
        if on_axis <= 0 or not -0.05 * on_axis <= dose.min() <= dose.max() <= 1.5 * on_axis:
            raise InputError(
                f"{where}: doses from {dose.min():g} to {dose.max():g} with {on_axis:g} on the "
                "axis are not those of an open field."
            )
        edge_mm = scan.field_mm / 2 * (ssd_mm + depth_mm) / sad_mm
        steepest = scan.slopes_per_mm.argmax()
        step_mm = np.gradient(x_mm)[steepest]
        if abs(abs(x_mm[steepest]) - edge_mm) > 2 + step_mm + 0.03 * edge_mm:
            raise InputError(
                f"{where}: it is steepest {abs(x_mm[steepest]):g} mm from the axis, but the "
                f"field's edge is at {edge_mm:.0f} mm; check the SSD, that all is in mm and that "
                "the field size is that at the isocentre."
            )
        yield scan


def _output_factors(
    table: CsvTable, maximum_mm: float, warnings: list[str]
) -> Iterator[OutputFactor]:
    columns = _matching(
        table, ["field_mm", "ssd_mm"], f"of_d(?:max|{_SIZE})", "of_d100 or of_dmax", warnings
    )
    for title, (depth,) in columns:
        where = f"{table.name}, column {title}"
        depth_mm = _depth_mm(depth, where) if depth else maximum_mm
        fields_mm, values = _sorted_columns(_filled(table, title), "field_mm", title)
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
                yield OutputFactor(_field_mm(field_mm, where), depth_mm, value / reference.item())


def _at_ssd(table: CsvTable, ssd_mm: float) -> CsvTable:
    if "ssd_mm" not in table.titles:
        return table
    found_mm = table.numbers(table.column("ssd_mm")).tolist()
    if ssd_mm not in found_mm:
        others = listing(f"{mm:g}" for mm in sorted(set(found_mm)))
        raise InputError(f"{table.name} has rows for an SSD of {others} mm, not of {ssd_mm:g} mm.")
    return _only(table, [mm == ssd_mm for mm in found_mm])


def _table(file: Path, required: Sequence[str]) -> CsvTable:
    table = read_table(read_file(file), file.name, required)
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
    if len(filled.rows) < _LEAST_POINTS:
        raise InputError(f"{table.name}, column {title}: a scan needs {_LEAST_POINTS} values.")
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


def _depth_mm(depth: str, where: str) -> float:
    check_range(f"{where}: the depth", float(depth), (5.0, _DEEPEST_MM))
    return float(depth)
