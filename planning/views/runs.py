"""The run page. It and its polls hand the run's events to static/bao/run.js, each event once."""

from dataclasses import asdict
from typing import Any
from zlib import crc32

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST, require_safe
from django_htmx.http import HTMX_STOP_POLLING

from optimizer.analysis.shown import with_goals_as_shown
from optimizer.analysis.verdict import caveats, default_beam_count
from optimizer.figures.style import STRATEGY_LINES
from optimizer.model.plan import Plan
from optimizer.model.settings import COPLANAR_SEARCHES, SEARCHES, STRATEGY_TITLES, Settings
from optimizer.wording import counted
from planning import access, audit
from planning.comparison.advice import advise_run
from planning.jobs import status
from planning.models import Run
from planning.models.job import PENDING
from planning.models.run import search_title
from planning.runs import queueing
from planning.templatetags.bao import percent, shift_range
from planning.views.polling import pause_s
from planning.views.query import whole_number

EVENTS_PER_POLL = 500


@require_safe
def run_page(request: HttpRequest, run_id: int) -> HttpResponse:
    run = access.get_run(request, run_id)
    audit.record(request, audit.Action.VIEW, run.patient, f"Run {run.pk}")
    context = {
        "strategies": {name: _title(name, run.settings) for name, _ in run.settings.judged},
        "setup": _setup(run.settings),
        **_news(request, run, cursor=0, seen=None),
    }
    return render(request, "runs/detail.html", context)


@require_safe
def progress(request: HttpRequest, run_id: int) -> HttpResponse:
    run = access.get_run(request, run_id)
    cursor = whole_number(request, "after") or 0
    if whole_number(request, "attempt") not in (None, run.attempts):
        cursor = 0  # the page drops what it holds of another attempt
    context = _news(request, run, cursor, request.GET.get("seen"))
    code = 200 if context["trigger"] else HTMX_STOP_POLLING
    return render(request, "runs/progress.html", context, status=code)


@require_POST
def cancel(request: HttpRequest, run_id: int) -> HttpResponse:
    return redirect(cancel_and_record(request, run_id))


def cancel_and_record(request: HttpRequest, run_id: int) -> Run:
    run = access.get_run_to_cancel(request, run_id)
    if run.is_pending:
        audit.record(request, audit.Action.RUN, run.patient, f"Cancelled run {run.pk}")
    return queueing.cancel_run(run)


def _title(strategy: str, settings: Settings) -> str:
    if angles := settings.given_deg(strategy):
        return f"{STRATEGY_TITLES[strategy]}, {counted(len(angles), 'beam')}"
    if settings.recommend and strategy == "equispaced":
        return counted(settings.beam_count, "equispaced beam")
    if strategy not in COPLANAR_SEARCHES or strategy not in settings.strategies:
        return STRATEGY_TITLES[strategy]
    # Who has chosen several searches watches them by name.
    is_alone = len(set(COPLANAR_SEARCHES).intersection(settings.strategies)) == 1
    return search_title(strategy, settings) + f": {STRATEGY_TITLES[strategy]}" * (not is_alone)


def _setup(settings: Settings) -> dict[str, Any]:
    return {
        "strategies": {
            name: {"name": name, "title": _title(name, settings), **asdict(line)}
            for name, line in STRATEGY_LINES.items()
        },
        "searches": [name for name in SEARCHES if name in dict(settings.judged)],
        "beam_counts": settings.beam_counts,
        "given": {
            name: list(map(asdict, beams))
            for name in settings.strategies
            if (beams := settings.given(name))
        },
        "is_on_aim": settings.recommend,
    }


def _news(request: HttpRequest, run: Run, cursor: int, seen: str | None) -> dict[str, Any]:
    """The run's row was read first, so an ended run has no event still to come."""
    events = list(run.events_after(cursor).values_list("id", "record")[:EVENTS_PER_POLL])
    ahead_count = status.jobs_ahead(run)
    facts = (run.status, run.attempts, run.cancel_requested, run.plans.count(), ahead_count)
    state = "-".join(map(str, (*facts, crc32(status.waiting_reason(run).encode()))))
    news = {
        "attempt": run.attempts,
        "status": run.status,
        "is_pending": run.is_pending,
        "fraction_done": run.fraction_done,
        "elapsed_s": run.elapsed_s,
        "events": [record for _, record in events],
    }
    if state != seen:
        news["plans"] = [_plan_summary(plan, run) for plan in run.outlines]
        news["default_beam_count"] = default_beam_count(run.outlines, run.settings)
    trigger = f"every {pause_s(request, run)}s" if run.is_pending else ""
    return {
        "run": run,
        "news": news,
        "cursor": events[-1][0] if events else cursor,
        "trigger": "load" if len(events) == EVENTS_PER_POLL else trigger,
        "state": state,
        "state_is_new": state != seen,
        "advice": advise_run(run) if state != seen and not run.edited_from_id else None,
        "ahead_count": ahead_count,
        "first_ahead": _first_ahead(request, run) if ahead_count and state != seen else None,
        "may_cancel": state != seen and access.may_cancel(request, run, run.patient),
    }


def _first_ahead(request: HttpRequest, run: Run) -> Run | None:
    """Of the run's own team: a reader from another, or in several, learns of no more."""
    own = access.runs(request).filter(patient__team=run.patient.team_id, status__in=PENDING)
    return own.filter(sent_to=run.sent_to, sent_at__lt=run.sent_at).order_by("sent_at").first()


def _plan_summary(plan: Plan, run: Run) -> dict[str, Any]:
    settings = run.settings
    shown = with_goals_as_shown(plan.assessment, run.outside)
    return {
        "strategy": plan.strategy,
        "gantry_deg": plan.gantry_deg,
        "couch_deg": plan.couch_deg,
        "fmo_value": plan.fmo_value,
        "decrease_pct": plan.decrease_pct,
        "goals": f"{shown.goals_met} of {len(shown.goals)}",
        "robust": plan.robust
        and {
            "mean": percent(plan.robust.mean_pct),
            "range": shift_range(plan.robust),
            "is_clear_gain": plan.robust.is_clear_gain,
        },
        "evaluations": plan.evaluations,
        "seconds": plan.timing.search_s,
        "caveats": caveats(plan, settings.constraints),
    }
