"""Which plan to take, and what the patient gains by it, in a clinician's words."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace

from optimizer.analysis.recommendation.complications import complications
from optimizer.analysis.recommendation.couch import couch_gain
from optimizer.analysis.recommendation.findings import (
    MEAN,
    Contrast,
    CouchGain,
    MoreBeams,
    OrganChange,
    Recommendation,
    capitalized,
)
from optimizer.analysis.recommendation.organs import organ_changes, reported_organs, sparing_of
from optimizer.analysis.recommendation.rules import (
    aim_breaches,
    contrast,
    coverage_text,
    is_borne_out,
    spared,
)
from optimizer.model.constraints import Constraints
from optimizer.model.plan import Plan, SearchStop, SolverStop
from optimizer.model.protocol import Role
from optimizer.model.settings import MORE_BEAM_COUNTS, SEARCHES, STRATEGY_TITLES
from optimizer.model.strategies import NONCOPLANAR
from optimizer.wording import listing

_NUMBERS = "one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
_BASELINES = ("equispaced", "clinic")
_PAPERS = ("iterative", "multistart")
_STOPS = {
    SearchStop.TIME_LIMIT: "The time limit stopped the search, so better angles may exist.",
    SearchStop.CANCELLED: "The search was cancelled, so better angles may exist.",
}
_MOST_NAMED = 3


def recommendation(
    plans: Sequence[Plan],
    constraints: Constraints,
    beam_count: int,
    fractions: int | None = None,
    *,
    outside: Container[str] = (),
    title_of: Callable[[Plan], str] = lambda plan: STRATEGY_TITLES[plan.strategy],
    is_cancelled: bool = False,
) -> Recommendation | None:
    """The verdict on plans of one aim; None until `beam_count` equispaced beams have a plan.

    Searched plans of another beam count, as in a sweep, are left aside. `outside` holds the organs
    that lie partly outside the scanned patient.
    """
    places = [place for place, plan in enumerate(plans) if plan.sparing]
    even = next((p for p in places if _is_equispaced(plans[p], beam_count)), None)
    if even is None:
        return None

    def against(baseline: int, place: int) -> Contrast:
        plan = plans[place]
        return contrast(plans[baseline], plan, place, title_of(plan), constraints, outside)

    clinics = [against(even, p) for p in places if plans[p].strategy == "clinic"]
    better = [each for each in clinics if _is_better_baseline(each, plans, even, constraints)]
    baseline = min(better, key=_rank).plan if better else even
    rivals = sorted(
        (against(baseline, p) for p in places if _is_rival(plans[p], beam_count)), key=_rank
    )
    couch = _couch(plans, rivals, baseline, against)
    if couch:
        rivals = _ranked_with(couch, rivals)
    violation = constraints.violation(plans[baseline].directions)
    trusted = (r for r in rivals if not plans[r.plan].objections)
    allowed = (r for r in trusted if not constraints.violation(plans[r.plan].directions))
    best = next((each for each in allowed if each.is_clear_gain or violation), None)
    old, new = plans[baseline], plans[best.plan if best else baseline]
    if best is None:
        headline, gains = _without_gain(old, rivals, violation, is_cancelled), []
    elif best.is_clear_gain:
        headline, *gains = _with_gain(old, new, best)
    else:
        headline = f"Take the {best.title} plan: {_beams(old)} break a constraint ({violation})."
        gains = [f"It is no clear gain over them: {_reasons(best)}."]
    told = _told_by(couch, best)
    notes = [
        *(_couch_notes(couch, plans) if couch else ()),
        *_unfinished([plans[each.plan] for each in rivals], is_cancelled),
        *(
            _passed_over(each, best)
            for each in rivals
            if each is not best and each.plan not in told
        ),
        *(_other_baseline(each, plans[even], plans[each.plan], old) for each in clinics),
    ]
    if violation and best and best.is_clear_gain:
        notes.append(f"{capitalized(_beams(old))} also break a constraint ({violation}).")
    if {old.solver_stop, new.solver_stop} != {SolverStop.CONVERGED}:
        notes.append("A fluence had not converged, so these doses are less certain than usual.")
    return Recommendation(
        baseline=baseline,
        recommended=best.plan if best else baseline,
        is_clear_gain=bool(best and best.is_clear_gain),
        headline=headline,
        gains=tuple(gains),
        notes=tuple(notes),
        organs=best.organs if best else organ_changes(old, old, outside),
        complications=tuple(
            c for c in complications(old, new, fractions) if c.structure not in outside
        ),
        rivals=tuple(rivals),
        more_beams=tuple(
            _more_beams(old, plans[place], place, outside)
            for place in places
            for count in MORE_BEAM_COUNTS
            if count > beam_count and _is_equispaced(plans[place], count)
        ),
        couch=couch,
    )


def _couch(
    plans: Sequence[Plan],
    rivals: Sequence[Contrast],
    baseline: int,
    against: Callable[[int, int], Contrast],
) -> CouchGain | None:
    """Against the best of the other searches; or the baseline, if none of them compares with it."""
    searched = [each for each in rivals if plans[each.plan].strategy in SEARCHES]
    own = next((each.plan for each in searched if plans[each.plan].strategy == NONCOPLANAR), None)
    if own is None:
        return None
    others = [each for each in searched if each.plan != own]
    same = (each.plan for each in others if plans[each.plan].directions == plans[own].directions)
    other = next(same, next((each.plan for each in others if not each.breaches), baseline))
    return couch_gain(plans, other, against(other, own))


def _ranked_with(couch: CouchGain, rivals: Sequence[Contrast]) -> list[Contrast]:
    """Whatever the couch's plan gains over the baseline, it must beat the coplanar one."""
    [own] = (each for each in rivals if each.plan == couch.plan)
    others = [each for each in rivals if each is not own]
    if not couch.contrast.is_clear_gain:
        doubts = own.doubts or ("it is not clearly better than the searched coplanar beams",)
        return [*others, replace(own, doubts=doubts)]
    if not own.is_clear_gain:
        return list(rivals)
    place = next(n for n, each in enumerate(rivals) if each.plan in (couch.plan, couch.coplanar))
    return [*others[:place], own, *others[place:]]


def _couch_notes(couch: CouchGain, plans: Sequence[Plan]) -> Iterator[str]:
    yield couch.text
    if any(plan.strategy in _PAPERS for plan in plans):
        yield "The paper’s two searches stay coplanar."


def _told_by(couch: CouchGain | None, best: Contrast | None) -> set[int]:
    """The plans whose fate the sentences on the couch explain."""
    if couch is None:
        return set()
    if not couch.contrast.is_clear_gain:
        return {couch.plan}
    return {couch.coplanar} if best and best.plan == couch.plan else set()


def _is_equispaced(plan: Plan, beam_count: int) -> bool:
    return plan.strategy == "equispaced" and len(plan.gantry_deg) == beam_count


def _is_rival(plan: Plan, beam_count: int) -> bool:
    if plan.strategy in SEARCHES:
        return len(plan.gantry_deg) == beam_count
    return plan.strategy not in _BASELINES


def _is_better_baseline(
    clinic: Contrast, plans: Sequence[Plan], even: int, constraints: Constraints
) -> bool:
    """Any lead will do: a new plan has to beat whichever the clinic could have for nothing."""
    is_needed = constraints.violation(plans[even].directions) is not None
    return not clinic.breaches and (is_needed or _gain_gy(clinic) > 0)


def _gain_gy(rival: Contrast) -> float:
    return -rival.change_gy if rival.shifts.gain_gy is None else rival.shifts.gain_gy


def _rank(rival: Contrast) -> tuple[bool, int, float]:
    return not rival.is_clear_gain, len(rival.breaches), -_gain_gy(rival)


def _count(plan: Plan) -> str:
    count = len(plan.gantry_deg)
    return _NUMBERS[count - 1] if count <= len(_NUMBERS) else str(count)


def _beams(plan: Plan) -> str:
    """A baseline, as within a sentence."""
    noun = "beam" if len(plan.gantry_deg) == 1 else "beams"
    if plan.strategy == "clinic":
        return f"the clinic’s {_count(plan)} {noun}"
    return f"{_count(plan)} equispaced {noun}"


def _reasons(rival: Contrast) -> str:
    return "; ".join(rival.breaches or rival.doubts)


def _without_gain(
    baseline: Plan, rivals: Sequence[Contrast], violation: str | None, is_cancelled: bool
) -> str:
    if violation:
        return (
            f"No plan to recommend: {_beams(baseline)} break a constraint ({violation}), "
            "and no other plan that can be trusted keeps the constraints."
        )
    if all(rival.shifts.gain_gy is None for rival in rivals):
        if is_cancelled or rivals:
            return "No verdict: the run was cancelled before any gain could be checked."
        return f"No new angles were tried against {_beams(baseline)}, so there is no gain to judge."
    kept = "the clinic’s angles" if baseline.strategy == "clinic" else "equispaced beams"
    return f"No clear gain: keep {kept}."


def _subject(organ: OrganChange) -> str:
    """A bare name stands for the mean dose, unless the organ is serial."""
    return organ.name if organ.is_chief and organ.is_whole else organ.label


def _foremost(baseline: Plan, organs: Sequence[OrganChange]) -> list[OrganChange]:
    """One metric of each, by gain. An organ that is judged by its hottest part alone comes last."""
    last = {
        organ.dose.structure
        for organ in reported_organs(baseline)
        if organ.is_capped or organ.dose.role is Role.BODY
    }
    ranked = sorted(organs, key=lambda o: (o.structure in last, o.metric != MEAN, o.change_gy))
    firsts: dict[str, OrganChange] = {}
    for organ in ranked:
        firsts.setdefault(organ.structure, organ)
    return list(firsts.values())


def _with_gain(baseline: Plan, plan: Plan, best: Contrast) -> Iterator[str]:
    ranked = _foremost(baseline, spared(best.organs))
    lead = next(filter(is_borne_out, ranked), ranked[0])
    subject = capitalized(_subject(lead))
    better = coverage_text(baseline, plan, is_better=True)
    than = f"less than with {_beams(baseline)}, at the same{' or better' * bool(better)} coverage."
    old_to_new = f"from {lead.baseline_gy:.1f} to {lead.recommended_gy:.1f} Gy"
    if is_borne_out(lead):
        yield f"{subject} {-lead.shown_change_gy:.1f} Gy {than}"
    else:
        yield f"{subject} about {lead.shifts.gain_gy:.1f} Gy {than}"
        old_to_new += ", which flatters it"
    yield (
        f"With the {best.title} plan the {lead.label} goes {old_to_new}; "
        f"on shifted beamlet grids it is {_spread(lead)}."
    )
    if len(plan.gantry_deg) != len(baseline.gantry_deg):
        yield f"It has {_count(plan)} beams, and the baseline {_count(baseline)}."
    if others := [organ for organ in ranked if organ is not lead]:
        stated = (
            f"{o.label} {-o.shown_change_gy:.1f} Gy less ({_spread(o)} shifted)" for o in others
        )
        yield f"Also spared: {listing(stated, most=_MOST_NAMED)}."
    if better:
        yield f"Its coverage is better: {better}."


def _spread(organ: OrganChange) -> str:
    assert organ.shifts.range_gy
    lowest, highest = organ.shifts.range_gy
    if highest > 0:
        return f"{-lowest:.1f} Gy less to {highest:.1f} Gy more"
    return f"{-highest:z.1f} to {-lowest:.1f} Gy less"


def _more_or_less(change_gy: float) -> str:
    return f"{abs(change_gy):.1f} Gy {'more' if change_gy > 0 else 'less'}"


def _unfinished(rivals: Sequence[Plan], is_cancelled: bool) -> Iterator[str]:
    stops = {plan.search_stop for plan in rivals}
    yield from (text for stop, text in _STOPS.items() if stop in stops)
    if is_cancelled and SearchStop.CANCELLED not in stops:
        yield "The run was cancelled, and only its finished plans are judged."


def _passed_over(rival: Contrast, best: Contrast | None) -> str:
    if best and rival.is_clear_gain:
        return f"The {rival.title} plan is a clear gain too, but no larger over the shifted grids."
    return f"The {rival.title} plan is no clear gain: {_reasons(rival)}."


def _other_baseline(clinic: Contrast, even: Plan, own: Plan, baseline: Plan) -> str:
    """Of the clinic's angles against equispaced beams, whichever is the baseline."""
    change_gy = clinic.change_gy if clinic.breaches else -_gain_gy(clinic)
    role = "are the baseline" if own is baseline else "are not the baseline"
    text = (
        f"{capitalized(_beams(own))}, planned on the same aim, {role}: they give the organs "
        f"{_more_or_less(change_gy)} on the whole than {_beams(even)}."
    )
    return f"{text} That plan does not compare: {_reasons(clinic)}." if clinic.breaches else text


def _more_beams(baseline: Plan, plan: Plan, place: int, outside: Container[str]) -> MoreBeams:
    count, own = len(plan.gantry_deg), sparing_of(baseline)
    lowered = {organ.structure for organ in own.organs if organ.metric == MEAN}
    means = [
        o
        for o in organ_changes(baseline, plan, outside)
        if o.metric == MEAN and o.structure in lowered
    ]
    subject = capitalized(_beams(plan)) + ", near an arc," * (count == max(MORE_BEAM_COUNTS))

    def stated(organs: Sequence[OrganChange]) -> str:
        named = _foremost(baseline, organs)[:_MOST_NAMED]
        return ", ".join(f"{_subject(organ)} {_more_or_less(organ.change_gy)}" for organ in named)

    change_gy = None
    if baseline.delivery and not plan.delivery:
        # What leaves cost the baseline is no merit of more beams.
        ideal_gy = {c.structure: c.ideal_gy for c in baseline.sequencing_costs if c.metric == MEAN}
        ideal = [
            replace(o, baseline_gy=ideal_gy[o.structure]) for o in means if o.structure in ideal_gy
        ]
        text = (
            f"{subject} against {_beams(baseline)}, both with ideal fluences: {stated(ideal)}."
            if ideal
            else f"{subject} with ideal fluences, against {_beams(baseline)} with leaves: "
            f"{stated(means)}."
        )
    else:
        change_gy = plan.fmo_value - baseline.fmo_value
        text = (
            f"{subject} give the organs {_more_or_less(change_gy)} on the whole than "
            f"{_beams(baseline)} ({stated(means)})."
        )
    if breach := next(aim_breaches(baseline, plan), None):
        text += f" That plan does not quite compare: {breach}."
    elif better := coverage_text(baseline, plan, is_better=True):
        text += f" Its coverage is better: {better}."
    return MoreBeams(place, count, change_gy, not sparing_of(plan).coverage_misses(own), text)
