"""The comparison pages: of one run, and of any of a patient's plans and reference doses."""

import re
from dataclasses import asdict
from typing import Any

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import reverse
from django.views.decorators.http import require_safe

from optimizer.analysis.verdict import default_beam_count
from optimizer.errors import InputError
from optimizer.figures.style import CT_WINDOWS, DIFFERENCE_COLOURS, DOSE_COLOURS
from planning import access, audit
from planning.comparison.provenance import run_facts, weight_rows
from planning.comparison.result import Comparison
from planning.comparison.selection import Selection, key_of, select, select_run
from planning.figures.dvh import dvh_data
from planning.figures.setup_error import bands_figure
from planning.models import Patient, Right, Run
from planning.views.polling import answer_poll, is_poll
from planning.views.progress import progress_of
from planning.views.query import whole_number


@require_safe
def comparison_page(request: HttpRequest, run_id: int) -> HttpResponse:
    run = access.get_run(request, run_id)
    context: dict[str, Any]
    if is_poll(request):
        context = {"run": run, "recommendation": run.recommendation, "state": _state(run)}
        return answer_poll(request, "comparison/more_beams.html", context)
    beam_count = whole_number(request, "beams")
    if beam_count not in run.settings.beam_counts:
        beam_count = default_beam_count(run.outlines, run.settings)
    selection = select_run(request, run, beam_count)
    context = {"run": run, "patient": run.patient, "beam_count": beam_count, "state": _state(run)}
    if selection.rows:
        context |= _context(request, requested_comparison(request, selection, beam_count))
        audit.record(request, audit.Action.VIEW, run.patient, f"Comparison of run {run.pk}")
    return render(request, "comparison/page.html", context)


def _state(run: Run) -> str:
    """For the lines on more beams, which follow the verdict."""
    return f"plans-{run.plans.count()}" if run.is_pending else ""


@access.open_to_links
@require_safe
def compare_page(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_compared_patient(request, patient_id)
    try:
        selection = requested_selection(request, patient)
        access.require_whole_link(request, selection.query)
        comparison = requested_comparison(request, selection)
    except InputError as error:
        if access.link_of(request):
            raise Http404 from None
        return refusal(request, patient, error)
    detail = f"Comparison of {comparison.selection.audit_name}"
    audit.record(request, audit.Action.VIEW, patient, detail)
    return render(
        request, "comparison/page.html", {"patient": patient, **_context(request, comparison)}
    )


def requested_selection(request: HttpRequest, patient: Patient) -> Selection:
    texts = [request.GET.getlist(name) for name in ("plan", "dose")]
    if not all(re.fullmatch(r"[0-9]{1,18}", text) for ids in texts for text in ids):
        raise Http404
    plan_ids, dose_ids = ([int(text) for text in ids] for ids in texts)
    return select(request, patient, plan_ids, dose_ids)


def requested_comparison(
    request: HttpRequest, selection: Selection, beam_count: int | None = None
) -> Comparison:
    """A baseline that is not among them gives way to the default, as in any page's address."""
    baseline = request.GET.get("baseline", "")
    is_among = baseline in map(key_of, selection.rows)
    return Comparison(selection, baseline=baseline if is_among else "", beam_count=beam_count)


def refusal(request: HttpRequest, patient: Patient, error: InputError) -> HttpResponse:
    context = {"patient": patient, "refusal": str(error)}
    return render(request, "comparison/page.html", context, status=400)


def _context(request: HttpRequest, comparison: Comparison) -> dict[str, Any]:
    return {
        "comparison": comparison,
        "verdict": comparison.verdict,
        "advice": comparison.advice,
        "plan_rows": comparison.selection.plan_rows,
        "dose_rows": comparison.selection.dose_rows,
        "windows": CT_WINDOWS,
        "bases": [
            (run, run_facts(comparison, run), list(weight_rows(run))) for run in comparison.runs
        ],
        "setup": _setup(request, comparison),
        **setup_error_context(request, comparison),
    }


def setup_error_context(request: HttpRequest, comparison: Comparison) -> dict[str, Any]:
    """For templates/comparison/setup_error.html. A link's holder can neither start nor poll."""
    checks, patient = comparison.setup_checks, comparison.patient
    cancellable = (job for job in checks.pending if not job.cancel_requested)
    is_unstarted = any(not (job and job.is_pending) for _, job in checks.unfinished)
    return {
        "colours": comparison.colours,
        "setup_state": "" if access.link_of(request) else progress_of(checks.pending),
        "may_start_setup": is_unstarted and access.may(request, Right.PLAN, patient),
        "may_cancel_setup": any(access.may_cancel(request, job, patient) for job in cancellable),
        "band_figures": [
            (entry, bands_figure(found, comparison.colours))
            for entry, found in checks.results.items()
            if found.bands
        ],
    }


def _setup(request: HttpRequest, comparison: Comparison) -> dict[str, Any]:
    """For static/bao/comparison.js."""

    def url(name: str, query: str = "") -> str:
        parts = filter(None, [query, access.link_query(request)])
        return f"{reverse(name, args=[comparison.patient.pk])}?{'&'.join(parts)}".removesuffix("?")

    judged = {dose.structure for dose in comparison.judged_structures}
    return {
        "anatomy_url": url(
            "anatomy", comparison.selection.query if comparison.intent.derived else ""
        ),
        "spot_url": url("goal-spot", comparison.selection.query),
        "entries": [
            {
                "key": entry.key,
                "title": entry.title,
                "dash": entry.line.dash,
                "dose_url": url("dose-volume", entry.query),
                "beams_url": url("beams-eye", entry.query) if entry.plan else None,
            }
            for entry in comparison.entries
        ],
        "baseline": comparison.baseline.key,
        "challenger": (comparison.challenger or comparison.baseline).key,
        "structures": [
            {
                "name": dose.structure,
                "colour": comparison.colours[dose.structure],
                "is_shown": dose.structure in judged,
            }
            for dose in comparison.structures
        ],
        "windows": {name: asdict(window) for name, window in CT_WINDOWS.items()},
        "scale": asdict(comparison.dose_scale),
        "dose_colours": DOSE_COLOURS,
        "difference_colours": DIFFERENCE_COLOURS,
        "dvh": dvh_data(comparison),
    }
