"""The pages that start from one plan: what if its angles were others, and how sensitive it is."""

from typing import Any

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST, require_safe

from optimizer.comparison.landscapes import NUDGE_DEG, STEP_DEG
from optimizer.errors import InputError
from optimizer.model.landscape import Sensitivity, TwoBeamSurface
from optimizer.model.settings import MAX_MANUAL_BEAMS
from planning import access, audit
from planning.comparison.balance import balance_of
from planning.comparison.outcomes import what_if_verdict
from planning.comparison.provenance import typed_angles
from planning.comparison.result import Comparison
from planning.comparison.selection import select
from planning.figures.landscapes import beam_figures, surface_figure
from planning.figures.what_if import old_and_new_figure
from planning.models import Plan, Right, Run
from planning.models.landscape import LandscapeKind
from planning.runs import landscapes, what_if
from planning.views.forms import WhatIfForm
from planning.views.polling import answer_poll, is_poll
from planning.views.progress import progress_of
from planning.views.query import whole_number

_RESULT = "exploration/what_if_result.html"


@require_safe
def what_if_page(request: HttpRequest, plan_id: int) -> HttpResponse:
    """`run` in the address names the edit that is shown."""
    plan = access.get_plan(request, plan_id)
    run = None
    if (run_id := whole_number(request, "run")) is not None:
        run = get_object_or_404(access.runs(request), pk=run_id, patient=plan.run.patient)
        if run.settings.strategies != ("manual",):
            raise Http404
    if is_poll(request):
        return answer_poll(request, _RESULT, _result(request, plan, run))
    beams = run.settings.given("manual") if run else plan.outline.directions
    form = WhatIfForm(initial={"gantry_deg": typed_angles(beams)})
    context = {"form": form, "most_beams": MAX_MANUAL_BEAMS, **_result(request, plan, run)}
    return render(request, "exploration/what_if.html", context)


@require_safe
def check_angles(request: HttpRequest, plan_id: int) -> HttpResponse:
    """What is wrong with angles as they are edited, before any plan is made."""
    plan = access.get_plan(request, plan_id)
    form = WhatIfForm(request.GET)
    violation = form.is_valid() and plan.run.settings.constraints.violation(
        form.cleaned_data["gantry_deg"]
    )
    return render(request, "exploration/angle_notes.html", {"form": form, "violation": violation})


@require_POST
def start_what_if(request: HttpRequest, plan_id: int) -> HttpResponse:
    """A refusal goes under the angles, and leaves the last result where it is."""
    plan = access.get_plan(request, plan_id, Right.PLAN)
    form = WhatIfForm(request.POST)
    if form.is_valid():
        try:
            run = what_if.start(request, plan, form.cleaned_data["gantry_deg"])
        except InputError as error:
            form.add_error("gantry_deg", str(error))
        else:
            address = f"{reverse('what-if', args=[plan.pk])}?run={run.pk}"
            if not is_poll(request):
                return redirect(address)
            response = render(request, _RESULT, _result(request, plan, run))
            response["HX-Replace-Url"] = address
            return response
    response = render(request, "exploration/angle_notes.html", {"form": form})
    response["HX-Retarget"], response["HX-Reswap"] = "#angle-notes", "innerHTML"
    return response


def _result(request: HttpRequest, plan: Plan, run: Run | None) -> dict[str, Any]:
    context: dict[str, Any] = {
        "row": plan,
        "run": plan.run,
        "edit": run,
        "state": progress_of([run] if run else []),
    }
    if is_poll(request) and run and run.is_pending:
        return context
    new = run.plans.first() if run and not run.is_pending else None
    plan_ids = [plan.pk, new.pk] if new else [plan.pk]
    selection = select(request, plan.run.patient, plan_ids, [])
    comparison = Comparison(selection, baseline=f"plan-{plan.pk}")
    audit.record(request, audit.Action.VIEW, comparison.patient, f"What if: {selection.audit_name}")
    context["full_url"] = f"{reverse('compare', args=[plan.run.patient_id])}?{selection.query}"
    if new and new != plan:
        pair = selection.plan_rows[0], selection.plan_rows[1]
        context["outcome"] = what_if_verdict(*pair).headline
        context["balance"] = balance_of(comparison.entries, None, pair)
    if new and comparison.what_if:
        context["full_url"] = reverse("comparison", args=[new.run_id])
    titles = ("Old", "New")[: len(comparison.entries)]
    return context | {
        "comparison": comparison,
        "colours": comparison.colours,
        "columns": list(zip(titles, comparison.entries, strict=True)),
        "counts_differ": bool(new and new.beam_count != plan.beam_count),
        "dvh": old_and_new_figure(comparison, titles),
    }


@require_safe
def sensitivity_page(request: HttpRequest, plan_id: int) -> HttpResponse:
    plan = access.get_plan(request, plan_id)
    if plan.run.settings.recommend:
        raise Http404
    if is_poll(request):
        card = _card(request, plan, _kind(request.GET.get("kind", "")))
        context = {"row": plan, "run": plan.run, "card": card, "state": card["state"]}
        return answer_poll(request, "exploration/landscape.html", context)
    audit.record(request, audit.Action.VIEW, plan.run.patient, f"Sensitivity of plan {plan.pk}")
    cards = [_card(request, plan, kind) for kind in LandscapeKind]
    context = {"row": plan, "run": plan.run, "cards": cards}
    return render(request, "exploration/sensitivity.html", context)


@require_POST
def start_landscape(request: HttpRequest, plan_id: int, kind: str) -> HttpResponse:
    plan = access.get_plan(request, plan_id, Right.PLAN)
    if plan.run.settings.recommend:
        raise Http404
    return redirect(landscapes.start(request, plan, _kind(kind)))


@require_POST
def cancel_landscape(request: HttpRequest, plan_id: int, kind: str) -> HttpResponse:
    plan = access.get_plan(request, plan_id)
    return redirect(landscapes.cancel(request, plan, _kind(kind)))


def _kind(text: str) -> LandscapeKind:
    if text not in LandscapeKind.values:
        raise Http404
    return LandscapeKind(text)


def _card(request: HttpRequest, plan: Plan, kind: LandscapeKind) -> dict[str, Any]:
    job = plan.landscapes.filter(kind=kind).first()
    card: dict[str, Any] = {
        "kind": kind,
        "job": job,
        "state": progress_of([job] if job else []),
        "may_cancel": job and access.may_cancel(request, job, plan.run.patient),
        "step_deg": STEP_DEG,
        "nudge_deg": NUDGE_DEG,
    }
    match job and job.value:
        case Sensitivity(beams):
            figures = beam_figures(beams, plan.outline, plan.run.settings.constraints)
            card["beams"] = [
                {"direction": own, "rise_pct": beam.worst_rise_pct(NUDGE_DEG), "figure": figure}
                for beam, own, figure in zip(beams, plan.outline.directions, figures, strict=True)
            ]
            card["has_gaps"] = any(None in beam.fmo_values for beam in beams)
        case TwoBeamSurface() as surface:
            card |= {"surface": surface, "figure": surface_figure(surface)}
            card["has_gaps"] = any(None in row for row in surface.fmo_values)
    return card
