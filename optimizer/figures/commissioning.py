"""A fit's residuals as a table and as plots, for the command's file and the site's page."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

from plotly.colors import qualitative

from optimizer.analysis.cohort_grids import TextGrid
from optimizer.model.commissioning import FARTHEST_MM, TOLERANCE_PCT, FitReport, ScanFit
from optimizer.model.machine import Machine

METHOD = (
    "Differences are computed less measured, through the dose engine on a water box: in % of the "
    "local dose, and for profiles of the dose on the axis. Each row gives its worst. In the "
    f"penumbra and the build-up, a point more than {TOLERANCE_PCT:g} % off is judged by its "
    "distance to the computed curve instead."
)
LEGEND = "Dots are measured, lines are computed, and × marks a failure."
_GREY = "#5b6773"


def kernel_summary(machine: Machine) -> str:
    near_mm, far_mm = machine.scatter_sigmas_mm
    least, most = min(machine.off_axis.y), max(machine.off_axis.y)
    fluence = f"from {least:.3f} to {most:.3f} out to {machine.off_axis.x[-1]:g} mm"
    beam = f"{machine.calibration.energy_mv:g} MV{', unflattened' * machine.is_unflattened}"
    return (
        f"{beam}; SAD {machine.sad_mm:g} mm; penumbra σ {machine.penumbra_sigma_mm:.1f} mm; "
        f"scatter σ {near_mm:.0f} and {far_mm:.0f} mm; off-axis fluence "
        f"{'flat' if least == most else fluence}."
    )


def residuals_grid(report: FitReport) -> TextGrid:
    place = "Field (mm)", "Depth (mm)", "SSD (mm)"
    header = "Data", *place, "Difference (%)", "Distance (mm)", "Result"
    return TextGrid(header=header, rows=tuple(_rows(report)), label_columns=1)


def residual_figures(report: FitReport) -> dict[str, dict[str, Any]]:
    """By their titles."""
    figures = {"Depth doses": _figure(report.depth_doses, "Depth (mm)")}
    for field_mm in sorted({each.field_mm for each in report.profiles}):
        profiles = [each for each in report.profiles if each.field_mm == field_mm]
        title = f"Profiles of the {field_mm:g} mm field"
        figures[title] = _figure(profiles, "Distance from the axis (mm)")
    return figures


def _rows(report: FitReport) -> Iterator[tuple[str, ...]]:
    for scan in report.depth_doses + report.profiles:
        is_near = scan.distance_mm < FARTHEST_MM
        distance = f"{scan.distance_mm:.1f}" if is_near else f"≥ {FARTHEST_MM:g}"
        kind = "depth dose" if scan.depth_mm is None else f"{scan.direction} profile"
        yield (
            kind.strip().capitalize(),
            f"{scan.field_mm:g}",
            "all" if scan.depth_mm is None else f"{scan.depth_mm:g}",
            f"{scan.ssd_mm:g}",
            f"{scan.difference_pct:+z.1f}",
            distance if scan.distance_mm else "–",
            "pass" if scan.passed else f"FAIL at {scan.failed_points} of {scan.points} points",
        )
    for factor in report.output_factors:
        place = (f"{mm:g}" for mm in (factor.field_mm, factor.depth_mm, factor.ssd_mm))
        result = "pass" if factor.passed else "FAIL"
        yield "Output factor", *place, f"{factor.difference_pct:+z.1f}", "–", result


def _figure(scans: Sequence[ScanFit], x_title: str) -> dict[str, Any]:
    """The curves above, and below them the differences where they are not steep."""
    colours, ssds_differ = cycle(qualitative.D3), len({scan.ssd_mm for scan in scans}) > 1
    limits = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "yref": "y2", "y0": pct, "y1": pct}
        | {"line": {"color": _GREY, "width": 1, "dash": "dash"}}
        for pct in (-TOLERANCE_PCT, TOLERANCE_PCT)
    ]
    return {
        "data": [trace for each in scans for trace in _traces(each, next(colours), ssds_differ)],
        "layout": {
            "xaxis": {"title": {"text": x_title}, "anchor": "y2"},
            "yaxis": {"title": {"text": "Relative dose (%)"}, "domain": [0.35, 1]},
            "yaxis2": {"title": {"text": "Difference (%)"}, "domain": [0, 0.3]},
            "shapes": limits,
        },
    }


def _traces(scan: ScanFit, colour: str, names_ssd: bool) -> list[dict[str, Any]]:
    curves = scan.curves
    what = f"{scan.field_mm:g} mm field" if scan.depth_mm is None else f"{scan.depth_mm:g} mm deep"
    name = ", ".join(filter(None, [what, scan.direction, f"SSD {scan.ssd_mm:g}" * names_ssd]))
    dots = {"mode": "markers", "marker": {"color": colour, "size": 4}, "showlegend": False}
    crosses = {"marker": {"color": "black", "size": 7, "symbol": "x"}}
    line = {"mode": "lines", "line": {"color": colour, "width": 1}}
    failing = {
        "x": [curves.at_mm[n] for n in curves.failing],
        "y": [curves.measured_pct[n] for n in curves.failing],
    }
    traces: list[dict[str, Any]] = [
        {"x": curves.at_mm, "y": curves.computed_pct, **line},
        {"x": curves.at_mm, "y": curves.measured_pct, **dots},
        {**failing, **dots, **crosses},
        {"x": curves.at_mm, "y": curves.difference_pct, "yaxis": "y2", **dots},
    ]
    return [{"name": name, "legendgroup": name, **trace} for trace in traces]
