"""Starting and cancelling runs. Pages, the API and workers all come through here."""

from django.contrib.auth.models import User
from django.db import transaction

from optimizer.formats.records import to_record
from optimizer.matching import apply_protocol
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from planning import jobs
from planning.models import Machine, Patient, Protocol, Run, Status


def start_run(
    patient: Patient,
    settings: Settings,
    *,
    user: User | None,
    protocol: Protocol | None = None,
    machine: Machine | None = None,
    intent: Intent | None = None,
) -> Run:
    """Queue a comparison. Raises InputError, and stores nothing, if the protocol does not fit.

    `intent` takes the place of the protocol's own weights: give another run's `shared_intent`, with
    tuning off, for plans whose FMO values compare with that run's.
    """
    protocol = protocol or patient.default_protocol()
    run = Run.objects.create(
        patient=patient,
        protocol=protocol,
        machine=machine or Machine.default(),
        settings_record=to_record(settings),
        intent_record=to_record(intent or apply_protocol(patient.load_case(), protocol.value)),
        created_by=user,
    )
    jobs.enqueue(run)
    return run


@transaction.atomic
def cancel_run(run: Run) -> Run:
    """End a waiting run now; ask a working one to stop, so that it keeps its best plan so far."""
    run = Run.objects.select_for_update().get(pk=run.pk)
    if run.is_pending:
        run.cancel_requested = True
        run.save()
    if run.status == Status.QUEUED:
        run.end(Status.CANCELLED)
    return run
