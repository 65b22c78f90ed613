from collections.abc import Sequence
from typing import Any

from bao_site.style import STRATEGY_LINES
from optimizer.model.plan import Plan
from optimizer.model.settings import STRATEGY_TITLES
from planning.figures import Figure


def sweep_figure(plans: Sequence[Plan]) -> Figure:
    """The FMO value against the beam count, for each strategy and for equispaced beams."""
    values = {"equispaced": {len(plan.gantry_deg): plan.equispaced_value for plan in plans}}
    for plan in plans:
        values.setdefault(plan.strategy, {})[len(plan.gantry_deg)] = plan.fmo_value
    return {
        "data": [_line(strategy, by_count) for strategy, by_count in values.items()],
        "layout": {
            "showlegend": True,
            "xaxis": {"title": "Beams", "dtick": 1},
            "yaxis": {"title": "FMO value (lower is better)", "rangemode": "tozero"},
        },
    }


def _line(strategy: str, by_count: dict[int, float]) -> dict[str, Any]:
    line = STRATEGY_LINES[strategy]
    counts = sorted(by_count)
    return {
        "name": STRATEGY_TITLES[strategy],
        "x": counts,
        "y": [by_count[count] for count in counts],
        "mode": "lines+markers",
        "line": {"color": line.colour, "dash": line.dash, "width": 2.5},
        "marker": {"size": 8},
        "hovertemplate": "%{fullData.name}, %{x} beams: %{y:.2f}<extra></extra>",
    }
