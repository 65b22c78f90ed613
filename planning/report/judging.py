"""The report's table of structures, and its section on set-up error."""

from optimizer.model.setup_error import SetupError
from planning.comparison.entries import Entry
from planning.comparison.result import Comparison
from planning.figures.dvh import band_markers
from planning.report import histogram
from planning.report.paper import MUTED, Paper

_MOST_COLUMNS = 4


def draw_structures(paper: Paper, comparison: Comparison) -> None:
    for first in range(0, len(comparison.entries), _MOST_COLUMNS):
        part = slice(first, first + _MOST_COLUMNS)
        entries = comparison.entries[part]
        paper.heading("Every structure" + ", continued" * bool(first))
        maxima = (f"{e.title} {m.text}{m.where}" for e, m in comparison.maxima[part])
        paper.paragraph(f"Maximum dose: {'; '.join(maxima)}.", 8.5)
        titles = [f"{entry.title}\nmin / mean / max, Gy" for entry in entries]
        widths = [32, 16, *[132 / len(entries)] * len(entries)]
        with paper.grid(widths, ["Structure", "Volume, cc", *titles], is_dense=True) as table:
            for row in comparison.structure_rows:
                cells = (f"{r.min_text} / {r.mean_text} / {r.max_text}" for r in row.ranges[part])
                table.row([row.structure, row.volume_text, *cells])
    if comparison.partial_note:
        paper.paragraph(comparison.partial_note, 8, colour=MUTED)


def draw_setup_error(paper: Paper, comparison: Comparison) -> None:
    checks = comparison.setup_checks
    if not checks.rows:
        return
    paper.heading("Set-up error", 25 if checks.results else 5)
    for entry, summary in checks.summaries:
        paper.paragraph(f"{entry.title}: {summary}")
    if unchecked := [entry.title for entry, _ in checks.unfinished]:
        paper.paragraph(f"Not checked: {', '.join(unchecked)}.")
    if not checks.results:
        return
    for note in checks.notes:
        paper.paragraph(note, 8)
    paper.paragraph(f"{checks.method} {checks.why_no_ptv}", 8, colour=MUTED)
    for first in range(0, len(checks.results), _MOST_COLUMNS):
        part = slice(first, first + _MOST_COLUMNS)
        titles = [f"{entry.title}, at worst" for entry in checks.results][part]
        for heading, is_judged in (("Goal", True), (checks.other_organs, False)):
            if rows := [row for row in checks.worst_rows if row.goal.is_judged == is_judged]:
                paper.make_room(20)
                with paper.grid([40, *[140 / len(titles)] * len(titles)], [heading, *titles]) as to:
                    for row in rows:
                        cells = (case.text if case else "–" for case in row.cases[part])
                        to.row([f"{row.structure}\n{row.limit_text}", *cells])
    for entry, found in checks.results.items():
        if found.bands:
            _draw_bands(paper, comparison, entry, found)


def _draw_bands(paper: Paper, comparison: Comparison, entry: Entry, found: SetupError) -> None:
    colours = comparison.colours
    markers = band_markers(found)
    paper.make_room(histogram.HEIGHT_MM + 15)
    paper.paragraph(f"{entry.title}: unshifted DVHs, in the bands of the six shifts", bold=True)
    most_gy = max(len(band.most_pct) * band.step_gy for band in found.bands)
    place = histogram.draw_axes(paper, most_gy, markers)
    for band in found.bands:
        least, most, nominal = (
            [place(n * band.step_gy, pct) for n, pct in enumerate(curve)]
            for curve in (band.least_pct, band.most_pct, band.nominal_pct)
        )
        with paper.local_context(fill_color=colours[band.structure], fill_opacity=0.25):
            paper.polygon([*least, *reversed(most)], style="F")
        paper.stroke(nominal, colours[band.structure], 0.3)
    histogram.draw_markers(paper, place, markers, colours)
    paper.set_y(paper.y + histogram.HEIGHT_MM)
    paper.keys((band.structure, colours[band.structure], "solid") for band in found.bands)
