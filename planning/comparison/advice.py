"""A recommendation's whole verdict, as the pages, the report, the API and a study take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from optimizer.analysis.cohort_grids import TextGrid
from optimizer.analysis.recommendation import grids
from optimizer.analysis.recommendation.findings import Recommendation
from optimizer.model.assessment import Assessment
from optimizer.model.direction import Directions
from optimizer.model.settings import SEARCHES
from planning.models import Plan, Run
from planning.storage.cached import increase_of


@dataclass(frozen=True)
class Advice:
    run: Run
    """The recommendation that set the aim."""
    rows: Sequence[Plan]
    """The verdict's places refer to these."""
    verdict: Recommendation
    stored: Mapping[str, Assessment] = field(default_factory=dict)
    """The doses that came with the patient, by their titles."""

    @property
    def baseline(self) -> Plan:
        return self.rows[self.verdict.baseline]

    @property
    def recommended(self) -> Plan:
        return self.rows[self.verdict.recommended]

    @property
    def rivals(self) -> list[Plan]:
        """The best first."""
        return [self.rows[rival.plan] for rival in self.verdict.rivals]

    @property
    def is_kept(self) -> bool:
        return self.verdict.recommended == self.verdict.baseline

    @property
    def directions(self) -> Directions:
        """The angles to take; none where there are none, or nothing was judged."""
        angles = self.recommended.value.directions
        is_checked = any(rival.shifts.changes_gy for rival in self.verdict.rivals)
        return angles if is_checked and not self.run.settings.constraints.violation(angles) else ()

    @property
    def unreached(self) -> tuple[str, ...]:
        intent = self.run.shared_intent
        return intent.aim.unreached if intent and intent.aim else ()

    def title(self, row: Plan) -> str:
        is_chosen = row == self.recommended and row.strategy in SEARCHES
        return "Recommended" if is_chosen else row.title

    @property
    def organs(self) -> TextGrid:
        grid = grids.organs_grid(self.verdict, self.stored)
        header = [grid.header[0], self.baseline.title, *grid.header[2:]]
        if self.rivals:
            other = self.rivals[0] if self.is_kept else self.recommended
            header[2] = self.title(other) + " (not recommended)" * self.is_kept
        return replace(grid, header=tuple(header))

    @property
    def organ_notes(self) -> list[str]:
        notes = {grids.SHIFTS_MEANING: self.rivals, grids.STORED_DOSE_NOTE: self.stored}
        return [note for note, is_needed in notes.items() if is_needed]

    @property
    def complications(self) -> TextGrid:
        grid = grids.complications_grid(self.verdict)
        header = grid.header[0], self.baseline.title, self.title(self.recommended)
        return replace(grid, header=header[: len(grid.header)])

    @property
    def complication_notes(self) -> tuple[str, ...]:
        return grids.complication_notes(self.verdict.complications)


def advise(run: Run, rows: Sequence[Plan]) -> Advice | None:
    """`rows` are the run's whole plans, and then any what-if plans on its aim."""
    plans = [row.value for row in rows]
    if (verdict := run.recommend(plans)) is None:
        return None
    if verdict.recommended != verdict.baseline:
        increase = increase_of(rows[verdict.baseline], rows[verdict.recommended])
        worded = run.recommend(plans, chosen=plans[verdict.recommended]) or verdict
        verdict = replace(worded, largest_increase=increase)
    return Advice(run, rows, verdict)


def advise_run(run: Run) -> Advice | None:
    """A what-if run's plan is judged with those of its origin."""
    if not run.settings.recommend or (run.origin and not run.has_judged_plans):
        return None
    earlier = run.origin.plans.defer(None) if run.origin else ()
    return advise(run.origin or run, [*earlier, *run.plans.defer(None)])
