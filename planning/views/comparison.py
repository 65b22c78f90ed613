from collections.abc import Iterator, Sequence
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from optimizer.analysis.sweep import beam_count_sentences
from optimizer.analysis.tables import plan_tables
from optimizer.analysis.verdict import default_beam_count, judge
from optimizer.model.assessment import GoalResult
from optimizer.model.plan import Plan
from optimizer.model.protocol import Intent
from optimizer.model.settings import STRATEGY_TITLES
from optimizer.wording import listing
from planning import access
from planning.figures.dvh import dvh_figure
from planning.figures.sweep import sweep_figure
from planning.views.query import whole_number


@require_safe
def comparison_page(request: HttpRequest, run_id: int) -> HttpResponse:
    run = access.get_run(request, run_id)
    beam_count = whole_number(request, "beams")
    if beam_count not in run.settings.beam_counts:
        beam_count = default_beam_count(run.outlines, run.settings)
    plans = run.plans_shown_with(beam_count)
    context: dict[str, Any] = {"run": run, "beam_count": beam_count, "plans": plans}
    if plans:
        colours = run.patient.colours()
        context |= {
            "verdict": judge(plans, run.settings.constraints, beam_count),
            "colours": colours,
            "goal_rows": list(_goal_rows(plans)),
            "dvh_figure": dvh_figure(plans, colours),
            "tables": plan_tables(plans),
            "weight_rows": list(_weight_rows(run.intent, run.shared_intent)),
        }
    if plans and run.settings.sweep:
        context["sweep_figure"] = sweep_figure(run.outlines)
        context["sweep_sentences"] = beam_count_sentences(run.outlines)
    return render(request, "comparison/page.html", context)


def _goal_rows(plans: Sequence[Plan]) -> Iterator[tuple[tuple[GoalResult, ...], list[str]]]:
    """For each goal, every plan's result, and what explains the failures of which plans."""
    for results in zip(*(plan.assessment.goals for plan in plans), strict=True):
        titles: dict[str, list[str]] = {}
        for plan, result in zip(plans, results, strict=True):
            if result.explanation:
                titles.setdefault(result.explanation, []).append(STRATEGY_TITLES[plan.strategy])
        yield results, [f"{listing(names)}: {text}" for text, names in titles.items()]


def _weight_rows(
    asked: Intent, shared: Intent | None
) -> Iterator[tuple[str, list[tuple[float, float, str]]]]:
    """For each objective, its numbers before and after the tuning, with their unit."""
    before = {objective.region: objective for objective in asked.protocol.objectives}
    for new in shared.protocol.objectives if shared else ():
        old = before[new.region]
        pairs = [
            (old.threshold_gy, new.threshold_gy, "\u00a0Gy"),
            (old.under_weight, new.under_weight, ""),
            (old.over_weight, new.over_weight, ""),
        ]
        yield asked.structure_names[new.region], pairs
