"""The report's sections, in the page's order: the verdict first, the evidence below."""

from datetime import datetime

from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from fpdf import FontFace

from optimizer.analysis.cohort_grids import TextGrid
from optimizer.analysis.scorecard import GoalRow
from optimizer.analysis.tables import ROBUST_MEANING
from optimizer.model.assessment import GoalOutcome
from optimizer.model.case import Point
from optimizer.wording import counted
from planning import access, audit
from planning.comparison.provenance import format_angles, format_point, run_facts
from planning.comparison.result import Comparison
from planning.models import Plan
from planning.patients import outdated
from planning.report import histogram, slices
from planning.report.advice import draw_advice, draw_grid
from planning.report.paper import MUTED, Paper, new_paper
from planning.sharing.sign_offs import listed
from planning.templatetags.bao import fmo, gy, percent, shift_range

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
        made = f"Printed by {reader}, {_moment(timezone.now())}"
        paper.paragraph(f"Protocol: {protocol}\n{made}", colour=MUTED)
        for number, note in enumerate(outdated.reimport_notes(patient)):
            paper.paragraph(note, bold=number == 0)
        if comparison.advice:
            draw_advice(paper, comparison.advice, comparison.dose_note)
        else:
            _verdict(paper, comparison)
        (_plans_on_aim if comparison.is_on_aim else _plans)(paper, comparison)
        _caveats(paper, comparison)
        _scorecard(paper, comparison)
        _delivery(paper, comparison)
        _figures(paper, comparison, point_mm)
        _provenance(paper, comparison)
        _sign_offs(paper, comparison)
        paper.ln(3)
        paper.paragraph(comparison.dose_note, 8, colour=MUTED)
        paper.paragraph(f"End of the report: {counted(paper.page_no(), 'page')}.", 8, colour=MUTED)
        return bytes(paper.output())


def _moment(when: datetime) -> str:
    return f"{when:%F %H:%M %Z}"


def _verdict(paper: Paper, comparison: Comparison) -> None:
    verdict = comparison.verdict
    paper.heading(verdict.headline)
    if comparison.best:
        paper.paragraph(ROBUST_MEANING, colour=MUTED)
    if verdict.headline != comparison.goals_sentence:
        paper.paragraph(comparison.goals_sentence)
    for note in (*verdict.notes, *comparison.basis_notes):
        paper.paragraph(note)
    paper.ln(1)


def _plans(paper: Paper, comparison: Comparison) -> None:
    titles = ["Plan", "Beam angles", "Robust decrease", "Nominal", "Goals met"]
    titles += ["FMO value"] * comparison.has_one_objective
    with paper.grid([40, 48, 32, 18, 20, 20][: len(titles)], titles) as table:
        for entry in comparison.entries:
            plan, assessment = entry.plan, entry.assessment
            robust = nominal = "–"
            if plan and plan.strategy != "equispaced":
                robust, nominal = "not checked", percent(plan.decrease_pct)
                if plan.robust:
                    robust = f"{percent(plan.robust.mean_pct)}\n{shift_range(plan.robust)}"
                    robust += "" if plan.robust.is_clear_gain else "\nno clear gain"
            cells = [
                entry.title + " (baseline)" * (entry is comparison.baseline),
                format_angles(plan.directions) if plan else "Imported dose",
                robust,
                nominal,
                f"{assessment.goals_met} of {len(assessment.goals)}",
                fmo(plan.fmo_value) if plan else "–",
            ]
            table.row(cells[: len(titles)])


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


def _delivery(paper: Paper, comparison: Comparison) -> None:
    for table in comparison.delivery:
        paper.heading(table.title)
        rows = tuple((row.title, *row.texts) for row in table.rows)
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
            table.row([origin, f"{entry.title}, stored {_moment(row.created_at)}"])
    for run in comparison.runs:
        by = f" by {run.created_by}" if run.created_by else ""
        paper.make_room(45)
        with paper.grid([1, 4], [str(run), f"Started {_moment(run.created_at)}{by}"]) as table:
            for fact in run_facts(comparison, run):
                table.row(fact)


def _sign_offs(paper: Paper, comparison: Comparison) -> None:
    plans = [
        (entry.title, entry.row) for entry in comparison.entries if isinstance(entry.row, Plan)
    ]
    if not plans:
        return
    paper.heading("Sign-off")
    reasons = []
    with paper.grid([3, 3, 3, 3], ["Plan", "Decision", "By", "On"]) as table:
        for title, row in plans:
            sign_offs = listed().filter(plan=row)
            for each in sign_offs:
                is_superseded = each.is_superseded  # type: ignore[attr-defined]
                decision = each.decision + " (superseded)" * is_superseded
                table.row([title, decision, str(each.user), _moment(each.created_at)])
                # Outside the table, whose rows cannot run over the end of a page.
                reasons += [f"{title}, {decision.lower()} by {each.user}: {each.reason}"] * bool(
                    each.reason
                )
            if not sign_offs:
                table.row([title, "Not signed off", "", ""])
    for reason in reasons:
        paper.paragraph(reason, 8.5)
