"""The two entries that a verdict is about, and what the second gains and costs in Gy."""

from collections.abc import Sequence
from dataclasses import dataclass

from optimizer.analysis.cohort_grids import TextGrid
from optimizer.analysis.recommendation.grids import SHIFTS_MEANING, changes_grid
from optimizer.analysis.recommendation.tradeoff import Tradeoff, tradeoff
from planning.comparison.entries import Entry
from planning.comparison.selection import objective_differences
from planning.models import Plan
from planning.storage.cached import increase_of


@dataclass(frozen=True)
class Balance:
    old: Entry
    new: Entry
    tradeoff: Tradeoff

    @property
    def organs(self) -> TextGrid:
        return changes_grid(self.tradeoff.organs, self.old.title, self.new.title)

    @property
    def organ_note(self) -> str:
        if self.tradeoff.targets:
            return (
                "These two plans were not held to the same coverage, and their doses are those of "
                "one beamlet grid. A recommendation holds the coverage, and checks each gain."
            )
        return SHIFTS_MEANING


def balance_of(
    entries: Sequence[Entry], best: Entry | None, what_if: tuple[Plan, Plan] | None
) -> Balance | None:
    """A what-if against its old plan; else the best against as many equispaced beams.

    None where the other plan is not among the entries, or was made on another objective.
    """
    plans = {entry.row: entry for entry in entries if isinstance(entry.row, Plan)}
    pairs = [what_if] if what_if else []
    if not what_if and best and isinstance(chosen := best.row, Plan):
        evens = (row for row in plans if row.strategy == "equispaced")
        pairs = [(row, chosen) for row in evens if row.beam_count == chosen.beam_count]
    for old, new in pairs:
        before, after = plans[old].plan, plans[new].plan
        if before and after and not objective_differences([old, new]):
            found = tradeoff(before, after, new.run.outside, increase_of(old, new))
            return Balance(plans[old], plans[new], found)
    return None
