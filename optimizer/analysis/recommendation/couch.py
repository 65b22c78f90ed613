"""What turning the couch adds to searched coplanar beams, and whether that is worth a move."""

from collections.abc import Iterator

from optimizer.analysis.recommendation.findings import Contrast, CouchGain
from optimizer.analysis.recommendation.organs import sparing_of
from optimizer.analysis.recommendation.rules import contrast, spared
from optimizer.model.constraints import Constraints
from optimizer.model.plan import Plan
from optimizer.model.settings import STRATEGY_TITLES
from optimizer.wording import listing

_MOST_NAMED = 3


def couch_gain(
    coplanar: Plan, plan: Plan, places: tuple[int, int], constraints: Constraints
) -> CouchGain:
    """`places` are those of the two plans. The rule is that of any other gain."""
    found = contrast(coplanar, plan, places[1], STRATEGY_TITLES[plan.strategy], constraints)
    return CouchGain(places[1], places[0], found, " ".join(_sentences(coplanar, plan, found)))


def _sentences(coplanar: Plan, plan: Plan, found: Contrast) -> Iterator[str]:
    if plan.directions == coplanar.directions:
        cut_short = " before it was stopped" * plan.search_stop.is_unfinished
        yield f"The search found nothing to gain by turning the couch{cut_short}."
        yield from _room(plan)
        return
    other = (
        f"the {STRATEGY_TITLES[coplanar.strategy]} plan’s {'coplanar ' * coplanar.is_coplanar}beams"
    )
    if not found.is_clear_gain:
        reasons = "; ".join(found.breaches or found.doubts)
        yield f"Turning the couch is no clear gain over {other}: {reasons}."
        yield from _room(plan)
        return
    organs = sorted(spared(found.organs), key=lambda organ: organ.change_gy)
    stated = (
        f"{o.label} {-o.shown_change_gy:.1f} Gy less ({o.shifts.gain_gy:.1f} on shifted grids)"
        for o in organs
    )
    yield f"Turning the couch adds this over {other}: {listing(stated, most=_MOST_NAMED)}."
    old_cc, new_cc = (sparing_of(each).half_dose_cc for each in (coplanar, plan))
    if old_cc and new_cc:
        yield f"The 50 % isodose goes from {old_cc:.0f} to {new_cc:.0f} cc."


def _room(plan: Plan) -> Iterator[str]:
    turned = [d for d in plan.direction_map.directions if d.couch_deg] if plan.direction_map else []
    if turned:
        count = sum(not (each.reason or each.is_forbidden) for each in turned)
        yield f"Of {len(turned)} directions out of the plane, {count or 'none'} could be used."
