"""One patient's comparison, as tables for people and as JSON for programs."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from bao_site.cli import output
from bao_site.cli.runner import Outcome
from optimizer.analysis.recommendation.grids import changes_grid
from optimizer.analysis.recommendation.report import tradeoff_json, verdict_json
from optimizer.analysis.shown import Unreliable
from optimizer.analysis.sweep import beam_count_sentences
from optimizer.analysis.tables import ROBUST_MEANING, format_value, plan_tables, plan_titles
from optimizer.analysis.verdict import judge
from optimizer.formats.export.dicom import plan_stem
from optimizer.model.assessment import GoalOutcome, GoalResult
from optimizer.model.delivery import SequencingCost, Technique
from optimizer.model.direction import Direction
from optimizer.model.dose_model import DOSE_MODEL
from optimizer.model.plan import Plan
from optimizer.model.settings import STRATEGY_TITLES

_IDEAL = {"technique": Technique.IDEAL} | dict.fromkeys(
    ("mu", "control_points", "beam_on_s", "couch_moves", "couch_s", "total_s")
)


def plan_json(outcome: Outcome) -> dict[str, object]:
    comparison = outcome.comparison
    plans = [_plan_json(plan) for plan in comparison.plans]
    result: dict[str, object] = {
        "name": outcome.name,
        "protocol": comparison.intent.protocol.name,
        "machine": outcome.machine.name,
        "plans": plans,
        "objectives": [asdict(objective) for objective in comparison.intent.protocol.objectives],
        "tuning_seconds": comparison.tuning_s,
        "density_overrides": [asdict(row) for row in outcome.overrides],
        "forbidden": [asdict(sector) for sector in outcome.settings.constraints.forbidden],
        "warnings": outcome.warnings,
    }
    if outcome.settings.sweep:
        result["sweep"] = beam_count_sentences(comparison.plans)
    if outcome.tradeoff:
        result["tradeoff"] = tradeoff_json(outcome.tradeoff)
    if verdict := outcome.verdict:
        # A recommendation asks more of a clear gain than a decrease that outlasts the shifts.
        clear = {rival.plan for rival in verdict.rivals if rival.is_clear_gain}
        for place, entry in enumerate(plans):
            entry["is_clear_gain"] = place in clear
        aim = comparison.intent.aim
        result["verdict"] = verdict_json(verdict, outcome.stored)
        result["verdict_seconds"] = outcome.verdict_s
        result["unreached"] = aim.unreached if aim else ()
    return result


def _plan_json(plan: Plan) -> dict[str, object]:
    robust, given = plan.robust, plan.delivery
    return {
        "strategy": plan.strategy,
        "file": plan_stem(plan.strategy, len(plan.gantry_deg)),
        "gantry_deg": plan.gantry_deg,
        "couch_deg": plan.couch_deg,
        "objections": plan.objections,
        "delivery": asdict(given) | {"total_s": given.total_s} if given else _IDEAL,
        "sequencing_costs": [asdict(cost) for cost in plan.sequencing_costs],
        "isocentre_mm": plan.isocentre_mm,
        "dose_model": plan.dose_model,
        "fmo_value": plan.fmo_value,
        "decrease_pct": plan.decrease_pct,
        "robust_decrease_pct": robust.mean_pct if robust else None,
        "robust_range_pct": robust.range_pct if robust else None,
        "is_clear_gain": robust.is_clear_gain and not plan.objections if robust else None,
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
        **({"sparing": asdict(plan.sparing)} if plan.sparing else {}),
        **({"direction_map": asdict(plan.direction_map)} if plan.direction_map else {}),
    }


def plan_report(outcome: Outcome) -> Iterator[str]:
    """The verdict first, the evidence below, and the optimizer's detail last."""
    plans, settings = outcome.comparison.plans, outcome.settings
    yield heading(outcome)
    beam_count, shown = outcome.shown
    if verdict := judge(shown, settings.constraints, beam_count):
        scope = f"With {beam_count} beams. " if settings.sweep else ""
        yield output.lines([scope + verdict.headline, *verdict.notes])
        if verdict.best and (found := outcome.tradeoff):
            pair = STRATEGY_TITLES["equispaced"], STRATEGY_TITLES[verdict.best.strategy]
            yield output.lines([f"{pair[1]} against equispaced beams:", *found.gains, *found.costs])
            yield output.grid(changes_grid(found.organs, *pair))
        elif verdict.best:
            yield "Its cost in Gy shows only beside a plan of as many equispaced beams."
    yield _summary(plans)
    if any(plan.strategy != "equispaced" for plan in plans):
        yield ROBUST_MEANING
    if settings.sweep:
        yield output.lines(beam_count_sentences(plans))
        yield f"The tables below are for {beam_count} beams; --beams chooses another count."
    yield from delivery_tables(shown)
    yield from goal_tables(shown)
    for table in plan_tables(shown)[1:]:
        rows = ([row.shown_title, *row.texts] for row in table.rows)
        yield output.table([table.title, *table.columns], rows, range(1, len(shown) + 1))
        yield output.lines(table.notes)
    yield _weights(outcome)
    yield output.lines(outcome.warnings, "Warning: ")


def heading(outcome: Outcome) -> str:
    protocol = outcome.comparison.intent.protocol
    beam = f"machine {outcome.machine.name}, {outcome.settings.beamlet_mm:g} mm beamlets"
    model = f"Dose by the {DOSE_MODEL.description}"
    return output.lines([f"{outcome.name}: protocol {protocol.name}, {beam}", model])


def gantry_text(plan: Plan) -> str:
    rounded = (Direction(round(b.gantry_deg, 1), round(b.couch_deg, 1)) for b in plan.directions)
    return " ".join(map(str, rounded))


def angles_title(plans: Sequence[Plan]) -> str:
    return "Gantry (°)" if all(plan.is_coplanar for plan in plans) else "Gantry/couch (°)"


def delivery_tables(plans: Sequence[Plan]) -> Iterator[str]:
    """Empty where no plan has leaves."""
    has_moves = any(plan.delivery and plan.delivery.couch_moves for plan in plans)
    rows = (
        [
            title,
            given.technique,
            str(given.fractions),
            f"{given.mu:.0f}",
            str(given.control_points),
            f"{given.beam_on_s:.0f}",
            *[str(given.couch_moves), f"{given.total_s:.0f}"] * has_moves,
        ]
        for title, plan in zip(titles(plans), plans, strict=True)
        if (given := plan.delivery)
    )
    header = [
        "Delivery",
        "Technique",
        "Fractions",
        "MU a fraction",
        "Control points",
        "Beam on (s)",
        *["Couch moves", "With the moves (s)"] * has_moves,
    ]
    yield output.table(header, rows, right=range(2, len(header)))
    costs = [{(c.structure, c.metric): c for c in plan.sequencing_costs} for plan in plans]
    rows = (
        [f"{key[0]} {key[1].removesuffix('[Gy]')}", *(_cost_cell(own.get(key)) for own in costs)]
        for key in dict.fromkeys(key for own in costs for key in own)
    )
    header = ["With leaves (Gy), and against an ideal fluence", *titles(plans)]
    yield output.table(header, rows, right=range(1, len(plans) + 1))


def _cost_cell(cost: SequencingCost | None) -> str:
    return f"{cost.leaves_gy:.1f} ({cost.leaves_gy - cost.ideal_gy:+z.1f})" if cost else "–"


def titles(plans: Sequence[Plan]) -> tuple[str, ...]:
    return plan_titles([(plan.strategy, len(plan.gantry_deg)) for plan in plans])


def _summary(plans: Sequence[Plan]) -> str:
    header = ["Plan", "Penalty decrease (range)", "This grid alone", "Penalty", "Goals met"]
    rows = (
        [
            title + (" (unfinished)" if plan.search_stop.is_unfinished else ""),
            _robust(plan),
            "–" if plan.strategy == "equispaced" else f"{plan.decrease_pct:z.1f} %",
            f"{plan.fmo_value:.2f}",
            f"{plan.assessment.goals_met} of {len(plan.assessment.goals)}",
            str(plan.evaluations),
            f"{plan.timing.search_s:.1f} s",
            gantry_text(plan),
        ]
        for title, plan in zip(titles(plans), plans, strict=True)
    )
    return output.table(
        [*header, "Evaluations", "Time", angles_title(plans)], rows, right=range(2, 7)
    )


def _robust(plan: Plan) -> str:
    if plan.strategy == "equispaced":
        return "the baseline"
    if plan.robust is None:
        return "not checked"
    lowest, highest = plan.robust.range_pct
    text = f"{plan.robust.mean_pct:z.1f} % ({lowest:z.1f} to {highest:z.1f})"
    return text if plan.robust.is_clear_gain else f"{text}, no clear gain"


def goal_tables(plans: Sequence[Plan]) -> Iterator[str]:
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
        ["Goal (and its margin)", *titles(plans)], rows, right=range(1, len(plans) + 1)
    )
    yield output.lines(explanations)


def _goal_cell(goal: GoalResult) -> str:
    if not goal.is_known:
        at_least = "" if isinstance(goal, Unreliable) else "≥ "
        return f"{at_least}{format_value(goal.value, 2)} UNKNOWN"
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
