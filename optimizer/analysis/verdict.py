"""What a comparison comes to, in words. Commands, pages and the API all say it with these."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from optimizer.model.constraints import Constraints, equispaced
from optimizer.model.plan import Plan, RobustDecrease, SearchStop, SolverStop
from optimizer.model.settings import SEARCHES, STRATEGY_TITLES, Settings
from optimizer.wording import counted

_STOP_CAVEATS = {
    SearchStop.TIME_LIMIT: "Unfinished: the time limit stopped the search.",
    SearchStop.CANCELLED: "Unfinished: the search was cancelled.",
}


@dataclass(frozen=True)
class Verdict:
    headline: str
    is_clear_gain: bool = False
    best: Plan | None = None
    """The plan with the largest robust decrease, a clear gain before any other."""
    notes: tuple[str, ...] = ()


def default_beam_count(plans: Sequence[Plan], settings: Settings) -> int:
    """The count that was asked for, unless a sweep has not come that far."""
    counts = {len(plan.gantry_deg) for plan in plans} & set(settings.beam_counts)
    return min(counts or settings.beam_counts, key=lambda count: abs(count - settings.beam_count))


def _strategy_title(plan: Plan) -> str:
    return STRATEGY_TITLES[plan.strategy]


def judge(
    plans: Sequence[Plan],
    constraints: Constraints,
    beam_count: int,
    *,
    title_of: Callable[[Plan], str] = _strategy_title,
    is_whole_run: bool = True,
) -> Verdict | None:
    """The verdict on plans of one objective, chiefly those of this beam count; None for no plans.

    A part of a run does not speak for the patient: a plan that was left out may have a gain.
    """
    if not plans:
        return None
    rivals = [plan for plan in plans if plan.strategy != "equispaced"]
    if not rivals:
        return Verdict("Only equispaced beams have a plan, so there is no gain to judge.")
    # A decrease is against as many equispaced beams, so those of two counts do not compare.
    rivals = [plan for plan in rivals if len(plan.gantry_deg) == beam_count] or rivals
    checked = [(plan.robust, plan) for plan in rivals if plan.robust]
    if not checked:
        return Verdict("The run was cancelled before any gain could be checked.")
    if not (trusted := [pair for pair in checked if not pair[1].objections]):
        plan = checked[0][1]
        return Verdict(
            f"No gain to judge: {title_of(plan)} is not to be trusted ({distrust(plan)})."
        )
    robust, best = max(trusted, key=lambda pair: (pair[0].is_clear_gain, pair[0].mean_pct))
    count = len(best.gantry_deg)
    if robust.is_clear_gain:
        headline = f"{title_of(best)} gives a clear gain over {counted(count, 'equispaced beam')}."
    elif is_whole_run and any(
        plan.strategy in SEARCHES and not plan.search_stop.is_unfinished for _, plan in checked
    ):
        headline = "No clear gain: equispaced beams are as good for this patient."
    else:
        headline = "No clear gain: equispaced beams are as good as these angles for this patient."
    peers = [plan for plan in plans if len(plan.gantry_deg) == count]
    notes = tuple(_notes(best, peers, constraints, title_of))
    return Verdict(headline, robust.is_clear_gain, best, notes)


def lower_by(decrease_pct: float) -> str:
    """A decrease of the penalty, which may be negative, as in "8.3 % lower"."""
    shown_pct = round(decrease_pct, 1)
    return f"{abs(shown_pct):.1f}\u00a0% {'higher' if shown_pct < 0 else 'lower'}"


def equispaced_peer(plans: Sequence[Plan], plan: Plan) -> Plan | None:
    """The one among `plans` that its decrease is against."""
    evens = (each for each in plans if each.strategy == "equispaced")
    return next((each for each in evens if len(each.gantry_deg) == len(plan.gantry_deg)), None)


def caveats(plan: Plan, constraints: Constraints) -> list[str]:
    """What a reader must know before trusting this plan's numbers."""
    found = []
    if plan.search_stop in _STOP_CAVEATS:
        found.append(_STOP_CAVEATS[plan.search_stop])
    if plan.solver_stop is not SolverStop.CONVERGED:
        doubt = "its doses are less certain" if plan.sparing else "the FMO value is an upper bound"
        found.append(f"The fluence did not converge, so {doubt}.")
    if violation := constraints.violation(plan.directions):
        found.append(f"Breaks a constraint: {violation}.")
    if plan.objections:
        found.append(f"Not to be trusted: {distrust(plan)}.")
    return found


def distrust(plan: Plan) -> str:
    """The first of its objections, and how many more there are."""
    first, *others = plan.objections
    return first + f", and there are objections to {counted(len(others), 'more beam')}" * bool(
        others
    )


def _notes(
    best: Plan, peers: Sequence[Plan], constraints: Constraints, title_of: Callable[[Plan], str]
) -> Iterator[str]:
    """Whatever speaks against choosing by the robust decrease alone."""
    title = title_of(best)
    yield from (f"{title}: {text[0].lower()}{text[1:]}" for text in caveats(best, constraints))
    if violation := constraints.violation(equispaced(len(best.gantry_deg))):
        yield f"Equispaced beams are only a reference, as they break a constraint: {violation}."
    for peer in peers:
        if peer.objections:
            yield f"{title_of(peer)} is left aside, as not to be trusted: {distrust(peer)}."
            continue
        if peer is not best and _is_as_good(peer, best):
            yield f"{title_of(peer)} is as good: the lead over it is not clear."
        goals = zip(best.assessment.goals, peer.assessment.goals, strict=True)
        lost = [
            f"{own.structure} {own.metric}" for own, other in goals if other.passed > own.passed
        ]
        if lost:
            yield f"{title_of(peer)} meets what {title} fails: {', '.join(lost)}."


def _is_as_good(peer: Plan, best: Plan) -> bool:
    """Both have a clear gain, and by the same rule the best has none over the peer."""
    if not (best.robust and peer.robust and peer.robust.is_clear_gain):
        return False
    pairs = zip(best.robust.shifts_pct, peer.robust.shifts_pct, strict=True)
    return not RobustDecrease(tuple(own - other for own, other in pairs)).is_clear_gain
