"""Deleting a patient, with all that hangs on them.

The rows go in one transaction, which also notes the folders; the files go after it. A worker needs
its job's row to keep anything, so it stops at its next step and takes back a file it was writing.
"""

import logging
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from django.core.files.storage import FileSystemStorage, default_storage
from django.db import transaction
from django.db.models import F
from django.http import HttpRequest
from django.utils import timezone

from planning import audit
from planning.models import (
    Discarded,
    Job,
    Landscape,
    Patient,
    Plan,
    Recalculation,
    SetupCheck,
    Study,
    Team,
)

_WATCHED_FOR = timedelta(days=1)
"""A worker may be killed just after its last write, so a folder is looked at again."""

logger = logging.getLogger(__name__)


def delete_and_record(request: HttpRequest, patient: Patient) -> bool:
    """Whether the files are gone too. If the storage failed, `sweep` deletes them later."""
    with transaction.atomic():
        folders = delete_patient(patient)
        if folders is not None:
            detail = f"Patient {patient.pk}, with all runs and files"
            audit.record(request, audit.Action.DELETE, patient, detail)
    return not Discarded.objects.filter(folder__in=folders or (), has_failed=True).exists()


@transaction.atomic
def delete_patient(patient: Patient) -> list[str] | None:
    """Gives the folders of their jobs, which hold all their files; None if they were gone."""
    # From the top down, so that nothing new can be hung on a row whose folder is not yet noted.
    Team.objects.select_for_update(no_key=True).get(pk=patient.team_id)
    row = Patient.objects.select_for_update().filter(pk=patient.pk).first()
    if row is None:
        return None
    jobs: list[Job] = [*row.uploads.select_for_update(), *row.runs.select_for_update()]
    plans = list(Plan.objects.filter(run__patient=row).select_for_update(of=["self"]).only("id"))
    jobs += Landscape.objects.filter(plan__in=plans).select_for_update()
    jobs += SetupCheck.objects.filter(plan__in=plans).select_for_update()
    jobs += Recalculation.objects.filter(delivery__patient=row).select_for_update(of=["self"])
    folders = [job.folder for job in jobs]
    Discarded.objects.bulk_create(Discarded(folder=folder) for folder in folders)
    Study.objects.filter(members__patient=row).update(deleted_count=F("deleted_count") + 1)
    row.delete()
    transaction.on_commit(sweep)
    return folders


def sweep() -> None:
    """Empty the folders of deleted patients: after each deletion, and at every start."""
    for discarded in Discarded.objects.all():
        row = Discarded.objects.filter(pk=discarded.pk)
        try:
            _remove(discarded.folder)
        except Exception:  # Each storage has its own errors.
            logger.exception("The folder %s of a deleted patient is still there", discarded)
            row.update(has_failed=True)
        else:
            row.filter(created_at__lt=timezone.now() - _WATCHED_FOR).delete()
            row.filter(has_failed=True).update(has_failed=False)


def _remove(folder: str) -> None:
    with suppress(FileNotFoundError):
        for name in default_storage.listdir(folder)[1]:
            default_storage.delete(f"{folder}/{name}")
    if isinstance(default_storage, FileSystemStorage):
        with suppress(OSError):
            Path(default_storage.path(folder)).rmdir()
