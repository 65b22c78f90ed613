"""The report's sections, in the page's order: the verdict first, the evidence below."""

from collections.abc import Iterable

from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from fpdf import FontFace

from optimizer.analysis.cohort_grids import TextGrid
from optimizer.analysis.scorecard import GoalRow
from optimizer.analysis.tables import ROBUST_MEANING, Table
from optimizer.analysis.verdict import lower_by
from optimizer.model.assessment import GoalOutcome
from optimizer.model.case import Point
from optimizer.wording import counted
from planning import access, audit
from planning.comparison.provenance import format_angles, format_point, run_facts
from planning.comparison.result import Comparison
from planning.models import Plan
from planning.patients import outdated
from planning.report import histogram, judging, slices
from planning.report.advice import draw_advice, draw_grid
from planning.report.discussion import discussed_plans, draw_discussion, draw_standing, moment
from planning.report.paper import MUTED, Paper, new_paper
from planning.templatetags.bao import gy, shift_range

_MOST_COLUMNS = 4
_OUTCOME_STYLES = {
    GoalOutcome.PASS: None,
    GoalOutcome.TOLERATED: FontFace(fill_color="#fdf4df"),
    GoalOutcome.FAIL: FontFace(emphasis="BOLD", color="#b0201e", fill_color="#fcebea"),
    GoalOutcome.UNKNOWN: FontFace(color=MUTED),
}


def report_response(
    request: HttpRequest, comparison: Comparison, point_mm: Point | None
) -> HttpResponse:
    """For a reader who is known to have the right to export. No label gets into the file's name."""
    data = report_pdf(comparison, access.user_of(request).get_username(), point_mm)
    detail = f"Report on {comparison.selection.audit_name}"
    audit.record(request, audit.Action.EXPORT, comparison.patient, detail)
    disposition = f'inline; filename="patient-{comparison.patient.pk}-comparison.pdf"'
    headers = {"Content-Disposition": disposition}
    return HttpResponse(data, "application/pdf", headers=headers)


def report_pdf(comparison: Comparison, reader: str, point_mm: Point | None = None) -> bytes:
    """The slices go through the point, or else through the main target."""
    patient = comparison.patient
    with new_paper(patient.label) as paper:
        paper.paragraph(patient.label + " (synthetic)" * patient.is_synthetic, 18, bold=True)
        protocol = f"{comparison.protocol}, version {comparison.protocol.version}"
        made = f"Printed by {reader}, {moment(timezone.now())}"
        paper.paragraph(f"Protocol: {protocol}\n{made}", colour=MUTED)
        paper.paragraph(f"Prescription: {comparison.prescription_text}")
        for number, note in enumerate(outdated.reimport_notes(patient)):
            paper.paragraph(note, bold=number == 0)
        discussed = discussed_plans(comparison)
        draw_standing(paper, discussed)
        if comparison.advice:
            draw_advice(paper, comparison.advice, comparison.dose_note)
        else:
            _verdict(paper, comparison)
        (_plans_on_aim if comparison.is_on_aim else _plans)(paper, comparison)
        _caveats(paper, comparison)
        _scorecard(paper, comparison)
        judging.draw_structures(paper, comparison)
        judging.draw_setup_error(paper, comparison)
        *_, coverage, _organs = comparison.tables
        _tables(paper, [coverage, *comparison.delivery])
        _figures(paper, comparison, point_mm)
        draw_discussion(paper, discussed)
        _provenance(paper, comparison)
        paper.ln(3)
        paper.paragraph(comparison.dose_note, 8, colour=MUTED)
        paper.paragraph(f"End of the report: {counted(paper.page_no(), 'page')}.", 8, colour=MUTED)
        return bytes(paper.output())


def _verdict(paper: Paper, comparison: Comparison) -> None:
    verdict, balance = comparison.verdict, comparison.balance
    if comparison.what_if:
        old = comparison.what_if[0]
        paper.paragraph(
            f"What-if: edited angles, against the plan that they came from ({old.long_title}, of "
            f"run {old.run_id})."
        )
    paper.paragraph(verdict.headline, 13, bold=True)
    if balance:
        paper.paragraph(f"{balance.new.title} against {balance.old.title}:", colour=MUTED)
        paper.paragraph(" ".join(balance.tradeoff.gains))
        paper.paragraph(" ".join(balance.tradeoff.costs), bold=True)
    elif comparison.best:
        paper.paragraph("Its cost in Gy shows only beside a plan of as many equispaced beams.")
    if verdict.headline != comparison.goals_sentence:
        paper.paragraph(comparison.goals_sentence)
    for note in (*verdict.notes, *comparison.basis_notes):
        paper.paragraph(note)
    if balance:
        draw_grid(paper, balance.organs)
        paper.paragraph(balance.organ_note, 7, colour=MUTED)


def _plans(paper: Paper, comparison: Comparison) -> None:
    titles = ["Plan", "Beam angles", "Penalty, against equispaced", "Goals met"]
    paper.heading("Plans")
    with paper.grid([42, 62, 56, 20], titles) as table:
        for entry in comparison.entries:
            plan, assessment = entry.plan, entry.assessment
            penalty = "not checked" if plan and plan.strategy != "equispaced" else "–"
            if plan and plan.strategy != "equispaced" and (robust := plan.robust):
                penalty = lower_by(robust.mean_pct) + ", no clear gain" * (not robust.is_clear_gain)
                penalty += f"\ndecrease over the grids: {shift_range(robust)}"
            cells = [
                entry.title + " (baseline)" * (entry is comparison.baseline),
                format_angles(plan.directions) if plan else "Imported dose",
                penalty,
                f"{assessment.goals_met} of {len(assessment.goals)}",
            ]
            table.row(cells)
    if comparison.plans:
        paper.paragraph(ROBUST_MEANING, 8, colour=MUTED)


def _plans_on_aim(paper: Paper, comparison: Comparison) -> None:
    titles = ["Plan", "Beam angles", "Goals met"]
    titles += ["Organs, by priority"] * comparison.has_one_objective
    paper.heading("Plans")
    with paper.grid([40, 75, 20, 30][: len(titles)], titles) as table:
        for entry in comparison.entries:
            plan, assessment = entry.plan, entry.assessment
            cells = [
                entry.title + " (baseline)" * (entry is comparison.baseline),
                format_angles(plan.directions) if plan else "Imported dose",
                f"{assessment.goals_met} of {len(assessment.goals)}",
                gy(plan.fmo_value) if plan else "–",
            ]
            table.row(cells[: len(titles)])


def _tables(paper: Paper, tables: Iterable[Table]) -> None:
    for table in tables:
        paper.heading(table.title)
        rows = tuple((row.shown_title, *row.texts) for row in table.rows)
        draw_grid(paper, TextGrid(("Measure", *table.columns), rows, 1))
        paper.paragraph(" ".join(table.notes), 8, colour=MUTED)


def _caveats(paper: Paper, comparison: Comparison) -> None:
    for entry in comparison.entries:
        for caveat in entry.caveats:
            paper.paragraph(f"{entry.title}: {caveat}", 8)


def _scorecard(paper: Paper, comparison: Comparison) -> None:
    for first in range(0, len(comparison.entries) * bool(comparison.goal_rows), _MOST_COLUMNS):
        part = slice(first, first + _MOST_COLUMNS)
        entries = comparison.entries[part]
        paper.heading("Clinical goals" + ", continued" * bool(first))
        if comparison.challenger:
            paper.paragraph(f"Differences are from {comparison.baseline.title}.", 8, colour=MUTED)
        widths = [36, *[144 / len(entries)] * len(entries)]
        with paper.grid(widths, ["Goal", *(entry.title for entry in entries)]) as table:
            for row in comparison.goal_rows:
                cells = table.row()
                cells.cell(_goal_text(row))
                for score in row.scores[part]:
                    change = f" ({score.difference_text})" * bool(score.difference_text)
                    text = f"{score.word}: {score.value_text}{change}\n{score.margin_text}"
                    cells.cell(text, style=_OUTCOME_STYLES[score.result.outcome])
    for row in comparison.goal_rows:
        for note in row.notes:
            paper.paragraph(f"{row.goal.structure} {row.metric_text}. {note}", 8)
    if comparison.warnings:
        paper.heading("Notes on the case", 10)
        for warning in comparison.warnings:
            paper.paragraph(f"• {warning}", 8)


def _goal_text(row: GoalRow) -> str:
    return "\n".join(filter(None, [row.goal.structure, row.limit_text, row.variation_text]))


def _figures(paper: Paper, comparison: Comparison, point_mm: Point | None) -> None:
    paper.heading("Dose–volume histograms", histogram.HEIGHT_MM + 15)
    histogram.draw_histograms(paper, comparison)
    markers = "A curve should pass below its ▼ and above its ▲."
    for note in filter(None, [markers, *(entry.uncovered_note for entry in comparison.entries)]):
        paper.paragraph(note, 8, colour=MUTED)
    point_mm = comparison.slice_point_mm(point_mm)
    paper.heading(
        "Dose on the CT", min(len(comparison.entries), 3) * (slices.row_height_mm(paper) + 8) + 14
    )
    where = f"Axial, sagittal and coronal, through {format_point(point_mm)} (LPS)."
    paper.paragraph(f"{where} Contours have the colours of the histograms.", 8, colour=MUTED)
    slices.draw_slices(paper, comparison, point_mm)


def _provenance(paper: Paper, comparison: Comparison) -> None:
    paper.heading("What these plans were made from")
    with paper.grid([1, 4]) as table:
        table.row(["Case", f"SHA-256 {comparison.patient.case_sha256}"])
        for entry in comparison.entries:
            row = entry.row
            origin = f"{row} of run {row.run_id}" if isinstance(row, Plan) else f"Dose {row.pk}"
            table.row([origin, f"{entry.title}, stored {moment(row.created_at)}"])
    for run in comparison.runs:
        by = f" by {run.created_by}" if run.created_by else ""
        paper.make_room(45)
        with paper.grid([1, 4], [str(run), f"Started {moment(run.created_at)}{by}"]) as table:
            for fact in run_facts(comparison, run):
                table.row(fact)
