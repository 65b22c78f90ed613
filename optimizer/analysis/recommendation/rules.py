"""When one plan is clearly better than another. Searched, manual and what-if plans alike."""

from collections.abc import Container, Iterator, Sequence

from optimizer.analysis.recommendation.findings import (
    MAX,
    NOTICEABLE_GY,
    Contrast,
    OrganChange,
    Shifts,
)
from optimizer.analysis.recommendation.organs import organ_changes, paired, sparing_of
from optimizer.analysis.verdict import distrust
from optimizer.model.aim import is_better_coverage
from optimizer.model.constraints import Constraints
from optimizer.model.plan import Plan
from optimizer.wording import listing

_BORNE_OUT_SHARE = 0.75


def contrast(
    baseline: Plan,
    plan: Plan,
    place: int,
    title: str,
    constraints: Constraints,
    outside: Container[str],
) -> Contrast:
    old, new = sparing_of(baseline), sparing_of(plan)
    organs = organ_changes(baseline, plan, outside)
    shifts = paired(old.shifts_gy, new.shifts_gy, old, new)
    breaches = list(aim_breaches(baseline, plan))
    if violation := constraints.violation(plan.directions):
        breaches.append(f"it breaks a constraint ({violation})")
    if plan.objections:
        breaches.append(f"it is not to be trusted ({distrust(plan)})")
    change_gy = plan.fmo_value - baseline.fmo_value
    doubts = tuple(_doubts(change_gy, shifts, organs))
    return Contrast(place, title, organs, change_gy, shifts, tuple(breaches), doubts)


def aim_breaches(baseline: Plan, plan: Plan) -> Iterator[str]:
    """Clauses on why the two plans' organ doses do not compare."""
    own = sparing_of(plan)
    if misses := coverage_text(baseline, plan, is_better=False):
        yield f"its coverage is not the same ({misses})"
    if own.unheld:
        yield f"it does not keep to the aim ({'; '.join(own.unheld)})"
    met = {(g.structure, g.metric, g.relation, g.limit) for g in plan.assessment.goals if g.passed}
    lost = [
        f"{g.structure} {g.metric}"
        for g in baseline.assessment.goals
        if g.passed and (g.structure, g.metric, g.relation, g.limit) not in met
    ]
    if lost:
        yield f"it fails what the baseline meets ({listing(lost)})"


def coverage_text(baseline: Plan, plan: Plan, *, is_better: bool) -> str:
    """Where the plan's coverage is not the baseline's, for better or else; empty for nowhere."""
    stated = (
        f"{structure} {metric.removesuffix('[Gy]')} {abs(gy):.2f} Gy "
        f"{'higher' if gy > 0 else 'lower'}"
        for structure, metric, gy in sparing_of(plan).coverage_misses(sparing_of(baseline))
        if is_better_coverage(metric, gy) == is_better
    )
    return listing(stated, most=4)


def spared(organs: Sequence[OrganChange]) -> list[OrganChange]:
    """Those whose mean or gEUD is noticeably lower, both in the plan and over the shifts."""
    return [
        organ
        for organ in organs
        if organ.metric != MAX
        and organ.shifts.is_clear_gain
        and min(-organ.change_gy, organ.shifts.gain_gy or 0) >= NOTICEABLE_GY
    ]


def is_borne_out(organ: OrganChange) -> bool:
    """Whether the shifts keep most of the plan's own gain, so that it may be the headline."""
    return (organ.shifts.gain_gy or 0) >= _BORNE_OUT_SHARE * -organ.change_gy


def _doubts(change_gy: float, shifts: Shifts, organs: Sequence[OrganChange]) -> Iterator[str]:
    if shifts.gain_gy is None:
        yield "it was not checked on shifted beamlet grids"
    elif change_gy >= 0:
        yield "it gives the organs no less dose on the whole"
    elif not shifts.is_clear_gain:
        unheld = shifts.held.count(False)
        lost = f"; at {unheld} of {len(shifts.held)} the plans did not compare" if unheld else ""
        yield (
            f"its gain does not hold on shifted beamlet grids ({shifts.gain_gy:z.2f} Gy on the "
            f"whole, with a standard error of {shifts.standard_error_gy or 0:.2f} Gy{lost})"
        )
    elif not spared(organs):
        yield f"it spares no organ a reliable {NOTICEABLE_GY:g} Gy"
