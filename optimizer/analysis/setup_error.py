"""Several plans' set-up errors side by side, in words for a terminal, a page or a PDF."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from optimizer.analysis.scorecard import Score, limit_text, metric_text
from optimizer.analysis.shown import as_shown
from optimizer.model.assessment import GoalOutcome
from optimizer.model.dose_model import DoseModel
from optimizer.model.setup_error import SHIFT_MM, SetupError, ShiftedGoal
from optimizer.wording import counted, listing

METHOD = (
    f"The patient is shifted by {SHIFT_MM:g} mm in each of six directions while the plan stays "
    "as it is, and the dose is computed anew. Each shift is taken to last the whole course; "
    "rotations and changes of shape are not tried."
)
WHY_NO_PTV = (
    "A PTV is not judged so: it is the CTV with a margin for this very error, so shifting it would "
    "count the error twice. The CTV inside it is held to the PTV’s goals."
)
OTHER_ORGANS = "Other organs, for information"


@dataclass(frozen=True)
class WorstCase:
    goal: ShiftedGoal
    score: Score
    """Of the worst position."""
    nominal: Score
    direction: str
    """Empty where no shift is worse than none."""

    @property
    def detail(self) -> str:
        if not self.direction:
            return "no shift is worse"
        return f"shifted {self.direction}; {self.nominal.value_text} unshifted"

    @property
    def text(self) -> str:
        word = f"{self.score.word}: " * self.goal.is_judged
        return f"{word}{self.score.value_text} ({self.detail})"


@dataclass(frozen=True)
class WorstRow:
    cases: tuple[WorstCase | None, ...]
    """One for each plan; None where it was made for other goals."""

    @property
    def goal(self) -> ShiftedGoal:
        return next(case.goal for case in self.cases if case)

    @property
    def structure(self) -> str:
        return self.goal.nominal.structure

    @property
    def limit_text(self) -> str:
        text = limit_text(self.goal.nominal)
        return f"{text}, as for {self.goal.ptv}" if self.goal.ptv else text


def worst_cases(found: SetupError) -> list[WorstCase]:
    return [
        WorstCase(
            goal,
            Score(as_shown(goal.worst, found.outside), None),
            Score(as_shown(goal.nominal, found.outside), None),
            "" if goal.worst_shift is None else found.shifts[goal.worst_shift].direction,
        )
        for goal in found.goals
    ]


def worst_rows(checks: Mapping[str, SetupError]) -> list[WorstRow]:
    """`checks` are by the plans' titles. The judged goals come first."""

    def key(goal: ShiftedGoal) -> tuple[object, ...]:
        own = goal.nominal
        return own.structure, own.metric, own.relation, own.limit, goal.ptv, goal.is_judged

    columns = [{key(case.goal): case for case in worst_cases(each)} for each in checks.values()]
    keys = dict.fromkeys(each for column in columns for each in column)
    rows = (WorstRow(tuple(column.get(each) for column in columns)) for each in keys)
    return sorted(rows, key=lambda row: not row.goal.is_judged)


def summary(found: SetupError) -> str:
    """What the shifts come to, for after the plan's title."""
    cases = [case for case in worst_cases(found) if case.goal.is_judged]
    if not cases:
        return "no CTV or serial organ has a goal, so nothing is judged."

    def named(chosen: Iterator[WorstCase]) -> str:
        return listing(f"{c.goal.nominal.structure} {metric_text(c.goal.nominal)}" for c in chosen)

    missed = [case for case in cases if not case.score.result.passed]
    known = [case for case in missed if case.score.result.outcome is not GoalOutcome.UNKNOWN]
    parts = {
        "Missed only when shifted": named(c for c in known if not _is_missed(c.nominal)),
        "Missed unshifted too": named(c for c in known if _is_missed(c.nominal)),
        "Not known": named(case for case in missed if case not in known),
    }
    tally = f"{len(cases) - len(missed)} of {counted(len(cases), 'goal')} met at every shift."
    return " ".join([tally, *(f"{what}: {names}." for what, names in parts.items() if names)])


def _is_missed(score: Score) -> bool:
    return score.result.outcome in (GoalOutcome.FAIL, GoalOutcome.TOLERATED)


def notes(checks: Mapping[str, SetupError], planned_by: Mapping[str, DoseModel]) -> list[str]:
    """Both are by the plans' titles."""
    found = [note for each in checks.values() for note in each.notes]
    found += [f"{why}." for each in checks.values() for why in each.outside.values()]
    found += [
        f"{title} was planned with the {planned_by[title].description}. Its doses here, the "
        f"unshifted one too, are by the {each.dose_model.description}, so they differ from its "
        "stored dose."
        for title, each in checks.items()
        if each.dose_model != planned_by[title]
    ]
    return list(dict.fromkeys(found))


def setup_error_json(found: SetupError, planned_by: DoseModel) -> dict[str, Any]:
    """For commands and the API."""
    return {
        "dose_model": found.dose_model,
        "shifts": [vars(shift) for shift in found.shifts],
        "goals": [_goal_json(case) for case in worst_cases(found)],
        "bands": [vars(band) for band in found.bands],
        "notes": notes({"This plan": found}, {"This plan": planned_by}),
    }


def _goal_json(case: WorstCase) -> dict[str, Any]:
    goal, own = case.goal, case.goal.nominal
    return {
        "structure": own.structure,
        "metric": own.metric,
        "relation": own.relation,
        "limit": own.limit,
        "ptv": goal.ptv,
        "nominal": own.value,
        "shifted": [each.value for each in goal.shifted],
        "worst": goal.worst.value,
        "worst_direction": case.direction or None,
        "outcome": case.score.result.outcome if goal.is_judged else None,
    }
