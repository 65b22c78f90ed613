"""One patient's recommendation, for people: the verdict and its evidence, then what follows it."""

from collections.abc import Iterator, Sequence

from bao_site.cli import output
from bao_site.cli.reports.plan import (
    angles_title,
    delivery_tables,
    gantry_text,
    goal_tables,
    heading,
    titles,
)
from bao_site.cli.runner import Outcome
from optimizer.analysis.recommendation import grids
from optimizer.analysis.recommendation.findings import Recommendation
from optimizer.analysis.recommendation.organs import sparing_of
from optimizer.model.plan import Plan


def verdict_report(outcome: Outcome) -> Iterator[str]:
    verdict, comparison = outcome.verdict, outcome.comparison
    assert verdict
    plans, aim = comparison.plans, comparison.intent.aim
    yield heading(outcome)
    chosen = plans[verdict.recommended]
    gantry = f"Gantry{'/couch' * (not chosen.is_coplanar)} angles (°): {gantry_text(chosen)}"
    is_allowed = not outcome.settings.constraints.violation(chosen.directions)
    yield output.lines([verdict.headline, *[gantry] * is_allowed])
    yield output.lines(verdict.sentences[1:])
    yield output.grid(grids.organs_grid(verdict, outcome.stored))
    notes = {grids.SHIFTS_MEANING: verdict.rivals, grids.STORED_DOSE_NOTE: outcome.stored}
    yield output.lines(note for note, is_needed in notes.items() if is_needed)
    yield output.grid(grids.complications_grid(verdict))
    yield output.lines(grids.complication_notes(verdict.complications))
    yield _summary(plans, verdict)
    # A sweep's plans do not fit side by side, so its details are those of the verdict's.
    judged = {verdict.baseline, *(rival.plan for rival in verdict.rivals)}
    shown = [p for place, p in enumerate(plans) if place in judged or not outcome.settings.sweep]
    yield from delivery_tables(shown)
    yield _coverage(shown)
    yield from goal_tables(shown)
    yield output.lines(aim.unreached if aim else ())
    yield output.lines(outcome.warnings, "Warning: ")


def closing_report(outcome: Outcome, printed: Sequence[str]) -> Iterator[str]:
    """What came after the verdict, whose warnings have been `printed`."""
    assert outcome.verdict
    yield output.lines(each.text for each in outcome.verdict.more_beams)
    yield output.lines((text for text in outcome.warnings if text not in printed), "Warning: ")


def _summary(plans: Sequence[Plan], verdict: Recommendation) -> str:
    roles = {verdict.recommended: " (recommended)", verdict.baseline: " (baseline)"}
    rows = (
        [
            title + roles.get(place, "") + " (unfinished)" * plan.search_stop.is_unfinished,
            f"{plan.fmo_value:.2f}",
            f"{sparing_of(plan).far_hot_cc:.1f}",
            f"{plan.assessment.goals_met} of {len(plan.assessment.goals)}",
            gantry_text(plan),
        ]
        for place, (title, plan) in enumerate(zip(titles(plans), plans, strict=True))
    )
    header = ["Plan", "Organs, by priority (Gy)", "Far hot tissue (cc)", "Goals met"]
    return output.table([*header, angles_title(plans)], rows, right=range(1, 4))


def _coverage(plans: Sequence[Plan]) -> str:
    each = [sparing_of(plan).coverage for plan in plans]
    rows = (
        [f"{target} {metric.removesuffix('[Gy]')}", *(f"{c[target][metric]:.2f}" for c in each)]
        for target, values in each[0].items()
        for metric in values
    )
    return output.table(["Coverage (Gy)", *titles(plans)], rows, range(1, len(plans) + 1))
