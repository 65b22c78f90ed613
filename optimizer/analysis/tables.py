"""Tables 2, 3 and 4 of Rocha et al. for one patient, as plain data for commands and pages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from optimizer.analysis.assess import TARGET_METRICS
from optimizer.analysis.indices import CONFORMITY_MEANING, HOMOGENEITY_MEANING, LEVELS_MEANING
from optimizer.model.assessment import Assessment, StructureDose
from optimizer.model.metrics import Metric
from optimizer.model.plan import Plan
from optimizer.model.protocol import Role
from optimizer.model.settings import STRATEGY_TITLES
from optimizer.wording import counted

ROBUST_MEANING = (
    "The penalty is the optimizer’s score for missing the protocol’s doses; it is no dose, and "
    "lower is better. Its decrease against equispaced beams is the mean over six placements of the "
    "beamlet grid, as any other planning system has its own. It says nothing of set-up error."
)

_Cells = dict[tuple[str, str, int], float | None]
"""One structure's values, by their measure, unit and decimals."""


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
    """Empty for a count, an index and the FMO value."""
    values: tuple[float | None, ...]
    """One for each plan; None where the plan has none."""
    decimals: int = 1
    pooling: Pooling = Pooling.AVERAGE
    page_label: str = ""
    """For people, where `label` is not in their words."""

    @property
    def shown(self) -> str:
        return self.page_label or self.label

    @property
    def shown_title(self) -> str:
        return f"{self.shown} ({self.unit})" if self.unit else self.shown

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(format_value(value, self.decimals) for value in self.values)


@dataclass(frozen=True)
class Table:
    title: str
    columns: tuple[str, ...]
    """One title for each plan."""
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    """Definitions, to be shown with it."""


def plan_tables(plans: Sequence[Plan]) -> tuple[Table, ...]:
    """The search's results, target coverage and organ sparing, with rows named by region."""
    columns = plan_titles([(plan.strategy, len(plan.gantry_deg)) for plan in plans])
    return (
        Table("Beam angle optimization", columns, _search_rows(plans)),
        *dose_tables([plan.assessment for plan in plans], columns),
    )


def dose_tables(assessments: Sequence[Assessment], columns: tuple[str, ...]) -> tuple[Table, Table]:
    """Target coverage and organ sparing, of plans or of reference doses.

    A structure whose dose is not all known has no values here, since a row cannot flag them.
    """
    notes = CONFORMITY_MEANING, LEVELS_MEANING, HOMOGENEITY_MEANING
    return (
        Table("Target coverage", columns, _dose_rows(assessments, _target_cells), notes),
        Table("Organ sparing", columns, _dose_rows(assessments, _organ_cells)),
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
        Row("Robust decrease", "%", robust, page_label="Penalty decrease"),
        Row(
            "Lowest over the shifts",
            "%",
            lowest,
            pooling=Pooling.OMIT,
            page_label="Lowest over the grids",
        ),
        Row(
            "Highest over the shifts",
            "%",
            highest,
            pooling=Pooling.OMIT,
            page_label="Highest over the grids",
        ),
        Row(
            "Nominal decrease",
            "%",
            each(lambda plan: plan.decrease_pct),
            page_label="Decrease on this grid alone",
        ),
        Row(
            "FMO value",
            "",
            each(lambda plan: plan.fmo_value),
            2,
            Pooling.LIST,
            page_label="Penalty (FMO value)",
        ),
        Row("Goals met", "%", each(_goals_met_pct), 0),
        Row("Evaluations", "", each(lambda plan: plan.evaluations), 0),
        Row("Search time", "s", each(lambda plan: plan.timing.search_s)),
    )


def _goals_met_pct(plan: Plan) -> float | None:
    goals = plan.assessment.goals
    return 100 * plan.assessment.goals_met / len(goals) if goals else None


def _target_cells(dose: StructureDose, _: Assessment) -> _Cells:
    if dose.role is not Role.TARGET:
        return {}
    indices = {"conformity": dose.conformity_index, "homogeneity": dose.homogeneity_index}
    return _metric_cells(dose, TARGET_METRICS) | {
        (f"{name} index", "", 2): value for name, value in indices.items() if value is not None
    }


def _organ_cells(dose: StructureDose, assessment: Assessment) -> _Cells:
    """The maximum of a serial organ or one judged by its hottest part alone; else the mean."""
    if dose.role not in (Role.SERIAL, Role.PARALLEL):
        return {}
    goals = [goal for goal in assessment.goals if goal.region == dose.region]
    by_maximum = bool(goals) and all(Metric.parse(goal.metric).is_maximum for goal in goals)
    cells = _metric_cells(
        dose, ["Max[Gy]" if dose.role is Role.SERIAL or by_maximum else "Mean[Gy]"]
    )
    # The hottest place may lie where the organ is not drawn.
    return cells if all(goal.is_known for goal in goals) else dict.fromkeys(cells)


def _metric_cells(dose: StructureDose, metrics: Sequence[str]) -> _Cells:
    return {
        (metric.partition("[")[0], Metric.parse(metric).unit, 1): (
            None if dose.uncovered_pct else dose.metrics[metric]
        )
        for metric in metrics
    }


def _dose_rows(
    assessments: Sequence[Assessment], cells: Callable[[StructureDose, Assessment], _Cells]
) -> tuple[Row, ...]:
    """Labelled by region, which patients share; shown by the name that the patient's own has."""
    rows: dict[str, Row] = {}
    for place, assessment in enumerate(assessments):
        for dose in assessment.structures:
            for (measure, unit, decimals), value in cells(dose, assessment).items():
                label, shown = f"{dose.region} {measure}", f"{dose.structure} {measure}"
                empty = Row(label, unit, (None,) * len(assessments), decimals, page_label=shown)
                row = rows.get(label, empty)
                values = (*row.values[:place], value, *row.values[place + 1 :])
                rows[label] = replace(row, values=values)
    return tuple(rows.values())
