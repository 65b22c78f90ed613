from collections.abc import Mapping, Sequence
from html import escape

from bao_site.style import STRATEGY_LINES
from optimizer.model.plan import Plan
from optimizer.model.settings import STRATEGY_TITLES
from planning.figures import Figure


def dvh_figure(plans: Sequence[Plan], colours: Mapping[str, str]) -> Figure:
    """A curve for each structure of each plan: the colour is one's, the dashes the other's."""
    curves = [
        {
            # Plotly reads markup in a name.
            "name": f"{escape(dose.structure, quote=False)}, {STRATEGY_TITLES[plan.strategy]}",
            "meta": {"structure": dose.structure, "strategy": plan.strategy},
            "x0": 0,
            "dx": dose.dvh.step_gy,
            "y": dose.dvh.volume_pct,
            "mode": "lines",
            "line": {
                "color": colours[dose.structure],
                "dash": STRATEGY_LINES[plan.strategy].dash,
                "width": 1.6,
            },
            "hovertemplate": "%{fullData.name}<br>%{y:.1f} % gets %{x} Gy or more<extra></extra>",
        }
        for plan in plans
        for dose in plan.assessment.structures
    ]
    doses = (dose for plan in plans for dose in plan.assessment.structures)
    most_gy = max(len(dose.dvh.volume_pct) * dose.dvh.step_gy for dose in doses)
    return {
        "data": curves,
        "layout": {
            "showlegend": False,
            "xaxis": {"title": "Dose (Gy)", "range": [0, most_gy]},
            "yaxis": {"title": "Volume (%)", "range": [0, 102]},
        },
    }
