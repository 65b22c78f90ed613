"""How many equispaced beams a number of chosen ones is worth."""

from collections.abc import Sequence

from optimizer.model.plan import Plan
from optimizer.model.settings import SEARCHES


def robust_value(plan: Plan) -> float | None:
    """The FMO value that the robust decrease stands for, with the grid effect averaged out."""
    return plan.equispaced_value * (1 - plan.robust.mean_pct / 100) if plan.robust else None


def beam_count_matches(plans: Sequence[Plan]) -> dict[int, int]:
    """For each count of chosen beams that is worth more equispaced ones, the most that it matches.

    Only a clear gain counts, at its robust value. Equispaced plans do not improve with every added
    beam, as an even count has opposed pairs, so every count on the way must be matched too. A count
    that as many equispaced beams match as well is no merit of the choice.
    """
    equispaced = {len(plan.gantry_deg): plan.equispaced_value for plan in plans}

    def most_matched(beams: int, value: float) -> int:
        while beams + 1 in equispaced and value <= equispaced[beams + 1]:
            beams += 1
        return beams

    matches: dict[int, int] = {}
    for plan in plans:
        value, beams = robust_value(plan), len(plan.gantry_deg)
        if (
            value is None
            or plan.strategy not in SEARCHES
            or not (plan.robust and plan.robust.is_clear_gain)
        ):
            continue
        most = most_matched(beams, value)
        if most > matches.get(beams, most_matched(beams, equispaced[beams])):
            matches[beams] = most
    return dict(sorted(matches.items()))


def beam_count_sentences(plans: Sequence[Plan]) -> tuple[str, ...]:
    """Such as "5 chosen beams match 7 equispaced ones."; none without a sweep."""
    searched = {len(plan.gantry_deg) for plan in plans if plan.strategy in SEARCHES and plan.robust}
    if len(searched) < 2:
        return ()
    return tuple(
        f"{chosen} chosen beams match {equispaced} equispaced ones."
        for chosen, equispaced in beam_count_matches(plans).items()
    ) or ("No number of chosen beams clearly matches a larger number of equispaced ones.",)
