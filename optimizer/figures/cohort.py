"""A cohort's figures as plain data for Plotly. Commands and pages share them, so no Django here."""

from html import escape
from typing import Any

from optimizer.analysis.cohort import Cohort, CohortRow
from optimizer.figures.style import STRATEGY_LINES

_PATIENT_LINE = {"color": "#c9d1d9", "width": 1}


def metric_figure(cohort: Cohort, row: CohortRow) -> dict[str, Any]:
    """Each patient's values, joined across the plans, and a bar at each plan's mean."""
    colours = [STRATEGY_LINES[strategy].colour for strategy in cohort.strategies]
    value = f"%{{y:.{row.decimals}f}} {row.unit}"
    patients = [
        {
            "x": cohort.columns,
            "y": values,
            # Plotly reads tags in labels, and would fill in a %{…} that stood in the template.
            "text": [escape(case, quote=False)] * len(values),
            "mode": "lines+markers",
            "line": _PATIENT_LINE,
            "marker": {"color": colours, "size": 7, "opacity": 0.75},
            "hovertemplate": f"%{{text}}, %{{x}}: {value}<extra></extra>",
        }
        for case, values in zip(cohort.cases, row.values, strict=True)
    ]
    means = {
        "x": cohort.columns,
        "y": [mean.value for mean in row.means],
        "customdata": [mean.count for mean in row.means],
        "mode": "markers",
        "marker": {"symbol": "line-ew", "size": 34, "line": {"color": colours, "width": 3}},
        "hovertemplate": f"Mean of %{{customdata}}, %{{x}}: {value}<extra></extra>",
    }
    return {
        "data": [*patients, means] if row.means else patients,
        "layout": {
            "showlegend": False,
            "xaxis": {"type": "category", "range": [-0.5, len(colours) - 0.5], "automargin": True},
            "yaxis": {"title": {"text": escape(row.title, quote=False)}, "automargin": True},
        },
    }
