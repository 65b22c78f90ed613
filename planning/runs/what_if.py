"""A plan with other angles, on the objective of the plan that they were edited from."""

from collections.abc import Sequence
from dataclasses import replace

from django.http import HttpRequest

from optimizer.errors import InputError
from optimizer.model import plan as model
from optimizer.model.constraints import beam_set
from optimizer.wording import counted
from planning import access, audit
from planning.models import Plan, Run
from planning.runs import queueing


def start(request: HttpRequest, old: Plan, gantry_deg: Sequence[float]) -> Run:
    """The old run's constraints stay on, so that the new plan says where it breaks them."""
    if not gantry_deg:
        raise InputError("A plan needs at least one beam.")
    settings = replace(
        old.run.settings,
        strategies=("manual",),
        manual_deg=beam_set(gantry_deg),
        beam_count=len(gantry_deg),
        tune_weights=False,
        sweep=False,
        clinic_deg=(),
        more_beams=False,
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
    )
    audit.record(request, audit.Action.RUN, run.patient, f"Run {run.pk}, from plan {old.pk}")
    return run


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
