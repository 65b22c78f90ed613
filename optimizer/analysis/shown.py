"""Goals as people are shown them: none is called met beside a warning that its dose is not known.

Records and JSON keep the outcome that was computed, as programs rely on it. Tables for
programs give the doubt as the goal's explanation.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from optimizer.analysis.assess import uncovered_sentence
from optimizer.anatomy.body import outside_pct
from optimizer.model.assessment import Assessment, GoalResult
from optimizer.model.protocol import Intent, Role
from optimizer.wording import listing

Outside = Mapping[str, str]
"""For each organ whose dose is unreliable, why: a sentence without its full stop."""


@dataclass(frozen=True)
class Unreliable(GoalResult):
    """Its value may be too high or too low, where that of any other unknown goal is a bound."""


def outside_organs(intent: Intent, case_warnings: Iterable[str]) -> dict[str, str]:
    """The organs that lie partly outside the scanned patient, or are made of one that does."""
    shares_pct = outside_pct(case_warnings)
    parts = {each.name: each.recipe.union for each in intent.derived}
    found = {}
    for region in intent.protocol.regions:
        name = intent.structure_names[region.name]
        shares = [
            f"{shares_pct[n]} % of {n}" for n in (name, *parts.get(name, ())) if n in shares_pct
        ]
        if shares and region.role is not Role.TARGET:
            found[name] = (
                f"The dose is unreliable in {listing(shares)}, outside the scanned patient"
            )
    return found


def as_shown(goal: GoalResult, outside: Outside) -> GoalResult:
    """A failure stays one, and so does a lower limit that the known part meets by itself."""
    if not (goal.passed or goal.tolerated):
        return goal
    unknown = replace(goal, passed=False, tolerated=False, is_known=False)
    if goal.uncovered_pct and goal.relation == "<=":
        gap = uncovered_sentence(goal.structure, goal.uncovered_pct)
        note = f"{gap}, so the goal is not confirmed, though the known part is within it."
        return replace(unknown, explanation=note)
    if goal.structure in outside:
        note = f"{outside[goal.structure]}, so the goal cannot be judged."
        return Unreliable(**vars(replace(unknown, explanation=note)))
    return goal


def with_goals_as_shown(assessment: Assessment, outside: Outside) -> Assessment:
    return replace(assessment, goals=tuple(as_shown(goal, outside) for goal in assessment.goals))


def with_doubts_explained(assessment: Assessment, outside: Outside) -> Assessment:
    goals = (replace(g, explanation=as_shown(g, outside).explanation) for g in assessment.goals)
    return replace(assessment, goals=tuple(goals))
