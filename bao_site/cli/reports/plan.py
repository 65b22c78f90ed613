"""One patient's comparison, as tables for people and as JSON for programs."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from bao_site.cli import output
from bao_site.cli.runner import Outcome
from optimizer.analysis.sweep import beam_count_sentences
from optimizer.analysis.tables import ROBUST_MEANING, format_value, plan_tables, plan_titles
from optimizer.analysis.verdict import default_beam_count, judge
from optimizer.model.assessment import GoalOutcome, GoalResult
from optimizer.model.plan import Plan
from optimizer.model.settings import STRATEGY_TITLES


def plan_json(outcome: Outcome) -> dict[str, object]:
    comparison = outcome.comparison
    result: dict[str, object] = {
        "name": outcome.name,
        "protocol": comparison.intent.protocol.name,
        "machine": outcome.machine.name,
        "plans": [_plan_json(plan) for plan in comparison.plans],
        "objectives": [asdict(objective) for objective in comparison.intent.protocol.objectives],
        "tuning_seconds": comparison.tuning_s,
        "density_overrides": [asdict(row) for row in outcome.overrides],
        "forbidden": [asdict(sector) for sector in outcome.settings.constraints.forbidden],
        "warnings": outcome.warnings,
    }
    if outcome.settings.sweep:
        result["sweep"] = beam_count_sentences(comparison.plans)
    return result


def _plan_json(plan: Plan) -> dict[str, object]:
    robust = plan.robust
    return {
        "strategy": plan.strategy,
        "gantry_deg": plan.gantry_deg,
        "isocentre_mm": plan.isocentre_mm,
        "fmo_value": plan.fmo_value,
        "decrease_pct": plan.decrease_pct,
        "robust_decrease_pct": robust.mean_pct if robust else None,
        "robust_range_pct": robust.range_pct if robust else None,
        "is_clear_gain": robust.is_clear_gain if robust else None,
        "evaluations": plan.evaluations,
        "seconds": plan.timing.search_s,
        "dose_seconds": plan.timing.dose_s,
        "robust_seconds": plan.timing.robust_s,
        "search_stop": plan.search_stop,
        "solver_stop": plan.solver_stop,
        "goals": [
            {**asdict(goal), "outcome": goal.outcome, "margin": goal.margin}
            for goal in plan.assessment.goals
        ],
        "targets": [
            {
                "structure": dose.structure,
                "conformity_index": dose.conformity_index,
                "homogeneity_index": dose.homogeneity_index,
            }
            for dose in plan.assessment.structures
            if dose.prescription_gy
        ],
    }


def plan_report(outcome: Outcome) -> Iterator[str]:
    """The verdict first, the evidence below, and the optimizer's detail last."""
    plans, settings = outcome.comparison.plans, outcome.settings
    protocol = outcome.comparison.intent.protocol
    beam = f"machine {outcome.machine.name}, {settings.beamlet_mm:g} mm beamlets"
    yield output.lines([f"{outcome.name}: protocol {protocol.name}, {beam}"])
    beam_count = default_beam_count(plans, settings)
    # A sweep's plans do not fit side by side, so its details are those of one beam count.
    shown = [p for p in plans if len(p.gantry_deg) == beam_count or p.strategy == "manual"]
    if verdict := judge(shown, settings.constraints, beam_count):
        scope = f"With {beam_count} beams. " if settings.sweep else ""
        yield output.lines([scope + verdict.headline, *verdict.notes])
    yield _summary(plans)
    if any(plan.strategy != "equispaced" for plan in plans):
        yield ROBUST_MEANING
    if settings.sweep:
        yield output.lines(beam_count_sentences(plans))
        yield f"The tables below are for {beam_count} beams; --beams chooses another count."
    yield from _goals(shown)
    for table in plan_tables(shown)[1:]:
        rows = ([row.title, *row.texts] for row in table.rows)
        yield output.table([table.title, *table.columns], rows, range(1, len(shown) + 1))
        yield output.lines(table.notes)
    yield _weights(outcome)
    yield output.lines(outcome.warnings, "Warning: ")


def _titles(plans: Sequence[Plan]) -> tuple[str, ...]:
    return plan_titles([(plan.strategy, len(plan.gantry_deg)) for plan in plans])


def _summary(plans: Sequence[Plan]) -> str:
    header = ["Plan", "Robust decrease (range)", "Nominal", "FMO value", "Goals met"]
    rows = (
        [
            title + (" (unfinished)" if plan.search_stop.is_unfinished else ""),
            _robust(plan),
            "–" if plan.strategy == "equispaced" else f"{plan.decrease_pct:z.1f} %",
            f"{plan.fmo_value:.2f}",
            f"{plan.assessment.goals_met} of {len(plan.assessment.goals)}",
            str(plan.evaluations),
            f"{plan.timing.search_s:.1f} s",
            " ".join(f"{round(angle, 1):g}" for angle in plan.gantry_deg),
        ]
        for title, plan in zip(_titles(plans), plans, strict=True)
    )
    return output.table([*header, "Evaluations", "Time", "Gantry (°)"], rows, right=range(2, 7))


def _robust(plan: Plan) -> str:
    if plan.strategy == "equispaced":
        return "the baseline"
    if plan.robust is None:
        return "not checked"
    lowest, highest = plan.robust.range_pct
    text = f"{plan.robust.mean_pct:z.1f} % ({lowest:z.1f} to {highest:z.1f})"
    return text if plan.robust.is_clear_gain else f"{text}, no clear gain"


def _goals(plans: Sequence[Plan]) -> Iterator[str]:
    rows, explanations = [], []
    for results in zip(*(plan.assessment.goals for plan in plans), strict=True):
        goal = results[0]
        name = f"{goal.structure} {goal.metric}"
        variation = "" if goal.variation is None else f" (or {goal.variation:g})"
        rows.append(
            [
                f"{name} {'≤' if goal.relation == '<=' else '≥'} {goal.limit:g}{variation}",
                *map(_goal_cell, results),
            ]
        )
        titles_by_text: dict[str, list[str]] = {}
        for plan, result in zip(plans, results, strict=True):
            if result.explanation:
                titles_by_text.setdefault(result.explanation, []).append(
                    STRATEGY_TITLES[plan.strategy]
                )
        explanations += [f"{name} ({', '.join(t)}): {text}" for text, t in titles_by_text.items()]
    yield output.table(
        ["Goal (and its margin)", *_titles(plans)], rows, right=range(1, len(plans) + 1)
    )
    yield output.lines(explanations)


def _goal_cell(goal: GoalResult) -> str:
    if not goal.is_known:
        return f"≥ {format_value(goal.value, 2)} UNKNOWN"
    word = goal.outcome.upper() if goal.outcome is GoalOutcome.FAIL else goal.outcome
    return f"{format_value(goal.value, 2)} ({goal.margin:+.2f}) {word}"


def _weights(outcome: Outcome) -> str:
    def changed(before: float, after: float) -> str:
        old, new = f"{before:.4g}", f"{after:.4g}"
        return new if old == new else f"{old} → {new}"

    untuned = {objective.region: objective for objective in outcome.untuned.protocol.objectives}
    rows = (
        [
            objective.region,
            changed(untuned[objective.region].threshold_gy, objective.threshold_gy),
            changed(untuned[objective.region].under_weight, objective.under_weight),
            changed(untuned[objective.region].over_weight, objective.over_weight),
        ]
        for objective in outcome.comparison.intent.protocol.objectives
    )
    title = "Objectives, as tuned" if outcome.settings.tune_weights else "Objectives, not tuned"
    return output.table([title, "Threshold (Gy)", "Under weight", "Over weight"], rows, range(1, 4))
