"""A fitted machine's residuals as JSON, and as one HTML file with plots."""

from bao_site.cli.reports.html import html_page, html_plot, html_table, tagged
from optimizer import __version__
from optimizer.analysis.cohort_grids import TextGrid
from optimizer.figures import commissioning as figures
from optimizer.model.commissioning import FitReport
from optimizer.model.machine import Machine

_SCAN_KEYS = (
    *("field_mm", "depth_mm", "difference_pct", "distance_mm", "points", "failed_points"),
    *("passed", "ssd_mm", "direction", "source"),
)


def commission_json(report: FitReport) -> dict[str, object]:
    scans = {"depth_doses": report.depth_doses, "profiles": report.profiles}
    return {
        "passed": report.passed,
        **{
            kind: [{key: getattr(scan, key) for key in _SCAN_KEYS} for scan in own]
            for kind, own in scans.items()
        },
        "output_factors": list(map(vars, report.output_factors)),
        "left_out": list(map(vars, report.left_out)),
        "warnings": report.warnings,
    }


def left_out_grid(report: FitReport) -> TextGrid:
    rows = tuple((each.source, each.reason) for each in report.left_out)
    return TextGrid(header=("Left out", "Because"), rows=rows, label_columns=2)


def commission_html(machine: Machine, report: FitReport, description: str) -> bytes:
    made = f"{figures.kernel_summary(machine)} Made by BAO Planner {__version__}."
    parts = [
        *tagged("h3", [report.verdict]),
        *tagged("p", [description, made, *report.notes, figures.METHOD]),
        html_table(figures.residuals_grid(report)),
        html_table(left_out_grid(report)),
        *tagged("p", [figures.LEGEND]),
    ]
    for title, figure in figures.residual_figures(report).items():
        parts += [*tagged("h2", [title]), html_plot(figure, height=480)]
    return html_page(f"Commissioning of {machine.name}", parts)
