"""The one reader of CSV files, however a spreadsheet or an editor has saved them."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.formats.csv_titles import is_row_of_units, title_and_unit
from optimizer.formats.text import decode_text
from optimizer.wording import listing

MAX_CELLS = 5_000_000
MAX_COLUMNS = 16_384
"""As in a spreadsheet."""

_ROWS_ABOVE_HEADER = 30
_DELIMITERS = ";\t|,"
"""The comma is last, because beside any of the others it is a decimal mark."""
_COMMENT = "# "
"""With the space, or a spreadsheet's `#N/A` would silently take its row away."""
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_QUANTITY = re.compile(r"[\s'<>=≤≥+−-]*[.,]?\d[\d.,e+-]*\s*(?:c?gy|cc|%)?\s*", re.IGNORECASE)
_MOST_NAMED = 100
_Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""


@dataclass(frozen=True, eq=False)
class CsvTable:
    """The rows below a header, without the blank ones."""

    name: str
    headings: tuple[str, ...]
    """As the file has them."""
    titles: tuple[str, ...]
    """In lower case, with an underscore for each run of spaces, and no unit but `_mm`."""
    units: tuple[str, ...]
    """In lower case, from the headings or a row below them; mostly empty."""
    rows: list[list[str]]
    """None is longer than the header, and some may be shorter."""
    lines: list[int]
    delimiter: str

    def column(self, title: str) -> int:
        if self.titles.count(title) > 1:
            raise InputError(f"{self.name} has two columns named '{title}'.")
        return self.titles.index(title)

    def cells(self, column: int) -> list[str]:
        return [row[column].strip() if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column in which every cell must be a finite number."""
        cells = self.cells(column)
        if self.titles[column].endswith("_mm"):
            self.check_unit(column, "mm")
            cells = [cell.removesuffix("mm").rstrip() for cell in cells]
        self._check_marks(cells)
        numbers = np.array([_number(cell) for cell in cells], dtype=np.float64)
        if (bad := np.flatnonzero(np.isnan(numbers))).size:
            cell = cells[bad[0]]
            raise self.fault(
                bad[0], f"'{cell[:30]}' is not a number" if cell else "a number is missing"
            )
        return numbers

    def has_numbers(self, column: int) -> bool:
        return any(map(_is_number, self.cells(column)))

    def check_unit(self, column: int, unit: str) -> None:
        if self.units[column] not in ("", unit.casefold()):
            raise InputError(
                f"{self.name} gives '{self.headings[column]}' in {self.units[column]}; "
                f"it must be in {unit}."
            )

    def ignored(self, used: Collection[int]) -> list[str]:
        """A warning that names every other column, unless there is none."""
        unused = set(range(len(self.titles))) - set(used)
        untitled = {column for column in unused if not self.titles[column]}
        unused -= untitled
        if untitled:
            filled = (n for row in self.rows for n, cell in enumerate(row) if cell.strip())
            unused |= untitled.intersection(filled)
        names = [
            f"'{self.headings[n]}'" if self.titles[n] else f"column {n + 1} (no title)"
            for n in sorted(unused)
        ]
        if not names:
            return []
        return [f"Ignored, as no known column of {self.name}: {listing(names, _MOST_NAMED)}."]

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}: {cause}.")

    def _check_marks(self, cells: list[str]) -> None:
        """Refuse a column in which a point or a comma may just as well group thousands."""
        doubtful, usual = (".", ",") if self.delimiter == ";" else (",", ".")
        marked = [row for row, cell in enumerate(cells) if doubtful in cell]
        grouped = [row for row in marked if _GROUPED.fullmatch(cells[row])]
        if grouped and (grouped == marked or any(usual in cell for cell in cells)):
            raise self.fault(
                grouped[0],
                f"the '{doubtful}' in {cells[grouped[0]]} may mark decimals or thousands; save the "
                f"file with '{usual}' for decimals and no mark for thousands",
            )


def read_table(data: bytes, name: str, required: Sequence[str]) -> CsvTable:
    """The table whose header is the first row with all the required titles."""
    table, rows = _below_header(data, name, required)
    titles = table.titles
    for line, cells in rows:
        if cells[0].startswith(_COMMENT):
            continue
        if len(cells) > len(titles) and "".join(cells[len(titles) :]).strip():
            raise InputError(
                f"{name}, line {line}: there are more values than the header has columns."
            )
        table.lines.append(line)
        table.rows.append(cells[: len(titles)])
    return table


def has_header(data: bytes, name: str, required: Sequence[str]) -> bool:
    """Whatever may be wrong below it."""
    try:
        _below_header(data, name, required)
    except InputError:
        return False
    return True


def _below_header(
    data: bytes, name: str, required: Sequence[str]
) -> tuple[CsvTable, Iterator[_Row]]:
    """The table with no rows yet, and its rows."""
    delimiter, rows = _split(data, name)
    top = list(islice(rows, _ROWS_ABOVE_HEADER + 1))
    for place, (_, cells) in enumerate(top[:_ROWS_ABOVE_HEADER], 1):
        headings = tuple(" ".join(cell.removeprefix(_COMMENT).split())[:60] for cell in cells)
        below = top[place][1] if place < len(top) else []
        if header := _header(headings, below, required):
            break
    else:
        raise InputError(f"{name} has no header row that names {listing(map(repr, required))}.")
    titles, units, has_row_of_units = header
    table = CsvTable(name, headings, titles, units, [], [], delimiter)
    return table, chain(top[place + has_row_of_units :], rows)


def read_columns(
    data: bytes, name: str, titles: Sequence[str], warnings: list[str] | None = None
) -> dict[str, NDArray[np.float64]]:
    """These columns of numbers. The others may hold anything, and are named in `warnings`."""
    table = read_table(data, name, titles)
    if not table.rows:
        raise InputError(f"{name} has no values below its header.")
    if warnings is not None:
        warnings += table.ignored([table.column(title) for title in titles])
    return {title: table.numbers(table.column(title)) for title in titles}


def read_list(data: bytes, name: str) -> list[float]:
    """The numbers, all below a thousand, of a file that is one column or one row."""
    delimiter, rows = _split(data, name)
    values: list[float] = []
    for line, row in rows:
        cells = [cell.strip() for cell in row if cell.strip()]
        if delimiter == "," and len(cells) == 2:
            cells = [",".join(cells)]  # A single column has no delimiter: this is a decimal comma.
        if all(map(_is_number, cells)):
            values += map(_number, cells)
        elif values and not row[0].startswith(_COMMENT):
            raise InputError(f"{name}, line {line}: '{' '.join(cells)[:30]}' is not a number.")
    return values


def _header(
    headings: Sequence[str], below: list[str], required: Sequence[str]
) -> tuple[tuple[str, ...], tuple[str, ...], bool] | None:
    """The titles, the units and whether the row below gave units; None if this is no header."""
    if len(headings) > MAX_COLUMNS:
        return None
    below = (below + [""] * len(headings))[: len(headings)]
    for cells in below, [""] * len(headings):
        titles, units = zip(*map(title_and_unit, headings, cells), strict=True)
        needed = [column for column, title in enumerate(titles) if title in required]
        if set(required) <= set(titles) and (cells is not below or is_row_of_units(below, needed)):
            return titles, units, cells is below
    return None


def _split(data: bytes, name: str) -> tuple[str, Iterator[_Row]]:
    text = decode_text(data, name, any_code_page=True)
    delimiter = _delimiter(text)
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise InputError(f"{name} is past the limit of {MAX_CELLS:,} cells.")
    return delimiter, _rows(text, delimiter, name)


def _rows(text: str, delimiter: str, name: str) -> Iterator[_Row]:
    # Only a quote that is still open takes in the blank line that is added here.
    text += "\n\n"
    last_line = text.count("\n")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                _check_quotes(cells, delimiter, name, line, reader.line_num == last_line)
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if reader.line_num > line:
            raise _open_quote(name, line) from None
        raise InputError(f"{name}, line {line}: this is not a row of a CSV file.") from None


def _check_quotes(cells: list[str], delimiter: str, name: str, line: int, is_open: bool) -> None:
    """A note may run over several lines, but not so that it takes in a row.

    Between two stray quotes lie a row's delimiters, and the number that every row has.
    """
    for column, cell in enumerate(cells, 1):
        if "\n" not in cell:
            continue
        pieces = cell.replace("\n", delimiter).replace('"', "").split(delimiter)
        is_wide = cell.count(delimiter) >= min(len(cells) - 1, 2)
        holds_row = is_wide and any(_QUANTITY.fullmatch(piece[:60]) for piece in pieces)
        if holds_row or (is_open and column == len(cells)):
            raise _open_quote(name, line)
        line += cell.count("\n")


def _open_quote(name: str, line: int) -> InputError:
    return InputError(
        f'{name}, line {line}: a quote (") is not closed on this line, and would take in the rows '
        "below; remove it, or keep the cell on one line."
    )


def _delimiter(text: str) -> str:
    """The delimiter that most of the first lines have, so that a title cannot mislead."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in text[:8192].split("\n") if line.strip()]
    lines = [line for line in lines if not line.startswith(_COMMENT)] or lines
    counts = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    most = max(counts.values())
    return next((mark for mark in _DELIMITERS if 2 * counts[mark] > most), ",")


def _number(cell: str) -> float:
    """NaN for what is no finite number."""
    if not cell.isascii():
        # A spreadsheet groups thousands with a space that does not break.
        cell = re.sub(r"(?<=\d)[\u00a0\u202f](?=\d{3})", "", cell).replace("\uff0e", ".")
    try:
        value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
    return value if isfinite(value) and "_" not in cell else np.nan


def _is_number(cell: str) -> bool:
    return isfinite(_number(cell))
