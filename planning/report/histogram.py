"""The report's DVHs."""

from collections.abc import Callable, Mapping, Sequence

from planning.comparison.result import Comparison
from planning.figures.dvh import GoalMarker, goal_markers
from planning.report.paper import MUTED, RULE, Paper, round_doses_gy

HEIGHT_MM = 88
_AXIS_ROOM_MM = 11
_MARKER_MM = 1.3

Place = Callable[[float, float], tuple[float, float]]
"""From a dose in Gy and a volume in % to a point on the paper."""


def draw_histograms(paper: Paper, comparison: Comparison) -> None:
    names = [dose.structure for dose in comparison.judged_structures]
    curves = [
        (entry, dose)
        for entry in comparison.entries
        for dose in entry.assessment.structures
        if dose.structure in names
    ]
    markers = [marker for marker in goal_markers(comparison) if marker.structure in names]
    ends_gy = [len(dose.dvh.volume_pct) * dose.dvh.step_gy for _, dose in curves]
    place = draw_axes(paper, max(ends_gy), markers)
    for entry, dose in curves:
        points = [place(n * dose.dvh.step_gy, pct) for n, pct in enumerate(dose.dvh.volume_pct)]
        paper.stroke(points, comparison.colours[dose.structure], 0.3, entry.line.dash)
    draw_markers(paper, place, markers, comparison.colours)
    paper.set_y(paper.y + HEIGHT_MM)
    paper.keys((entry.title, "#000000", entry.line.dash) for entry in comparison.entries)
    paper.keys((name, comparison.colours[name], "solid") for name in names)


def draw_axes(paper: Paper, most_gy: float, markers: Sequence[GoalMarker]) -> Place:
    """Below the present line, which stays where it is."""
    most_gy = max([most_gy, *(marker.dose_gy + 1 for marker in markers)])
    left, top = paper.l_margin + _AXIS_ROOM_MM, paper.y + 2
    width, height = paper.epw - _AXIS_ROOM_MM, HEIGHT_MM - _AXIS_ROOM_MM - 2

    def place(dose_gy: float, volume_pct: float) -> tuple[float, float]:
        return left + width * dose_gy / most_gy, top + height * (1 - volume_pct / 100)

    paper.style(7.5, colour=MUTED)
    for gy in round_doses_gy(0, most_gy):
        paper.stroke([place(gy, 0), place(gy, 100)], RULE, 0.1)
        paper.label(f"{gy:g}", place(gy, 0)[0], top + height + 3.5)
    for pct in range(0, 101, 20):
        paper.stroke([place(0, pct), place(most_gy, pct)], RULE, 0.1)
        paper.label(str(pct), left - 1.5, place(0, pct)[1], anchor=1)
    paper.label("Dose (Gy)", left + width / 2, top + height + 7.5)
    with paper.rotation(90, paper.l_margin + 1, top + height / 2):
        paper.label("Volume (%)", paper.l_margin + 1, top + height / 2)
    return place


def draw_markers(
    paper: Paper, place: Place, markers: Sequence[GoalMarker], colours: Mapping[str, str]
) -> None:
    for marker in markers:
        x, y = place(marker.dose_gy, marker.volume_pct)
        tip = _MARKER_MM if marker.is_upper else -_MARKER_MM
        with paper.local_context(fill_color=colours[marker.structure]):
            corners = [(x - _MARKER_MM, y - tip), (x + _MARKER_MM, y - tip), (x, y + tip)]
            paper.polygon(corners, style="F")
