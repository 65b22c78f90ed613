"""The comparison's section on set-up error, which starts, follows and cancels its own jobs."""

from typing import Any

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from planning import access, audit
from planning.comparison.result import Comparison
from planning.models import Right, SetupCheck
from planning.runs import plan_jobs
from planning.views.comparison import requested_selection, setup_error_context
from planning.views.polling import answer_poll, is_poll

_SECTION = "comparison/setup_error.html"


@require_safe
def section(request: HttpRequest, patient_id: int) -> HttpResponse:
    comparison = _comparison(request, patient_id, Right.VIEW)
    if not is_poll(request):
        return _to_page(comparison)
    context = _context(request, comparison)
    if not context["state"]:
        detail = f"Set-up error of {comparison.selection.audit_name}"
        audit.record(request, audit.Action.VIEW, comparison.patient, detail)
    return answer_poll(request, _SECTION, context)


@require_POST
def start(request: HttpRequest, patient_id: int) -> HttpResponse:
    comparison = _comparison(request, patient_id, Right.PLAN)
    for row in comparison.selection.plan_rows:
        plan_jobs.start(request, SetupCheck, row)
    return _answer(request, comparison)


@require_POST
def cancel(request: HttpRequest, patient_id: int) -> HttpResponse:
    """Those that this user may."""
    comparison = _comparison(request, patient_id, Right.PLAN)
    for job in SetupCheck.objects.filter(plan__in=comparison.selection.plan_rows):
        if access.may_cancel(request, job, comparison.patient):
            plan_jobs.cancel(request, job)
    return _answer(request, comparison)


def _comparison(request: HttpRequest, patient_id: int, right: Right) -> Comparison:
    patient = access.get_patient(request, patient_id, right)
    try:
        return Comparison(requested_selection(request, patient))
    except InputError:
        raise Http404 from None


def _context(request: HttpRequest, comparison: Comparison) -> dict[str, Any]:
    context = setup_error_context(request, comparison)
    return {
        "comparison": comparison,
        "may_browse": True,
        "state": context["setup_state"],
        **context,
    }


def _answer(request: HttpRequest, comparison: Comparison) -> HttpResponse:
    if is_poll(request):
        return render(request, _SECTION, _context(request, comparison))
    return _to_page(comparison)


def _to_page(comparison: Comparison) -> HttpResponse:
    page = reverse("compare", args=[comparison.patient.pk])
    return redirect(f"{page}?{comparison.selection.query}#setup-error")
