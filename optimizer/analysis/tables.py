"""Tables 2, 3 and 4 of Rocha et al. for one patient, as plain data for commands and pages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from optimizer.analysis.assess import TARGET_METRICS
from optimizer.analysis.metrics import Metric
from optimizer.model.assessment import Assessment, StructureDose
from optimizer.model.plan import Plan
from optimizer.model.protocol import Role
from optimizer.model.settings import STRATEGY_TITLES
from optimizer.wording import counted

ROBUST_MEANING = (
    "The robust decrease is the part of the gain over equispaced beams that remains when the "
    "beamlet grid is shifted, as it will be in any other planning system."
)


class Pooling(Enum):
    """What a cohort may do with a row's values from different patients."""

    AVERAGE = auto()
    LIST = auto()
    """Each patient's value has a scale of its own."""
    OMIT = auto()


@dataclass(frozen=True)
class Row:
    label: str
    unit: str
    """Empty for a count, and for the FMO value."""
    values: tuple[float | None, ...]
    """One for each plan; None where the plan has none."""
    decimals: int = 1
    pooling: Pooling = Pooling.AVERAGE

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(format_value(value, self.decimals) for value in self.values)


@dataclass(frozen=True)
class Table:
    title: str
    columns: tuple[str, ...]
    """One title for each plan."""
    rows: tuple[Row, ...]


def plan_tables(plans: Sequence[Plan]) -> tuple[Table, ...]:
    """The search's results, target coverage and organ sparing, with rows named by region."""
    columns = plan_titles([(plan.strategy, len(plan.gantry_deg)) for plan in plans])
    return (
        Table("Beam angle optimization", columns, _search_rows(plans)),
        Table("Target coverage", columns, _dose_rows(plans, _target_metrics)),
        Table("Organ sparing", columns, _dose_rows(plans, _organ_metrics)),
    )


def plan_titles(planned: Sequence[tuple[str, int]]) -> tuple[str, ...]:
    """A title for each (strategy, beam count), which names the count where the counts differ."""
    counts_differ = len({count for _, count in planned}) > 1
    return tuple(
        STRATEGY_TITLES[strategy] + (f", {counted(count, 'beam')}" if counts_differ else "")
        for strategy, count in planned
    )


def format_value(value: float | None, decimals: int) -> str:
    return "–" if value is None else f"{value:z.{decimals}f}"


def _search_rows(plans: Sequence[Plan]) -> tuple[Row, ...]:
    def each(value: Callable[[Plan], float | None]) -> tuple[float | None, ...]:
        return tuple(map(value, plans))

    robust = each(lambda plan: plan.robust.mean_pct if plan.robust else None)
    lowest = each(lambda plan: plan.robust.range_pct[0] if plan.robust else None)
    highest = each(lambda plan: plan.robust.range_pct[1] if plan.robust else None)
    return (
        Row("Robust decrease", "%", robust),
        Row("Lowest over the shifts", "%", lowest, pooling=Pooling.OMIT),
        Row("Highest over the shifts", "%", highest, pooling=Pooling.OMIT),
        Row("Nominal decrease", "%", each(lambda plan: plan.decrease_pct)),
        Row("FMO value", "", each(lambda plan: plan.fmo_value), 2, Pooling.LIST),
        Row("Goals met", "%", each(_goals_met_pct), 0),
        Row("Evaluations", "", each(lambda plan: plan.evaluations), 0),
        Row("Search time", "s", each(lambda plan: plan.timing.search_s)),
    )


def _goals_met_pct(plan: Plan) -> float | None:
    goals = plan.assessment.goals
    return 100 * plan.assessment.goals_met / len(goals) if goals else None


def _target_metrics(dose: StructureDose, _: Assessment) -> tuple[str, ...]:
    return TARGET_METRICS if dose.role is Role.TARGET else ()


def _organ_metrics(dose: StructureDose, assessment: Assessment) -> tuple[str, ...]:
    """The maximum of a serial organ or one judged by its hottest part alone; else the mean."""
    if dose.role not in (Role.SERIAL, Role.PARALLEL):
        return ()
    judged_by = [Metric.parse(g.metric) for g in assessment.goals if g.region == dose.region]
    by_maximum = bool(judged_by) and all(metric.is_maximum for metric in judged_by)
    return ("Max[Gy]",) if dose.role is Role.SERIAL or by_maximum else ("Mean[Gy]",)


def _dose_rows(
    plans: Sequence[Plan], metrics: Callable[[StructureDose, Assessment], tuple[str, ...]]
) -> tuple[Row, ...]:
    values = [
        {
            (dose.region, metric): dose.metrics[metric]
            for dose in plan.assessment.structures
            for metric in metrics(dose, plan.assessment)
        }
        for plan in plans
    ]
    return tuple(
        Row(
            f"{region} {metric.partition('[')[0]}",
            Metric.parse(metric).unit,
            tuple(of_plan.get((region, metric)) for of_plan in values),
        )
        for region, metric in dict.fromkeys(key for of_plan in values for key in of_plan)
    )
