"""Starting and cancelling runs. Pages, the API and workers all come through here."""

from typing import TypeVar

from django.conf import settings as site
from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet

from optimizer.comparison.materials import prepare, with_densities
from optimizer.errors import InputError
from optimizer.formats.records import to_record
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.wording import counted
from planning.jobs import lifecycle
from planning.models import Machine, Patient, Plan, Protocol, Run, Status, Team
from planning.runs.recommendations import with_baselines

_Row = TypeVar("_Row", Protocol, Machine)


def start_run(
    patient: Patient,
    settings: Settings,
    *,
    user: User | None,
    protocol: Protocol | None = None,
    machine: Machine | None = None,
    intent: Intent | None = None,
    margin_mm: float = 0.0,
    edited_from: Plan | None = None,
) -> Run:
    """Queue a comparison. Raises InputError, and stores nothing, if it cannot start.

    `intent` takes the place of the protocol's own weights: give another run's `shared_intent`, with
    tuning off, for plans whose FMO values compare with that run's. `edited_from` is the plan of
    that run whose angles a what-if has changed.
    """
    run = draft_run(patient, settings, user, protocol, machine, intent, margin_mm)
    run.edited_from = edited_from
    if edited_from and settings.recommend:
        run.origin = edited_from.run.origin or edited_from.run
    with transaction.atomic():
        claim_room(patient.team, 1)
        run.save()
        lifecycle.enqueue(run)
    return run


def draft_run(
    patient: Patient,
    settings: Settings,
    user: User | None,
    protocol: Protocol | None,
    machine: Machine | None,
    intent: Intent | None = None,
    margin_mm: float = 0.0,
) -> Run:
    """A run that is not yet stored. Raises InputError if the protocol or settings do not fit."""
    protocol = protocol or patient.default_protocol()
    check_protocol(protocol, patient.team_id)
    machine, case = machine or Machine.default(), patient.load_case()
    warnings: list[str] = []
    if settings.recommend and not (intent and intent.aim):
        settings, warnings = with_baselines(settings, patient)
    if intent is None:
        dense = with_densities(case, settings, machine.value)
        intent = patient.intent_for(protocol, dense, margin_mm)
    ready = prepare(case, intent, settings, machine.value)
    return Run(
        patient=patient,
        protocol=protocol,
        machine=machine,
        settings_record=to_record(ready.settings),
        intent_record=to_record(ready.intent),
        engine_warnings=[*ready.warnings, *warnings],
        created_by=user,
    )


def chosen(rows: QuerySet[_Row], row_id: int | None) -> _Row | None:
    """The protocol or machine that a request names by its id."""
    if row_id is None:
        return None
    if row := rows.filter(pk=row_id).first():
        return row
    raise InputError(f"There is no {rows.model._meta.verbose_name} with the id {row_id}.")


def check_protocol(protocol: Protocol, team_id: int) -> None:
    """In the words for one that does not exist, so that they tell nothing of another team."""
    if protocol.team_id not in (None, team_id):
        raise InputError(f"There is no protocol with the id {protocol.pk}.")


def claim_room(team: Team, run_count: int) -> None:
    """Refuse runs past the team's limit. The caller's transaction then has the room to itself."""
    Team.objects.select_for_update(no_key=True).get(pk=team.pk)
    waiting = Run.objects.filter(patient__team=team, status=Status.QUEUED).count()
    if waiting + run_count > site.BAO_MAX_QUEUED_RUNS:
        raise InputError(
            f"A team may have {counted(site.BAO_MAX_QUEUED_RUNS, 'run')} waiting and this one has "
            f"{waiting}, so there is no room for {run_count} more; wait for some, cancel some, or "
            "start fewer."
        )


def cancel_run(run: Run) -> Run:
    """End a waiting run now; ask a working one to stop, so that it keeps its best plan so far."""
    return cancel_job(run)


@transaction.atomic
def cancel_job(job: lifecycle.JobT) -> lifecycle.JobT:
    job = type(job)._default_manager.select_for_update().get(pk=job.pk)
    if job.is_pending:
        job.cancel_requested = True
        job.save()
    if job.status == Status.QUEUED:
        job.end(Status.CANCELLED)
    return job
