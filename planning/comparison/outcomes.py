"""What a run came to, for lists. It takes the plans' outlines, and no DVH or dose."""

from dataclasses import dataclass

from django.db.models import Prefetch

from optimizer.analysis.recommendation.tradeoff import tradeoff
from optimizer.analysis.verdict import Verdict, equispaced_peer
from optimizer.analysis.what_if import judge_edit
from optimizer.model.plan import Plan as PlanValue
from optimizer.wording import listing
from planning.comparison.selection import objective_differences
from planning.models import Plan, Run

RELATED = (
    "patient",
    "plans",
    "origin__patient",
    "origin__plans",
    Prefetch("edited_from", Plan.objects.select_related("run__patient")),
)
"""What to fetch ahead, for many runs."""


@dataclass(frozen=True)
class Outcome:
    headline: str
    is_clear_gain: bool = False
    about: Plan | None = None
    """The plan that it speaks for."""
    evidence: tuple[str, ...] = ()


def outcome_of(run: Run) -> Outcome | None:
    """None while the run has none."""
    rows = list(run.plans.all())
    if old := run.edited_from:
        if run.is_pending or not rows:
            return None
        verdict = what_if_verdict(old, rows[0])
        evidence = () if objective_differences([old, rows[0]]) else _sides(old.outline, rows[0])
        return Outcome(verdict.headline, verdict.is_clear_gain, rows[0], evidence)
    if advice := run.recommendation:
        cost = tuple(filter(None, [advice.organ_cost]))
        return Outcome(
            advice.headline, advice.is_clear_gain, run.aim_rows[advice.recommended], cost
        )
    if run.is_pending or not (found := run.verdict):
        return None
    even = equispaced_peer(run.outlines, found.best) if found.best else None
    if not (found.is_clear_gain and even):
        return Outcome(found.headline, found.is_clear_gain)
    best = next(row for row in rows if run.for_pages(row.outline) == found.best)
    # A run that resumed after an update may hold doses of two models.
    is_one_model = even.dose_model == best.outline.dose_model
    return Outcome(found.headline, True, best, _sides(even, best) if is_one_model else ())


def what_if_verdict(old: Plan, new: Plan) -> Verdict:
    if differences := objective_differences([old, new]):
        return Verdict(f"No verdict: the new plan differs from the old in {listing(differences)}.")
    return judge_edit(old.outline, new.outline, new.run.settings.constraints)


def _sides(old: PlanValue, new: Plan) -> tuple[str, ...]:
    found = tradeoff(old, new.outline, new.run.outside)
    return found.gain, found.organ_cost
