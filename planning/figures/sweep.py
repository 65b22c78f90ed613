from collections.abc import Mapping, Sequence
from typing import Any

from optimizer.analysis.sweep import robust_value
from optimizer.figures.style import STRATEGY_LINES
from optimizer.model.plan import Plan
from optimizer.model.settings import STRATEGY_TITLES
from planning.figures import Figure


def sweep_figure(plans: Sequence[Plan], titles: Mapping[str, str] = STRATEGY_TITLES) -> Figure:
    """Each strategy against the beam count, by the values that `beam_count_sentences` rests on."""
    values = {"equispaced": {len(plan.gantry_deg): plan.equispaced_value for plan in plans}}
    for plan in plans:
        if (value := robust_value(plan)) is not None:
            values.setdefault(plan.strategy, {})[len(plan.gantry_deg)] = value
    return {
        "data": [_line(name, titles[name], by_count) for name, by_count in values.items()],
        "layout": {
            "showlegend": True,
            "xaxis": {"title": "Beams", "dtick": 1},
            "yaxis": {"title": "Penalty", "rangemode": "tozero"},
        },
    }


def _line(strategy: str, title: str, by_count: dict[int, float]) -> dict[str, Any]:
    line = STRATEGY_LINES[strategy]
    counts = sorted(by_count)
    return {
        "name": title,
        "x": counts,
        "y": [by_count[count] for count in counts],
        "mode": "lines+markers",
        "line": {"color": line.colour, "dash": line.dash, "width": 2.5},
        "marker": {"size": 8},
        "hovertemplate": "%{fullData.name}, %{x} beams: %{y:.2f}<extra></extra>",
    }
