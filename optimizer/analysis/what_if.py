"""A plan with edited angles against the plan that it came from, in one sentence."""

from optimizer.analysis.recommendation.rules import contrast
from optimizer.analysis.verdict import Verdict, distrust, lower_by
from optimizer.model.constraints import Constraints
from optimizer.model.plan import Plan, RobustDecrease, decrease_pct
from optimizer.wording import counted


def judge_edit(old: Plan, new: Plan, constraints: Constraints) -> Verdict:
    """For two plans on one objective. The new one is `best` only where it is clearly better."""
    if new.directions == old.directions:
        return Verdict("These are the old plan’s own angles.")
    headline, is_gain = (_on_aim if old.sparing else _by_penalty)(old, new, constraints)
    return Verdict(headline, is_gain, new if is_gain else None)


def _on_aim(old: Plan, new: Plan, constraints: Constraints) -> tuple[str, bool]:
    forward = contrast(old, new, 1, "new", constraints, ())
    change = f"{abs(forward.change_gy):.1f} Gy {'more' if forward.change_gy > 0 else 'less'}"
    amount = f"the organs get {change} on the whole, at the same coverage"
    if forward.is_clear_gain:
        return f"The new angles are better: {amount}.", True
    if forward.breaches:
        return f"The new plan is no gain: {'; '.join(forward.breaches)}.", False
    if contrast(new, old, 0, "old", Constraints(), ()).is_clear_gain:
        return f"The new angles are worse: {amount}.", False
    return f"The new plan is no clear gain: {'; '.join(forward.doubts)}.", False


def _by_penalty(old: Plan, new: Plan, constraints: Constraints) -> tuple[str, bool]:
    if violation := constraints.violation(new.directions):
        return f"The new plan is no gain: it breaks a constraint ({violation}).", False
    if new.objections:
        return f"The new plan is no gain: it is not to be trusted ({distrust(new)}).", False
    if len(new.gantry_deg) != len(old.gantry_deg):
        lower_pct = decrease_pct(old.fmo_value, new.fmo_value)
        return (
            f"With {counted(len(new.gantry_deg), 'beam')} in place of {len(old.gantry_deg)}, the "
            f"penalty is {abs(lower_pct):.1f} % "
            f"{'lower (better)' if lower_pct > 0 else 'higher (worse)'} on this beamlet grid."
        ), False
    if not (old.robust and new.robust):
        return "No verdict: one of the plans was not checked on other beamlet grids.", False
    # Both were planned at the same shifts, so their difference is judged as a gain is.
    gains = [b - a for a, b in zip(old.robust.shifts_pct, new.robust.shifts_pct, strict=True)]
    old_pct, new_pct = (round(robust.mean_pct, 1) for robust in (old.robust, new.robust))
    for sign, word in ((1, "better"), (-1, "worse")):
        is_clear = RobustDecrease(tuple(sign * gain for gain in gains)).is_clear_gain
        if is_clear and new_pct != old_pct:
            return (
                f"The new angles are {word}: their penalty is {lower_by(new_pct)} than that of "
                f"equispaced beams, and the old plan’s {lower_by(old_pct)}."
            ), sign > 0
    return "The new angles are about as good: the penalty does not clearly change.", False
