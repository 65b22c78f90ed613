from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from optimizer.model.setup_error import DvhBand, SetupError
from planning.figures import Figure
from planning.figures.dvh import GoalMarker, band_markers

_BAND_OPACITY = "44"


def bands_figure(found: SetupError, colours: Mapping[str, str]) -> Figure:
    """Each unshifted DVH, in the band that the shifts sweep. The legend switches a structure."""
    data = [trace for band in found.bands for trace in _traces(band, colours[band.structure])]
    data += [_marker(marker, colours[marker.structure]) for marker in band_markers(found)]
    return {
        "data": data,
        "layout": {
            "showlegend": True,
            "xaxis": {"title": "Dose (Gy)", "rangemode": "tozero"},
            "yaxis": {"title": "Volume (%)", "range": [0, 102]},
        },
    }


def _traces(band: DvhBand, colour: str) -> Iterator[dict[str, Any]]:
    shared = {
        "name": escape(band.structure, quote=False),
        "legendgroup": escape(band.structure),
        "showlegend": False,
        "x0": 0,
        "dx": band.step_gy,
        "mode": "lines",
        "line": {"color": colour, "width": 0},
    }

    def hover(which: str) -> dict[str, str]:
        text = "%{y:.1f} % gets %{x} Gy or more<extra></extra>"
        return {"hovertemplate": f"%{{fullData.name}}, {which}<br>{text}"}

    yield shared | hover("at least") | {"y": band.least_pct}
    fill = {"fill": "tonexty", "fillcolor": colour + _BAND_OPACITY}
    yield shared | hover("at most") | {"y": band.most_pct, **fill}
    line = {"line": {"color": colour, "width": 1.7}, "showlegend": True}
    yield shared | hover("unshifted") | {"y": band.nominal_pct, **line}


def _marker(marker: GoalMarker, colour: str) -> dict[str, Any]:
    symbol = "triangle-down" if marker.is_upper else "triangle-up"
    return {
        "legendgroup": escape(marker.structure),
        "showlegend": False,
        "x": [marker.dose_gy],
        "y": [marker.volume_pct],
        "text": [escape(f"Goal of {marker.structure}: {marker.text}", quote=False)],
        "mode": "markers",
        "cliponaxis": False,
        "marker": {"symbol": symbol, "color": colour, "size": 11},
        "hovertemplate": "%{text}<extra></extra>",
    }
