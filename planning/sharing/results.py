"""Which result stands for a patient: the approved plan, or else the last real comparison."""

from collections.abc import Sequence
from dataclasses import dataclass

from django.db.models import OuterRef, QuerySet, Subquery

from planning.comparison.outcomes import RELATED
from planning.models import Patient, Plan, Run, Status
from planning.sharing import sign_offs


@dataclass(frozen=True)
class Result:
    run: Run
    approved: Plan | None
    """One of that run's."""
    waiting: list[Plan]
    """For a review, of any run."""
    rejected: list[Plan]
    """Of that run, or once approved: a reader may still take them for the answer."""
    newer: Run | None
    """The last real comparison, where it came after that run."""


def results_of(patients: Sequence[Patient]) -> dict[int, Result]:
    """By the ids of those who have one, in a number of queries that does not grow."""
    real = Run.objects.filter(patient=OuterRef("pk"), edited_from=None).order_by("-id")
    sound = real.exclude(status__in=(Status.FAILED, Status.CANCELLED))
    ids = [patient.pk for patient in patients]
    lasts = Patient.objects.filter(pk__in=ids).values_list("pk", _first(real), _first(sound))
    reviewed: dict[int, list[Plan]] = {pk: [] for pk in ids}
    for plan in sign_offs.reviewed(ids):
        reviewed[plan.run.patient_id].append(plan)
    approved = {pk: last_approved(plans) for pk, plans in reviewed.items()}
    chosen = {
        pk: (best.run_id if (best := approved[pk]) else sound_id or last_id, last_id)
        for pk, last_id, sound_id in lasts
        if last_id
    }
    wanted = {run_id for pair in chosen.values() for run_id in pair}
    runs = Run.objects.prefetch_related(*RELATED).in_bulk(wanted)
    return {
        pk: Result(
            runs[run_id],
            approved[pk],
            waiting=[plan for plan in reviewed[pk] if sign_offs.is_waiting(plan)],
            rejected=[
                plan
                for plan in reviewed[pk]
                if False in (said := _said(plan)) and (plan.run_id == run_id or True in said)
            ],
            newer=runs[last_id] if last_id > run_id else None,
        )
        for pk, (run_id, last_id) in chosen.items()
        if run_id in runs  # or the patient has just been deleted
    }


def _first(runs: QuerySet[Run]) -> Subquery:
    return Subquery(runs.values("pk")[:1])


def _said(plan: Plan) -> set[bool]:
    return {each.is_approved for each in sign_offs.decisions(plan)}


def last_approved(plans: Sequence[Plan]) -> Plan | None:
    """Of `sign_offs.reviewed`. One clinician's approval does not outweigh another's rejection."""
    approved = (plan for plan in plans if _said(plan) == {True})
    return max(approved, key=lambda plan: sign_offs.decisions(plan)[-1].pk, default=None)
