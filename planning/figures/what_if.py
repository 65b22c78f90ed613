from collections.abc import Sequence
from html import escape

from planning.comparison.result import Comparison
from planning.figures import Figure


def old_and_new_figure(comparison: Comparison, titles: Sequence[str]) -> Figure:
    """The DVHs of the structures that the protocol knows. The legend switches a structure."""
    judged = {dose.structure for dose in comparison.judged_structures}
    return {
        "data": [
            {
                "name": escape(dose.structure, quote=False),
                "legendgroup": escape(dose.structure),
                "showlegend": entry is comparison.entries[-1],
                "x0": 0,
                "dx": dose.dvh.step_gy,
                "y": dose.dvh.volume_pct,
                "mode": "lines",
                "line": {"color": comparison.colours[dose.structure], "dash": entry.line.dash},
                "hovertemplate": (
                    f"%{{fullData.name}}, {title.lower()}<br>"
                    "%{y:.1f} % gets %{x} Gy or more<extra></extra>"
                ),
            }
            for title, entry in zip(titles, comparison.entries, strict=True)
            for dose in entry.assessment.structures
            if dose.structure in judged
        ],
        "layout": {
            "showlegend": True,
            "legend": {"orientation": "v", "tracegroupgap": 0, "itemwidth": 40},
            "xaxis": {"title": "Dose (Gy)", "rangemode": "tozero"},
            "yaxis": {"title": "Volume (%)", "range": [0, 102]},
        },
    }
