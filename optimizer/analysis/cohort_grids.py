"""A cohort's tables laid out as text, for a terminal or a page."""

from dataclasses import dataclass

from optimizer.analysis.cohort import Cohort, CohortRow, CohortTable, Difference, Mean
from optimizer.analysis.tables import format_value


@dataclass(frozen=True)
class TextGrid:
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    label_columns: int
    """The columns after these hold numbers."""


def patients_grid(cohort: Cohort, row: CohortRow) -> TextGrid:
    """One metric of every patient."""
    rows = (
        (case, *(format_value(value, row.decimals) for value in values))
        for case, values in zip(cohort.cases, row.values, strict=True)
    )
    return TextGrid((row.title, *cohort.columns), tuple(rows), 1)


def means_grid(cohort: Cohort, table: CohortTable) -> TextGrid:
    """A mean over less than the whole cohort says over how many."""

    def text(mean: Mean, decimals: int) -> str:
        is_partial = 0 < mean.count < len(cohort.cases)
        return format_value(mean.value, decimals) + (f" (n = {mean.count})" if is_partial else "")

    rows = ((r.title, *(text(mean, r.decimals) for mean in r.means)) for r in table.rows if r.means)
    return TextGrid((f"{table.title}: means", *cohort.columns), tuple(rows), 1)


def differences_grid(cohort: Cohort, table: CohortTable) -> TextGrid:
    rows = (
        (
            row.title,
            f"{cohort.columns[difference.column]} − {cohort.columns[difference.baseline]}",
            *_statistics(difference, row.decimals),
        )
        for row in table.rows
        for difference in row.differences
    )
    header = (f"{table.title}: differences", "Plans", "n", "Mean", "95 % interval", "Wilcoxon p")
    return TextGrid(header, tuple(rows), 2)


def _statistics(difference: Difference, decimals: int) -> tuple[str, ...]:
    ends = (f"{end:+z.{decimals}f}" for end in difference.interval or ())
    p_value = difference.p_value
    return (
        str(difference.count),
        f"{difference.mean:+z.{decimals}f}",
        " to ".join(ends) or "–",
        "< 0.001" if p_value is not None and p_value < 0.001 else format_value(p_value, 3),
    )
