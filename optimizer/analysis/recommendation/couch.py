"""What turning the couch adds to searched coplanar beams, and whether that is worth a move."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from optimizer.analysis.recommendation.findings import (
    NOTICEABLE_GY,
    Contrast,
    CouchGain,
    largest_changes,
)
from optimizer.analysis.recommendation.organs import sparing_of
from optimizer.analysis.recommendation.rules import spared
from optimizer.model.plan import Plan
from optimizer.model.settings import SEARCHES
from optimizer.wording import listing

_MOST_NAMED = 3
_SMALLER_SHARE = 0.95
"""A clearly smaller 50 % isodose is at most this share of the coplanar beams'."""
_NO_MORE_GY = NOTICEABLE_GY / 2
"""What the organs may pay for that, on the whole."""


def couch_gain(plans: Sequence[Plan], other: int, found: Contrast) -> CouchGain:
    """`found` is against the plan at `other`. A gain is as any other, or a smaller 50 % isodose."""
    coplanar, plan = plans[other], plans[found.plan]
    if _is_more_compact(coplanar, plan, found):
        found = replace(found, doubts=())
    return CouchGain(found.plan, other, found, " ".join(_sentences(coplanar, plan, found)))


def _is_more_compact(coplanar: Plan, plan: Plan, found: Contrast) -> bool:
    """At every shift, and than the coplanar beams on either aim."""
    old, new = sparing_of(coplanar), sparing_of(plan)
    if not (old.half_dose_cc and new.half_dose_cc and (own := new.compactness) and own.coplanar_cc):
        return False
    most_cc = _SMALLER_SHARE * min(old.half_dose_cc, own.coplanar_cc)
    gain_gy = found.shifts.gain_gy
    return (
        max((new.half_dose_cc, *own.shifts_cc)) <= most_cc
        and 2 * sum(found.shifts.held) > len(found.shifts.held)
        and gain_gy is not None
        and max(found.change_gy, -gain_gy) <= _NO_MORE_GY
    )


def _sentences(coplanar: Plan, plan: Plan, found: Contrast) -> Iterator[str]:
    if plan.directions == coplanar.directions:
        cut_short = " before it was stopped" * plan.search_stop.is_unfinished
        yield f"The search found nothing to gain by turning the couch{cut_short}."
        yield from _room(plan)
        return
    other = "the searched coplanar plan" if coplanar.strategy in SEARCHES else "the baseline"
    if not found.is_clear_gain:
        reasons = "; ".join(found.breaches or found.doubts)
        yield f"Turning the couch is no clear gain over {other}: {reasons}."
        yield from _isodose(coplanar, plan)
        yield from _room(plan)
        return
    stated = [
        f"{o.label} {-o.shown_change_gy:.1f} Gy less ({o.shifts.gain_gy:.1f} on shifted grids)"
        for o in sorted(spared(found.organs), key=lambda organ: organ.change_gy)
    ]
    if _is_more_compact(coplanar, plan, found):
        stated.insert(0, "a smaller 50 % isodose")
    yield f"Over {other}, turning the couch adds: {listing(stated, most=_MOST_NAMED)}."
    yield from _isodose(coplanar, plan)
    if cost := largest_changes(found.organs, 1):
        yield f"The cost against that plan: {cost}."


def _isodose(coplanar: Plan, plan: Plan) -> Iterator[str]:
    old_cc, new = sparing_of(coplanar).half_dose_cc, sparing_of(plan)
    if not (old_cc and new.half_dose_cc):
        return
    text = f"The 50 % isodose goes from {old_cc:.0f} to {new.half_dose_cc:.0f} cc"
    if not new.compactness:
        yield f"{text}."
    elif new.compactness.coplanar_cc:
        yield (
            f"{text}. The non-coplanar plan was asked to draw it in; asked the same, the coplanar "
            f"beams reach {new.compactness.coplanar_cc:.0f} cc."
        )


def _room(plan: Plan) -> Iterator[str]:
    turned = [d for d in plan.direction_map.directions if d.couch_deg] if plan.direction_map else []
    if turned:
        count = sum(not (each.reason or each.is_forbidden) for each in turned)
        yield f"Of {len(turned)} directions out of the plane, {count or 'none'} could be used."
