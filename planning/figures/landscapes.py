"""Maps of the FMO value over beam angles. A point with no optimum is a gap."""

from typing import Any

from optimizer.figures.style import STRATEGY_LINES
from optimizer.model.constraints import Constraints
from optimizer.model.landscape import BeamSensitivity, TwoBeamSurface
from optimizer.model.plan import Plan
from optimizer.model.settings import STRATEGY_TITLES
from planning.figures import Figure

_CIRCLE = {"dtick": 90, "ticksuffix": "°"}
_OTHER_BEAM = {"color": "#8794a1", "width": 1, "dash": "dot"}
_PATH_COLOUR = "#e01414"


def beam_figures(
    beams: tuple[BeamSensitivity, ...], plan: Plan, constraints: Constraints
) -> list[Figure]:
    """One for each beam, all on one scale."""
    colour = STRATEGY_LINES[plan.strategy].colour
    values = [value for beam in beams for value in beam.fmo_values if value is not None]
    least, most = min(values, default=0), max(values, default=1)
    margin = 0.08 * (most - least) or 1
    hover = "%{x}: %{y:.2f}<extra></extra>"
    return [
        {
            "data": [
                {
                    "x": beam.gantry_deg,
                    "y": beam.fmo_values,
                    "mode": "lines+markers",
                    "line": {"color": colour, "width": 2},
                    "marker": {"size": 4},
                    "hovertemplate": hover,
                },
                {
                    "x": [beam.beam_deg],
                    "y": [beam.value_at(beam.beam_deg)],
                    "mode": "markers",
                    "cliponaxis": False,
                    "marker": {"symbol": "diamond", "size": 12, "color": "#1b2733"},
                    "hovertemplate": f"The plan, at {hover}",
                },
            ],
            "layout": {
                "showlegend": False,
                "xaxis": {"title": "Gantry angle", "range": [0, 360], **_CIRCLE},
                "yaxis": {"title": "FMO value", "range": [least - margin, most + margin]},
                "shapes": [
                    *(
                        _upright(other.gantry_deg)
                        for other in plan.directions
                        if other != own and other.couch_deg == own.couch_deg
                    ),
                    *_forbidden_bands(constraints),
                ],
            },
        }
        for beam, own in zip(beams, plan.directions, strict=True)
    ]


def surface_figure(surface: TwoBeamSurface) -> Figure:
    """From above, with its colours capped so that the single beams do not take the whole scale."""
    values = sorted(value for row in surface.fmo_values for value in row if value is not None)
    cap = {"zmin": values[0], "zmax": values[len(values) * 4 // 5]} if values else {}
    heights = {
        "type": "heatmap",
        "x": surface.gantry_deg,
        "y": surface.gantry_deg,
        "z": surface.fmo_values,
        "colorscale": "Viridis",
        "reversescale": True,
        "colorbar": {"title": {"text": "FMO value", "side": "right"}, "thickness": 14},
        "hoverongaps": False,
        "hovertemplate": "%{x} and %{y}: %{z:.2f}<extra></extra>",
        **cap,
    }
    steps = len(surface.path)
    path = {
        "name": f"Best so far of {STRATEGY_TITLES[surface.strategy]}; ★ its result",
        "x": [point.gantry_deg[0] for point in surface.path],
        "y": [point.gantry_deg[1] for point in surface.path],
        "text": [
            f"Step {step}: {'no optimum' if point.fmo_value is None else f'{point.fmo_value:.2f}'}"
            for step, point in enumerate(surface.path, 1)
        ],
        "mode": "lines+markers",
        "cliponaxis": False,
        "line": {"color": _PATH_COLOUR, "width": 2},
        "marker": {
            "symbol": ["circle"] * (steps - 1) + ["star"],
            "size": [8] * (steps - 1) + [18],
            "opacity": 1,
            "line": {"color": "#fff", "width": 1},
        },
        "hovertemplate": "%{text}, at %{x} and %{y}<extra></extra>",
    }
    axis = {"range": [-5, 360], "constrain": "domain", "showgrid": False, **_CIRCLE}
    return {
        "data": [heights, path],
        "layout": {
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "xaxis": {"title": "First beam", **axis},
            "yaxis": {"title": "Second beam", "scaleanchor": "x", **axis},
        },
    }


def _upright(gantry_deg: float) -> dict[str, Any]:
    return _span(gantry_deg, gantry_deg) | {"type": "line", "line": _OTHER_BEAM}


def _forbidden_bands(constraints: Constraints) -> list[dict[str, Any]]:
    look = {"type": "rect", "fillcolor": "#fcebea", "line": {"width": 0}, "layer": "below"}
    ends = [(sector.start_deg, sector.end_deg) for sector in constraints.forbidden]
    return [
        _span(*part) | look
        for start, end in ends
        for part in ([(start, end)] if start <= end else [(start, 360), (0, end)])
    ]


def _span(start_deg: float, end_deg: float) -> dict[str, Any]:
    return {"x0": start_deg, "x1": end_deg, "yref": "paper", "y0": 0, "y1": 1}
