"""The paper's tables over many patients, with paired statistics."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import sqrt
from statistics import fmean, stdev
from types import MappingProxyType

from scipy import stats

from optimizer.analysis.tables import ROBUST_MEANING, Pooling, Row, Table, plan_tables, plan_titles
from optimizer.model.plan import Plan, SearchStop, SolverStop
from optimizer.model.settings import STRATEGY_TITLES
from optimizer.wording import counted, listing

CONFIDENCE = 0.95
METHOD = (
    "A difference is the mean, over the patients who have both plans, of one plan's value minus "
    "the other's, with a 95 % t interval and a two-sided Wilcoxon signed-rank test. The p-values "
    "are not adjusted for the number of tests. A penalty's FMO values are not averaged, as each "
    "patient's has a scale of its own."
)
_FEWEST_FOR_SIGNIFICANCE = 6
"""With n pairs, the two-sided Wilcoxon test gives no p below 2 / 2ⁿ."""

_Key = tuple[str, int]
"""A plan's strategy and beam count."""
_Values = tuple[float | None, ...]


@dataclass(frozen=True)
class Mean:
    value: float | None
    """None where no patient has a value."""
    count: int


@dataclass(frozen=True)
class Difference:
    """One column minus another, patient by patient."""

    column: int
    baseline: int
    count: int
    mean: float
    interval: tuple[float, float] | None
    """None for one patient."""
    p_value: float | None
    """None for one patient, and where every difference is zero."""


@dataclass(frozen=True)
class CohortRow:
    label: str
    unit: str
    decimals: int
    values: tuple[_Values, ...]
    """For each case and column; None where the case lacks that plan or that structure."""
    means: tuple[Mean, ...]
    """For each column. Empty, like the differences, where patients' values do not compare."""
    differences: tuple[Difference, ...]
    page_label: str = ""
    """Where all of its patients' pages have the same."""

    @property
    def title(self) -> str:
        shown = self.page_label or self.label
        return f"{shown} ({self.unit})" if self.unit else shown


@dataclass(frozen=True)
class CohortTable:
    title: str
    rows: tuple[CohortRow, ...]
    notes: tuple[str, ...] = ()
    """Definitions, to be shown with it."""


@dataclass(frozen=True)
class Cohort:
    cases: tuple[str, ...]
    columns: tuple[str, ...]
    """A title for each strategy and beam count."""
    strategies: tuple[str, ...]
    """For each column."""
    tables: tuple[CohortTable, ...]
    notes: tuple[str, ...]
    """What was left out, and what else a reader must know about these figures."""
    meaning: str = ROBUST_MEANING
    """What its gains are, to be shown with the first table."""


def study_cohort(
    plans: Mapping[str, Sequence[Plan]], failures: Mapping[str, str] = MappingProxyType({})
) -> Cohort:
    """The cohort's tables from each case's plans; `failures` says why other cases have none.

    A plan whose search was cancelled is left out. Columns are compared within a beam count.
    """
    usable = {
        case: {_key(plan): plan for plan in own if plan.search_stop is not SearchStop.CANCELLED}
        for case, own in plans.items()
    }
    usable = {case: own for case, own in usable.items() if own}
    order = list(STRATEGY_TITLES)
    keys = sorted(
        {key for own in usable.values() for key in own},
        key=lambda key: (key[1], order.index(key[0])),
    )
    pairs = [(b, a) for a, b in combinations(range(len(keys)), 2) if keys[a][1] == keys[b][1]]
    places = [[keys.index(key) for key in own] for own in usable.values()]
    tables = zip(*(plan_tables(list(own.values())) for own in usable.values()), strict=True)
    left_out = {case: "It has no finished plan." for case in plans if case not in usable}
    return Cohort(
        cases=tuple(usable),
        columns=plan_titles(keys),
        strategies=tuple(strategy for strategy, _ in keys),
        tables=tuple(pool(of_cases, places, len(keys), pairs) for of_cases in tables),
        notes=(
            *(f"{case} is left out. {why}" for case, why in (left_out | dict(failures)).items()),
            *_plan_notes(usable, keys),
            *cohort_notes([list(own.values()) for own in usable.values()], has_pairs=bool(pairs)),
        ),
    )


def _key(plan: Plan) -> _Key:
    return plan.strategy, len(plan.gantry_deg)


def pool(
    tables: Sequence[Table], places: list[list[int]], width: int, pairs: list[tuple[int, int]]
) -> CohortTable:
    """One table of every case as one; `places` gives each case's columns in the cohort's."""
    # The fullest table sets the order, so that a structure which some lack keeps its place.
    fullest_first = sorted(tables, key=lambda table: -len(table.rows))
    kinds = {row.label: row for table in fullest_first for row in table.rows}
    rows = []
    for kind in kinds.values():
        if kind.pooling is not Pooling.OMIT:
            values = tuple(
                _spread(table.rows, kind.label, own, width)
                for table, own in zip(tables, places, strict=True)
            )
            shown = {row.shown for table in tables for row in table.rows if row.label == kind.label}
            page_label = kind.page_label if len(shown) == 1 else ""
            rows.append(replace(_cohort_row(kind, values, pairs), page_label=page_label))
    notes = dict.fromkeys(note for table in tables for note in table.notes)
    return CohortTable(tables[0].title, tuple(rows), tuple(notes))


def _spread(rows: Sequence[Row], label: str, places: list[int], width: int) -> _Values:
    found = {
        place: value
        for row in rows
        if row.label == label
        for place, value in zip(places, row.values, strict=True)
    }
    return tuple(found.get(column) for column in range(width))


def _cohort_row(kind: Row, values: tuple[_Values, ...], pairs: list[tuple[int, int]]) -> CohortRow:
    if kind.pooling is Pooling.LIST:
        return CohortRow(kind.label, kind.unit, kind.decimals, values, (), ())
    columns = ([v for v in column if v is not None] for column in zip(*values, strict=True))
    means = tuple(Mean(fmean(column) if column else None, len(column)) for column in columns)
    differences = tuple(filter(None, (_difference(values, *pair) for pair in pairs)))
    return CohortRow(kind.label, kind.unit, kind.decimals, values, means, differences)


def _difference(values: tuple[_Values, ...], column: int, baseline: int) -> Difference | None:
    paired = ((case[column], case[baseline]) for case in values)
    # Rounded, so that the test sees equal differences as ties, and equal values as no difference.
    changes = [round(a - b, 9) for a, b in paired if a is not None and b is not None]
    if not changes:
        return None
    count, mean = len(changes), fmean(changes)
    if count == 1:
        return Difference(column, baseline, count, mean, None, None)
    half = float(stats.t.ppf((1 + CONFIDENCE) / 2, count - 1)) * stdev(changes) / sqrt(count)
    p_value = float(stats.wilcoxon(changes).pvalue) if any(changes) else None
    return Difference(column, baseline, count, mean, (mean - half, mean + half), p_value)


def _plan_notes(usable: dict[str, dict[_Key, Plan]], keys: list[_Key]) -> Iterator[str]:
    for key, title in zip(keys, plan_titles(keys), strict=True):
        cases: dict[str, list[str]] = {}
        for case, own in usable.items():
            for remark in _remarks(own.get(key)):
                cases.setdefault(remark, []).append(case)
        for remark, names in cases.items():
            yield f"{title}: {remark} for {listing(names)}."


def _remarks(plan: Plan | None) -> Iterator[str]:
    if plan is None:
        yield "no finished plan, and so no share in the means,"
        return
    if plan.search_stop is SearchStop.TIME_LIMIT:
        yield "stopped by the time limit, so that a repeat may differ,"
    if plan.solver_stop is not SolverStop.CONVERGED:
        yield "the fluence did not converge"
    if plan.robust is None:
        yield "no check on other beamlet grids"
    elif plan.strategy != "equispaced" and not plan.robust.is_clear_gain:
        yield "no clear gain over equispaced beams"


def cohort_notes(usable: Sequence[Sequence[Plan]], *, has_pairs: bool) -> Iterator[str]:
    prescriptions: dict[str | None, set[float]] = {}
    for plan in (plan for own in usable for plan in own):
        for dose in plan.assessment.structures:
            if dose.prescription_gy:
                prescriptions.setdefault(dose.region, set()).add(dose.prescription_gy)
    for region, doses_gy in prescriptions.items():
        if len(doses_gy) > 1:
            levels = listing(f"{dose_gy:g}" for dose_gy in sorted(doses_gy))
            yield f"{region} has prescriptions of {levels} Gy, which its means mix."
    if usable and not has_pairs:
        yield "No two strategies share a beam count, so there are no paired differences."
    elif 0 < len(usable) < _FEWEST_FOR_SIGNIFICANCE:
        yield f"With {counted(len(usable), 'patient')}, no Wilcoxon test can reach p < 0.05."
