"""The one reader of CSV files, however a spreadsheet or an editor has saved them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.formats.text import decode_text
from optimizer.wording import listing

MAX_CELLS = 5_000_000

_ROWS_ABOVE_HEADER = 30
_DELIMITERS = ";\t|,"
"""The comma is last, because beside any of the others it is a decimal mark."""
_COMMENT = "# "
"""With the space, or a spreadsheet's `#N/A` would silently take its row away."""
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""


@dataclass(frozen=True, eq=False)
class CsvTable:
    """The rows below a header, without the blank ones."""

    name: str
    titles: tuple[str, ...]
    """In lower case, with an underscore for each run of spaces."""
    rows: list[list[str]]
    """None is longer than the header, and some may be shorter."""
    lines: list[int]
    delimiter: str

    def cells(self, column: int) -> list[str]:
        return [row[column].strip() if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column in which every cell must be a finite number."""
        cells = self.cells(column)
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
    delimiter, rows = _split(data, name)
    for _, cells in islice(rows, _ROWS_ABOVE_HEADER):
        titles = tuple("_".join(cell.removeprefix(_COMMENT).casefold().split()) for cell in cells)
        if set(required) <= set(titles):
            break
    else:
        raise InputError(f"{name} has no header row that names {listing(map(repr, required))}.")
    for title in filter(None, titles):
        if titles.count(title) > 1:
            raise InputError(f"{name} has two columns named '{title}'.")
    table = CsvTable(name, titles, [], [], delimiter)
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


def read_columns(data: bytes, name: str, required: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """A numeric table's columns by their titles in lower case, in the file's order.

    Columns without a title, and other than required ones without any number, are left out.
    """
    table = read_table(data, name, required)
    if not table.rows:
        raise InputError(f"{name} has no values below its header.")
    return {
        title: table.numbers(column)
        for column, title in enumerate(table.titles)
        if title in required or (title and table.has_numbers(column))
    }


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


def _split(data: bytes, name: str) -> tuple[str, Iterator[_Row]]:
    text = decode_text(data, name, any_code_page=True)
    delimiter = _delimiter(text)
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise InputError(f"{name} is past the limit of {MAX_CELLS:,} cells.")
    return delimiter, _rows(text, delimiter, name)


def _rows(text: str, delimiter: str, name: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{name}, line {reader.line_num}: this is not a row of a CSV file."
        ) from None


def _delimiter(text: str) -> str:
    """The delimiter that most of the first lines have, so that a title cannot mislead."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in text[:8192].split("\n") if line.strip()]
    lines = [line for line in lines if not line.startswith(_COMMENT)] or lines
    counts = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    most = max(counts.values())
    return next((mark for mark in _DELIMITERS if 2 * counts[mark] > most), ",")


def _number(cell: str) -> float:
    """NaN for what is no finite number."""
    try:
        value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
    return value if isfinite(value) and "_" not in cell else np.nan


def _is_number(cell: str) -> bool:
    return isfinite(_number(cell))
