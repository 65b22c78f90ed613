"""A cohort study as one HTML file."""

from collections.abc import Iterable, Iterator
from html import escape

from bao_site.cli.reports.html import html_page, html_plot, html_table, tagged
from optimizer import __version__
from optimizer.analysis.cohort import METHOD, Cohort, CohortRow, CohortTable
from optimizer.analysis.cohort_grids import differences_grid, means_grid, patients_grid
from optimizer.figures.cohort import metric_figure
from optimizer.wording import counted


def cohort_html(cohort: Cohort, description: str, warnings: Iterable[str] = ()) -> bytes:
    """`description` says how the plans were made; the `warnings` are those of single patients."""
    title = f"Cohort study of {counted(len(cohort.cases), 'patient')}"
    parts = [
        *tagged("p", [f"{description} Made by BAO Planner {__version__}.", cohort.meaning, METHOD]),
        *("<ul>", *tagged("li", cohort.notes), "</ul>"),
        *(part for table in cohort.tables if table.rows for part in _section(cohort, table)),
        *("<hr><ul>", *tagged("li", warnings), "</ul>"),
    ]
    return html_page(title, parts)


def _section(cohort: Cohort, table: CohortTable) -> Iterator[str]:
    yield f"<h2>{escape(table.title)}</h2>"
    yield html_table(means_grid(cohort, table))
    yield from tagged("p", table.notes)
    yield html_table(differences_grid(cohort, table))
    yield "<p>A line joins the plans of one patient, and a bar marks a mean.</p>"
    yield f'<div class="figures">{"".join(_figure(cohort, row) for row in table.rows)}</div>'


def _figure(cohort: Cohort, row: CohortRow) -> str:
    values = html_table(patients_grid(cohort, row))
    if not row.means:  # Each patient's has a scale of its own, so they share no axis.
        return f"<figure>{values}</figure>"
    plot = html_plot(metric_figure(cohort, row), height=280)
    return f"<figure>{plot}<details><summary>Each patient</summary>{values}</details></figure>"
