"""A water tank's files become a machine: read at once, fitted as a job, added by an admin."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.http import HttpRequest

from optimizer.commissioning.outcome import commission
from optimizer.errors import InputError
from optimizer.formats.records import to_record
from optimizer.formats.water_tank import SetUp, TankFile, check_size, read_beam_data
from optimizer.search.lone_child import in_child
from planning import access
from planning.jobs import lifecycle
from planning.machines import saving
from planning.models import Commissioning, Machine, Status

NO_FILE = "Choose or drop the water tank’s files."


@transaction.atomic
def start(
    request: HttpRequest,
    uploads: "Sequence[UploadedFile[Any]]",
    name: str,
    description: str,
    set_up: SetUp,
) -> Commissioning:
    """Raises InputError, and stores nothing, if the files cannot be fitted."""
    name = name.strip()
    saving.check_name(name, description + set_up.energy, "The machine")
    if not uploads:
        raise InputError(NO_FILE)
    check_size([upload.size or 0 for upload in uploads])
    files = [TankFile(upload.name or "A file", upload.read()) for upload in uploads]
    read_beam_data(files, set_up)
    job = Commissioning.objects.create(
        name=name,
        description=description.strip(),
        **vars(set_up),
        earlier=Machine.objects.filter(name=name).first() or Machine.default(),
        created_by=access.user_of(request),
    )
    for file in files:
        job.files.create(name=file.name, data=file.data)
    lifecycle.enqueue(job)
    return job


def execute(job: Commissioning) -> None:
    """Do one attempt; see `planning.jobs.lifecycle.attempt`."""
    files = [TankFile(row.name, bytes(row.data)) for row in job.files.all()]
    data = read_beam_data(files, SetUp(job.ssd_mm, job.sad_mm, job.energy, job.output_depth_mm))
    work = partial(commission, data, job.earlier.value, job.name, job.description)
    machine, report = in_child(work, lifecycle.holder_check(job))
    with lifecycle.guarded(job) as row:
        row.fitted_record, row.report_record = to_record(machine), to_record(report)
        row.files.all().delete()
        row.end(Status.FINISHED)


@transaction.atomic
def adopt(request: HttpRequest, job: Commissioning) -> Machine:
    """Make the fitted machine one that plans can choose. Doing so twice adds nothing."""
    job = Commissioning.objects.select_for_update().get(pk=job.pk)
    if job.fitted is None:
        raise InputError("The fit has not finished, so there is no machine to add.")
    if job.machine is None:
        job.machine = saving.add_fitted(request, job.fitted, job.earlier.value)
        job.save(update_fields=["machine"])
    return job.machine
