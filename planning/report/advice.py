"""The report's first page for a recommendation."""

from optimizer.analysis.cohort_grids import TextGrid
from planning.comparison.advice import Advice
from planning.comparison.provenance import format_angles
from planning.report.paper import MUTED, Paper
from planning.templatetags.bao import true_minus


def draw_advice(paper: Paper, advice: Advice, dose_note: str) -> None:
    verdict = advice.verdict
    paper.paragraph(verdict.headline, 13, bold=True)
    if advice.directions:
        paper.paragraph(f"Beam angles: {format_angles(advice.directions)}", bold=True)
    for sentences in (verdict.gains, verdict.notes):
        if sentences:
            paper.paragraph(" ".join(sentences), 8.5)
    if verdict.costs:
        paper.paragraph(" ".join(verdict.costs), 8.5, bold=True)
    for text in (*advice.unreached, *(line.text for line in verdict.more_beams)):
        paper.paragraph(f"• {text}", 8)
    paper.paragraph(dose_note, 8)
    draw_grid(paper, advice.organs)
    paper.paragraph(" ".join(advice.organ_notes), 7, colour=MUTED)
    if advice.complications.rows:
        draw_grid(paper, advice.complications)
        paper.paragraph(" ".join(advice.complication_notes), 7, colour=MUTED)


def draw_grid(paper: Paper, grid: TextGrid) -> None:
    """Numbers, under a label for each row."""
    widths = [1.7, *[1] * (len(grid.header) - 1)]
    with paper.grid(widths, grid.header, is_dense=True) as table:
        for label, *numbers in grid.rows:
            table.row([label, *map(true_minus, numbers)])
