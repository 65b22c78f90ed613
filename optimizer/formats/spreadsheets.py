"""CSV and Excel files in which no name can run as a formula, and a cohort's tables as such."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from optimizer.analysis.cohort import METHOD, Cohort, CohortRow, CohortTable, Difference
from optimizer.wording import RESEARCH_NOTICE

Cell = str | float | None
Sheet = tuple[str, Sequence[str], Iterable[Sequence[Cell]]]
"""A title, a header and the rows below it."""

_CSV_HEADER = "kind table metric unit patient plan baseline value n ci_low ci_high p_value note"
_DIFFERENCE_HEADER = (
    "Plan",
    "Minus",
    "Mean difference",
    "n",
    "95 % low",
    "95 % high",
    "Wilcoxon p",
)
_FORMULA_STARTS = ("=", "+", "-", "@")
_WIDEST_COLUMN = 120


def csv_file(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_csv_cell, row) for row in (header, *rows))
    return text.getvalue().encode("utf-8-sig")  # Without the mark, Excel guesses a code page.


def unguarded(cell: str) -> str:
    """A CSV cell without the apostrophe that `csv_file` puts before what looks like a formula."""
    return cell[1:] if cell.startswith("'") and _csv_cell(cell[1:]) == cell else cell


def xlsx_file(sheets: Iterable[Sheet]) -> bytes:
    book = Workbook()
    book.remove(book.worksheets[0])
    for sheet in sheets:
        _add_sheet(book, *sheet)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def cohort_csv(cohort: Cohort) -> bytes:
    """One long table, with a row for each patient's value, mean, difference and note."""
    header = _CSV_HEADER.split()
    return csv_file(header, ([row.get(title) for title in header] for row in _long_rows(cohort)))


def cohort_xlsx(cohort: Cohort) -> bytes:
    """A sheet for each table, one for the paired differences and one for the notes."""
    header = ("Metric", "Unit", "Patient", *cohort.columns)
    differences = (
        (row.label, row.unit, *_difference_cells(cohort, difference))
        for table in cohort.tables
        for row in table.rows
        for difference in row.differences
    )
    return xlsx_file(
        [
            *((table.title, header, _wide_rows(cohort, table)) for table in cohort.tables),
            ("Paired differences", ("Metric", "Unit", *_DIFFERENCE_HEADER), differences),
            ("Notes", ("Note",), ((note,) for note in _notes(cohort))),
        ]
    )


def _notes(cohort: Cohort) -> tuple[str, ...]:
    definitions = (note for table in cohort.tables for note in table.notes)
    return (*cohort.notes, cohort.meaning, *definitions, METHOD, RESEARCH_NOTICE)


def _difference_cells(cohort: Cohort, difference: Difference) -> tuple[Cell, ...]:
    plans = cohort.columns[difference.column], cohort.columns[difference.baseline]
    interval = difference.interval or (None, None)
    return (*plans, difference.mean, difference.count, *interval, difference.p_value)


def _long_rows(cohort: Cohort) -> Iterator[dict[str, Cell]]:
    for table in cohort.tables:
        for row in table.rows:
            for fields in _long_cells(cohort, row):
                yield {"table": table.title, "metric": row.label, "unit": row.unit, **fields}
    for note in _notes(cohort):
        yield {"kind": "note", "note": note}


def _long_cells(cohort: Cohort, row: CohortRow) -> Iterator[dict[str, Cell]]:
    for case, values in zip(cohort.cases, row.values, strict=True):
        for plan, value in zip(cohort.columns, values, strict=True):
            if value is not None:
                yield {"kind": "patient", "patient": case, "plan": plan, "value": value}
    for plan, mean in zip(cohort.columns, row.means, strict=False):
        yield {"kind": "mean", "plan": plan, "value": mean.value, "n": mean.count}
    titles = ("plan", "baseline", "value", "n", "ci_low", "ci_high", "p_value")
    for difference in row.differences:
        cells = _difference_cells(cohort, difference)
        yield {"kind": "difference", **dict(zip(titles, cells, strict=True))}


def _wide_rows(cohort: Cohort, table: CohortTable) -> Iterator[tuple[Cell, ...]]:
    for row in table.rows:
        for case, values in zip(cohort.cases, row.values, strict=True):
            yield (row.label, row.unit, case, *values)
        if row.means:
            yield (row.label, row.unit, "Mean", *(mean.value for mean in row.means))
            yield (row.label, None, "Patients in the mean", *(mean.count for mean in row.means))


def _plain(text: str) -> str:
    """Without the characters that XML cannot hold, or that would end a row."""
    return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def _csv_cell(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = _plain(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _add_sheet(
    book: Workbook, title: str, header: Sequence[str], rows: Iterable[Sequence[Cell]]
) -> None:
    sheet = book.create_sheet(title)
    widths = [10] * len(header)
    for number, cells in enumerate([header, *rows], 1):
        for column, value in enumerate(cells):
            cell = sheet.cell(number, column + 1)
            if isinstance(value, str):
                cell.value = _plain(value)
                cell.data_type = "s"  # openpyxl has just taken a leading = for a formula.
                cell.quotePrefix = value.startswith(_FORMULA_STARTS)
                widths[column] = max(widths[column], len(value) + 2)
            elif value is not None:
                cell.value = value
                cell.number_format = "0" if isinstance(value, int) else "0.000"
    for cell in sheet[1]:
        cell.font = Font(bold=True)
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = min(width, _WIDEST_COLUMN)
    sheet.freeze_panes = "A2"
