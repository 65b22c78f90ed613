"""A clinic's plan through our dose engine, as a job."""

from contextlib import ExitStack
from functools import partial
from hashlib import sha256

from django.db import transaction
from django.http import HttpRequest

from optimizer.errors import InputError
from optimizer.formats.arrays import dump_dose
from optimizer.formats.records import to_record
from optimizer.model.dose_model import DOSE_MODEL
from optimizer.model.recalculation import Recalculated
from optimizer.search.lone_child import in_child
from optimizer.verification.recalculation import recalculate, refusal
from planning import access, audit
from planning.jobs import lifecycle
from planning.models import ClinicDelivery, Machine, Patient, Recalculation, ReferenceDose, Status

IMPORT_AGAIN = (
    "This patient was imported before leaves were kept. Upload the same files again to recalculate "
    "the clinic’s dose."
)


def lacks_leaves(patient: Patient) -> bool:
    return patient.clinic_plans.exists() and not patient.clinic_deliveries.exists()


@transaction.atomic
def start(request: HttpRequest, delivery: ClinicDelivery, machine: Machine | None) -> Recalculation:
    """There is one for each version of a machine and dose model; a failed one is queued again.

    Raises InputError, and stores nothing, if the machine cannot give the plan.
    """
    machine = machine or Machine.default()
    if why := refusal(delivery.load(), machine.value):
        raise InputError(why)
    job, is_new = delivery.recalculations.get_or_create(
        machine=machine, dose_model=DOSE_MODEL, defaults={"created_by": access.user_of(request)}
    )
    if is_new:
        lifecycle.enqueue(job)
    elif job.status == Status.FAILED and job.can_retry:
        job = lifecycle.retry(job)
    else:
        return job
    audit.record(request, audit.Action.RUN, delivery.patient, job.title)
    return job


def execute(job: Recalculation) -> None:
    """Do one attempt; see `planning.jobs.lifecycle.attempt`."""
    if job.dose_model != DOSE_MODEL:
        raise InputError("The dose model has changed since this was queued; recalculate again.")
    delivery = job.delivery
    stored = delivery.stored_dose.load_dose() if delivery.stored_dose else None
    work = partial(recalculate, job.patient.load_case(), delivery.load(), job.machine.value, stored)
    finish(job, in_child(work, lifecycle.holder_check(job)))


def finish(job: Recalculation, found: Recalculated) -> None:
    machine, data = job.machine, dump_dose(found.dose)
    marks = [f"version {machine.version}"] * (machine.version > 1)
    marks += ["uncalibrated"] * (not machine.value.calibration.is_confirmed)
    name = f"{job.delivery.name}, recalculated on {', '.join([machine.name, *marks])}"
    with ExitStack() as files:
        dose_file = files.enter_context(lifecycle.stored_file(job, "dose.npz", data))
        gamma_file = ""
        if found.gamma:
            stored = lifecycle.stored_file(job, "gamma.npz", dump_dose(found.gamma))
            gamma_file = files.enter_context(stored)
        with transaction.atomic():
            # The patient first, in the order in which a deletion takes its locks.
            Patient.objects.select_for_update(no_key=True).filter(pk=job.patient.pk).first()
            with lifecycle.guarded(job) as row:
                row.dose = ReferenceDose.objects.create(
                    patient=job.patient,
                    name=name,
                    dose_file=dose_file,
                    fingerprint=sha256(data).hexdigest(),
                )
                row.gamma_file, row.warnings = gamma_file, list(found.warnings)
                row.agreement_record = to_record(found.agreement) if found.agreement else None
                row.end(Status.FINISHED)
