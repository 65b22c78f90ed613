"""A plan with other angles, on the objective of the plan that they were edited from."""

from collections.abc import Sequence
from dataclasses import replace

from django.http import HttpRequest

from optimizer.errors import InputError
from optimizer.model.direction import Direction, direction_set
from planning import access, audit
from planning.models import Plan, Run
from planning.models.beams import beam_fields
from planning.runs import queueing


def start(request: HttpRequest, old: Plan, beams: Sequence[Direction]) -> Run:
    """The old run's constraints stay on, so that the new plan says where it breaks them."""
    if not beams:
        raise InputError("A plan needs at least one beam.")
    old.run.check_aim_is_current()
    is_on_aim = old.run.settings.recommend
    settings = replace(
        old.run.settings,
        strategies=("manual",),
        **beam_fields("manual", direction_set(beams)),
        **beam_fields("clinic", ()),
        noncoplanar=False,
        # On an aim it stays that of the baseline.
        beam_count=old.run.settings.beam_count if is_on_aim else len(beams),
        more_beams=False,
        tune_weights=False,
        sweep=False,
        max_evaluations=None,
        time_limit_s=None,
    )
    intent, sparing = old.run.shared_intent, old.outline.sparing
    if intent and intent.aim and sparing and sparing.compactness:
        intent = replace(intent, aim=intent.aim.compact)
    run = queueing.start_run(
        old.run.patient,
        settings,
        user=access.user_of(request),
        protocol=old.run.protocol,
        machine=old.run.machine,
        intent=intent,
        edited_from=old,
    )
    audit.record(request, audit.Action.RUN, run.patient, f"Run {run.pk}, from plan {old.pk}")
    return run
