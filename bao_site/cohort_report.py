"""A cohort study as one HTML file that opens anywhere, with no network."""

from collections.abc import Iterable, Iterator
from html import escape

from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from bao_site.cohort_figures import metric_figure
from optimizer import __version__
from optimizer.analysis.cohort import METHOD, Cohort, CohortRow, CohortTable
from optimizer.analysis.cohort_grids import TextGrid, differences_grid, means_grid, patients_grid
from optimizer.analysis.tables import ROBUST_MEANING
from optimizer.wording import RESEARCH_NOTICE, counted

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1f2933; max-width: 72rem; margin: 2rem auto;
  padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #d9dee3; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e6eaee; }
.number { text-align: right; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(21rem, 1fr)); gap: 1rem; }
figure { margin: 0; min-width: 0; overflow-x: auto; }
"""
_LAYOUT = {"template": "plotly_white", "height": 280, "margin": {"l": 0, "r": 0, "t": 25, "b": 0}}
# Left on, the toolbar offers to upload the patients' data.
_CONFIG = {"displaylogo": False, "showSendToCloud": False, "responsive": True}


def cohort_html(cohort: Cohort, description: str, warnings: Iterable[str] = ()) -> bytes:
    """`description` says how the plans were made; the `warnings` are those of single patients."""
    title = f"Cohort study of {counted(len(cohort.cases), 'patient')}"
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title><style>{_STYLE}</style><script>{get_plotlyjs()}</script></head>",
        f"<body><h1>{title}</h1><p><strong>{RESEARCH_NOTICE}</strong></p>",
        *_tagged(
            "p", [f"{description} Made by BAO Planner {__version__}.", ROBUST_MEANING, METHOD]
        ),
        *("<ul>", *_tagged("li", cohort.notes), "</ul>"),
        *(part for table in cohort.tables if table.rows for part in _section(cohort, table)),
        *("<hr><ul>", *_tagged("li", warnings), "</ul>"),
        "</body></html>",
    ]
    return "\n".join(parts).encode(errors="replace")


def _section(cohort: Cohort, table: CohortTable) -> Iterator[str]:
    yield f"<h2>{escape(table.title)}</h2>"
    yield _table(means_grid(cohort, table))
    yield _table(differences_grid(cohort, table))
    yield "<p>A line joins the plans of one patient, and a bar marks a mean.</p>"
    yield f'<div class="figures">{"".join(_figure(cohort, row) for row in table.rows)}</div>'


def _figure(cohort: Cohort, row: CohortRow) -> str:
    figure = Figure(metric_figure(cohort, row)).update_layout(_LAYOUT)
    plot = figure.to_html(_CONFIG, include_plotlyjs=False, full_html=False, default_height=280)
    values = _table(patients_grid(cohort, row))
    return f"<figure>{plot}<details><summary>Each patient</summary>{values}</details></figure>"


def _table(grid: TextGrid) -> str:
    def row(tag: str, cells: tuple[str, ...]) -> str:
        labels, numbers = cells[: grid.label_columns], cells[grid.label_columns :]
        tagged = [*_tagged(tag, labels), *_tagged(tag, numbers, ' class="number"')]
        return f"<tr>{''.join(tagged)}</tr>"

    body = "".join(row("td", cells) for cells in grid.rows)
    return f"<table><thead>{row('th', grid.header)}</thead>{body}</table>" if body else ""


def _tagged(tag: str, texts: Iterable[str], attributes: str = "") -> list[str]:
    return [f"<{tag}{attributes}>{escape(text)}</{tag}>" for text in texts]
