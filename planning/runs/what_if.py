"""A plan with other angles, on the objective of the plan that they were edited from."""

from collections.abc import Sequence
from dataclasses import replace

from django.http import HttpRequest

from optimizer.analysis.recommendation.findings import Recommendation
from optimizer.analysis.recommendation.rules import contrast
from optimizer.errors import InputError
from optimizer.model import plan as model
from optimizer.model.constraints import Constraints, beam_set
from optimizer.wording import counted
from planning import access, audit
from planning.models import Plan, Run
from planning.runs import queueing
from planning.storage.cached import increase_of


def start(request: HttpRequest, old: Plan, gantry_deg: Sequence[float]) -> Run:
    """The old run's constraints stay on, so that the new plan says where it breaks them."""
    if not gantry_deg:
        raise InputError("A plan needs at least one beam.")
    old.run.check_aim_is_current()
    is_on_aim = old.run.settings.recommend
    settings = replace(
        old.run.settings,
        strategies=("manual",),
        manual_deg=beam_set(gantry_deg),
        clinic_deg=(),
        # On an aim it stays that of the baseline.
        beam_count=old.run.settings.beam_count if is_on_aim else len(gantry_deg),
        more_beams=False,
        tune_weights=False,
        sweep=False,
        max_evaluations=None,
        time_limit_s=None,
    )
    run = queueing.start_run(
        old.run.patient,
        settings,
        user=access.user_of(request),
        protocol=old.run.protocol,
        machine=old.run.machine,
        intent=old.run.shared_intent,
        origin=(old.run.origin or old.run) if is_on_aim else None,
    )
    audit.record(request, audit.Action.RUN, run.patient, f"Run {run.pk}, from plan {old.pk}")
    return run


def outcome_on_aim(old: Plan, new: Plan) -> Recommendation:
    """The new plan against the old one, by the rules and in the form of a recommendation."""
    forward = contrast(old.value, new.value, 1, "new", new.run.settings.constraints)
    backward = contrast(new.value, old.value, 0, "old", Constraints())
    change = f"{abs(forward.change_gy):.1f} Gy {'more' if forward.change_gy > 0 else 'less'}"
    amount = f"the organs get {change} on the whole, at the same coverage"
    if new.value.gantry_deg == old.value.gantry_deg:
        headline = "These are the old plan’s own angles."
    elif forward.is_clear_gain:
        headline = f"The new angles are better: {amount}."
    elif forward.breaches:
        headline = f"The new plan is no gain: {'; '.join(forward.breaches)}."
    elif backward.is_clear_gain:
        headline = f"The new angles are worse: {amount}."
    else:
        headline = f"The new plan is no clear gain: {'; '.join(forward.doubts)}."
    return Recommendation(
        baseline=0,
        recommended=1,
        is_clear_gain=forward.is_clear_gain,
        headline=headline,
        gains=(),
        notes=(),
        organs=forward.organs,
        complications=(),
        rivals=(forward,),
        more_beams=(),
        largest_increase=increase_of(old, new),
    )


def outcome(old: model.Plan, new: model.Plan) -> str:
    """In one sentence, for two plans on one objective."""
    if new.gantry_deg == old.gantry_deg:
        return "These are the old plan’s own angles."
    if len(new.gantry_deg) != len(old.gantry_deg):
        lower_pct = model.decrease_pct(old.fmo_value, new.fmo_value)
        return (
            f"With {counted(len(new.gantry_deg), 'beam')} in place of {len(old.gantry_deg)}, the "
            f"nominal FMO value is {abs(lower_pct):.1f} % "
            f"{'lower (better)' if lower_pct > 0 else 'higher (worse)'}."
        )
    if not (old.robust and new.robust):
        return "One of the plans has no robust check, so only their nominal figures compare."
    # Both were planned at the same shifts, so their difference is judged as a gain is.
    gains = [b - a for a, b in zip(old.robust.shifts_pct, new.robust.shifts_pct, strict=True)]
    # Between the figures as they are shown, so that a reader's subtraction agrees.
    points = abs(round(new.robust.mean_pct, 1) - round(old.robust.mean_pct, 1))
    for sign, word, verb in ((1, "better", "rises"), (-1, "worse", "falls")):
        if points and model.RobustDecrease(tuple(sign * gain for gain in gains)).is_clear_gain:
            return f"The new angles are {word}: the robust decrease {verb} by {points:.1f} points."
    return "The new angles are about as good: the robust decrease does not clearly change."
