"""A fitted machine's residuals in words, as a table, and as one HTML file with plots."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

from plotly.colors import qualitative

from bao_site.cli.reports.html import html_page, html_plot, html_table, tagged
from optimizer import __version__
from optimizer.analysis.cohort_grids import TextGrid
from optimizer.commissioning.residuals import (
    FARTHEST_MM,
    TOLERANCE_MM,
    TOLERANCE_PCT,
    Residuals,
    ScanResidual,
)
from optimizer.model.machine import Machine

_TOLERANCES = f"{TOLERANCE_PCT:g} % or {TOLERANCE_MM:g} mm"
METHOD = (
    "Differences are computed less measured, through the dose engine on a water box: in % of the "
    "local dose, and for profiles of the dose on the axis. Each row gives its worst. In the "
    f"penumbra and the build-up, a point more than {TOLERANCE_PCT:g} % off is judged by its "
    "distance to the computed curve instead."
)
_GREY = "#5b6773"


def verdict(residuals: Residuals) -> str:
    if residuals.misses:
        return (
            f"The fit is more than {_TOLERANCES} off in {residuals.misses}; check those data "
            "before planning with this machine."
        )
    return f"The fit is within {_TOLERANCES} of every measured point."


def kernel_summary(machine: Machine) -> str:
    near_mm, far_mm = machine.scatter_sigmas_mm
    least, most = min(machine.off_axis.y), max(machine.off_axis.y)
    fluence = f"from {least:.3f} to {most:.3f} out to {machine.off_axis.x[-1]:g} mm"
    return (
        f"Penumbra σ {machine.penumbra_sigma_mm:.1f} mm; scatter σ {near_mm:.0f} and {far_mm:.0f} "
        f"mm; off-axis fluence {'flat' if least == most else fluence}."
    )


def residuals_grid(residuals: Residuals) -> TextGrid:
    header = "Data", "Field (mm)", "Depth (mm)", "Difference (%)", "Distance (mm)", "Result"
    return TextGrid(header=header, rows=tuple(_rows(residuals)), label_columns=1)


def _rows(residuals: Residuals) -> Iterator[tuple[str, ...]]:
    for each in residuals.depth_doses + residuals.profiles:
        scan, failed = each.scan, each.fails.sum()
        distance = f"{each.worst_mm:.1f}" if each.worst_mm < FARTHEST_MM else f"≥ {FARTHEST_MM:g}"
        yield (
            "Profile" if scan.is_profile else "Depth dose",
            f"{scan.field_mm:g}",
            f"{scan.depth_mm:g}" if scan.is_profile else "all",
            f"{each.worst_pct:+z.1f}",
            distance if each.worst_mm else "–",
            f"FAIL at {failed} of {scan.at_mm.size} points" if failed else "pass",
        )
    for factor in residuals.output_factors:
        place = f"{factor.output.field_mm:g}", f"{factor.output.depth_mm:g}"
        result = "FAIL" if factor.fails else "pass"
        yield "Output factor", *place, f"{factor.difference_pct:+z.1f}", "–", result


def commission_html(machine: Machine, residuals: Residuals, ssd_mm: float) -> bytes:
    set_up = f"SSD {ssd_mm:g} mm, SAD {machine.sad_mm:g} mm. Made by BAO Planner {__version__}."
    parts = [
        *tagged("h3", [verdict(residuals)]),
        *tagged("p", [machine.description, f"{kernel_summary(machine)} {set_up}", METHOD]),
        html_table(residuals_grid(residuals)),
        "<h2>Depth doses</h2><p>Dots are measured, lines are computed, and × marks a failure.</p>",
        html_plot(_figure(residuals.depth_doses, "Depth (mm)"), height=480),
    ]
    for field_mm in sorted({each.scan.field_mm for each in residuals.profiles}):
        profiles = [each for each in residuals.profiles if each.scan.field_mm == field_mm]
        parts.append(f"<h2>Profiles of the {field_mm:g} mm field</h2>")
        parts.append(html_plot(_figure(profiles, "Distance from the axis (mm)"), height=480))
    return html_page(f"Commissioning of {machine.name}", parts)


def _figure(scans: Sequence[ScanResidual], x_title: str) -> dict[str, Any]:
    """The curves above, and below them the differences where they are not steep."""
    colours = cycle(qualitative.D3)
    limits = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "yref": "y2", "y0": pct, "y1": pct}
        | {"line": {"color": _GREY, "width": 1, "dash": "dash"}}
        for pct in (-TOLERANCE_PCT, TOLERANCE_PCT)
    ]
    return {
        "data": [trace for each in scans for trace in _traces(each, next(colours))],
        "layout": {
            "xaxis": {"title": {"text": x_title}, "anchor": "y2"},
            "yaxis": {"title": {"text": "Relative dose (%)"}, "domain": [0.35, 1]},
            "yaxis2": {"title": {"text": "Difference (%)"}, "domain": [0, 0.3]},
            "shapes": limits,
        },
    }


def _traces(residual: ScanResidual, colour: str) -> list[dict[str, Any]]:
    scan, gentle, fails = residual.scan, ~residual.is_steep, residual.fails
    name = f"{scan.depth_mm:g} mm deep" if scan.is_profile else f"{scan.field_mm:g} mm field"
    measured_pct = 100 * scan.relative_dose
    dots = {"mode": "markers", "marker": {"color": colour, "size": 4}, "showlegend": False}
    crosses = {"marker": {"color": "black", "size": 7, "symbol": "x"}}
    line = {"mode": "lines", "line": {"color": colour, "width": 1}}
    traces: list[dict[str, Any]] = [
        {"x": scan.at_mm, "y": 100 * residual.computed, **line},
        {"x": scan.at_mm, "y": measured_pct, **dots},
        {"x": scan.at_mm[fails], "y": measured_pct[fails], **dots, **crosses},
        {"x": scan.at_mm[gentle], "y": residual.difference_pct[gentle], "yaxis": "y2", **dots},
    ]
    return [{"name": name, "legendgroup": name, **trace} for trace in traces]
