"""A report as one HTML file that opens anywhere, with no network."""

from collections.abc import Iterable
from html import escape
from typing import Any

from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from optimizer.analysis.cohort_grids import TextGrid
from optimizer.wording import RESEARCH_NOTICE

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
_LAYOUT = {"template": "plotly_white", "margin": {"l": 0, "r": 0, "t": 25, "b": 0}}
# Left on, the toolbar offers to upload the patients' data.
_CONFIG = {"displaylogo": False, "showSendToCloud": False, "responsive": True}


def html_page(title: str, parts: Iterable[str]) -> bytes:
    """`title` is text, and the `parts` are HTML."""
    title = escape(title)
    head = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title><style>{_STYLE}</style><script>{get_plotlyjs()}</script></head>",
        f"<body><h1>{title}</h1><p><strong>{RESEARCH_NOTICE}</strong></p>",
    ]
    return "\n".join([*head, *parts, "</body></html>"]).encode(errors="replace")


def html_plot(figure: dict[str, Any], height: int) -> str:
    drawn = Figure(figure).update_layout(_LAYOUT, height=height)
    return str(
        drawn.to_html(_CONFIG, include_plotlyjs=False, full_html=False, default_height=height)
    )


def html_table(grid: TextGrid) -> str:
    def row(tag: str, cells: tuple[str, ...]) -> str:
        labels, numbers = cells[: grid.label_columns], cells[grid.label_columns :]
        row_cells = [*tagged(tag, labels), *tagged(tag, numbers, ' class="number"')]
        return f"<tr>{''.join(row_cells)}</tr>"

    body = "".join(row("td", cells) for cells in grid.rows)
    return f"<table><thead>{row('th', grid.header)}</thead>{body}</table>" if body else ""


def tagged(tag: str, texts: Iterable[str], attributes: str = "") -> list[str]:
    return [f"<{tag}{attributes}>{escape(text)}</{tag}>" for text in texts]
