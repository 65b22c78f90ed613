"""Each plan or reference dose of a comparison, with a title and a line that no other has."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from optimizer.analysis.scorecard import misses
from optimizer.analysis.verdict import caveats
from optimizer.figures.style import distinct_lines
from optimizer.model import plan as model
from optimizer.model.assessment import Assessment
from optimizer.model.protocol import Intent
from optimizer.model.settings import STRATEGY_TITLES
from optimizer.model.strategies import Line
from optimizer.wording import counted, listing
from planning.comparison.advice import Advice
from planning.comparison.selection import Selection, key_of, query_of
from planning.models import Plan, ReferenceDose
from planning.storage.cached import DoseRow, assessment_of


@dataclass(frozen=True, eq=False)
class Entry:
    row: DoseRow
    title: str
    line: Line
    assessment: Assessment
    """By the comparison's goals, which need not be those that a plan was made for."""

    @property
    def key(self) -> str:
        return key_of(self.row)

    @property
    def query(self) -> str:
        return query_of(self.row)

    @cached_property
    def plan(self) -> model.Plan | None:
        """None for a reference dose."""
        if isinstance(self.row, Plan):
            return replace(self.row.value, assessment=self.assessment)
        return None

    @property
    def misses(self) -> list[tuple[str, int]]:
        return misses(self.assessment)

    @property
    def uncovered_note(self) -> str:
        """For under the DVHs; empty where the dose is known in every structure."""
        names = [dose.structure for dose in self.assessment.structures if dose.uncovered_pct]
        return (
            f"{self.title} does not cover all of {listing(names)}. The rest counts as 0 Gy, so "
            "the true curve may lie higher."
        ) * bool(names)

    @property
    def caveats(self) -> list[str]:
        if isinstance(self.row, Plan):
            return caveats(self.row.value, self.row.run.settings.constraints)
        return []


def entries_of(
    selection: Selection,
    intent: Intent,
    usual_count: int,
    advice: Advice | None,
    *,
    names_strategies: bool,
) -> list[Entry]:
    strategies = [row.strategy if isinstance(row, Plan) else None for row in selection.rows]
    titles = _titles(selection, usual_count, advice, names_strategies)
    parts = zip(selection.rows, titles, distinct_lines(strategies), strict=True)
    return [
        Entry(row, title, line, _assessment(selection, row, intent)) for row, title, line in parts
    ]


def judges_alike(first: Intent, second: Intent) -> bool:
    """Whether they give any dose the same assessment; their weights may differ."""

    def basis(intent: Intent) -> tuple[object, ...]:
        regions = [(r.name, r.role, r.prescription_gy) for r in intent.protocol.regions]
        return regions, intent.protocol.goals, intent.structure_names, intent.derived

    return basis(first) == basis(second)


def _assessment(selection: Selection, row: DoseRow, intent: Intent) -> Assessment:
    if isinstance(row, Plan) and judges_alike(row.run.intent, intent):
        return row.value.assessment
    return assessment_of(selection.patient, row, intent)


def _titles(
    selection: Selection, usual_count: int, advice: Advice | None, names_strategies: bool
) -> list[str]:
    has_several_runs = len(selection.runs) > 1
    strategies = Counter((row.run_id, row.strategy) for row in selection.plan_rows)
    titles = []
    for row in selection.plan_rows:
        title = advice.title(row) if advice else row.title
        title = STRATEGY_TITLES[row.strategy] if names_strategies else title
        names_count = row.beam_count != usual_count or strategies[row.run_id, row.strategy] > 1
        details = [counted(row.beam_count, "beam")] * (names_count and title != row.long_title)
        is_own = advice is not None and row.run == advice.run
        details += [f"run {row.run_id}"] * (has_several_runs and not is_own)
        titles.append(title + (f" ({', '.join(details)})" * bool(details)))
    return titles + dose_titles(selection.dose_rows)


def dose_titles(rows: list[ReferenceDose]) -> list[str]:
    names = Counter(row.name for row in rows)
    return [row.name + f" (dose {row.pk})" * (names[row.name] > 1) for row in rows]
