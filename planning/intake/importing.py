"""From uploaded files to patients. The request only stores the files; a worker reads them.

The first worker scans them, and makes an upload of its own for each further patient, so that no
patient's fault, not even a crash, stops another.
"""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from django.contrib.auth.models import User
from django.core.files.base import File
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from optimizer.errors import InputError
from optimizer.formats.dataset import Choice, find_datasets, load_dataset
from optimizer.model.settings import RECOMMENDATION
from planning.intake.storing import finishing
from planning.jobs import lifecycle
from planning.models import Status, Team, Upload
from planning.models.job import UNEXPECTED, Reason, ServerError
from planning.models.upload import CHOICE_LIFETIME, MAX_LABEL_LENGTH, Outcome
from planning.runs.queueing import start_run
from planning.storage import incoming

PHANTOM_LABEL = "Nasopharynx phantom"
EXPIRED = "No dataset was chosen in time, so the files were deleted; upload them again."
_OPENKBP = "OpenKBP patient"

logger = logging.getLogger(__name__)


def start_import(file: "File[Any]", label: str, *, team: Team, user: User | None) -> Upload:
    """Queue the import of every patient in a file. Raises InputError if the disk is full."""
    tidy_up()
    with incoming.stored(file) as path:
        upload = Upload.objects.create(team=team, label=label, file=path, created_by=user)
    lifecycle.enqueue(upload)
    return upload


def start_phantom_import(team: Team) -> Upload:
    """Queue the phantom's import, which goes on to queue its comparison."""
    upload = Upload.objects.create(team=team, label=PHANTOM_LABEL, is_phantom=True)
    lifecycle.enqueue(upload)
    return upload


def in_batch(uploads: QuerySet[Upload], first_id: int) -> QuerySet[Upload]:
    """One for each patient that came in the same request, as far as they are known yet."""
    return uploads.filter(Q(pk=first_id) | Q(batch_id=first_id))


def choose(upload: Upload, key: str) -> Upload:
    """Go on with one of the datasets that the upload offers."""
    expire_choices()
    with transaction.atomic():
        row = Upload.objects.select_for_update().filter(pk=upload.pk).first()
        if not (row and row.needs_choice):
            raise InputError((row and row.error) or "This upload no longer waits for a choice.")
        row.choices = [choice for choice in row.choices if choice["key"] == key]
        if not row.choices:
            raise InputError("Choose one of the upload's datasets.")
        row.outcome = ""
        row.wait_again()
        lifecycle.enqueue(row)
    return row


@transaction.atomic
def dismiss(upload: Upload) -> None:
    """Take an upload off the list. One that has no patient yet is given up, with its files."""
    for row in Upload.objects.select_for_update().filter(pk=upload.pk):
        if row.patient_id:
            row.is_dismissed = True
            row.save()
        else:
            row.let_go_of_file()
            row.delete()


@transaction.atomic
def expire_choices() -> None:
    waiting = Upload.objects.select_for_update().filter(outcome=Outcome.NEEDS_CHOICE)
    for row in waiting.filter(ended_at__lte=timezone.now() - CHOICE_LIFETIME):
        row.fail(Reason.FILES_GONE, EXPIRED)


def tidy_up() -> None:
    """Delete the uploaded files that no import will read."""
    expire_choices()
    incoming.delete_orphans()


def execute(upload: Upload) -> None:
    """Do one attempt of an import; see `planning.jobs.lifecycle.attempt`."""
    if upload.is_phantom:
        with finishing(upload, load_dataset("phantom"), is_openkbp=False) as patient:
            start_run(patient, RECOMMENDATION, user=None)
        return
    with incoming.refusing_full_disk():
        with incoming.local_path(str(upload.file)) as path:
            if not upload.choices:
                upload = _share_out(upload, path)
            if upload.needs_choice:
                return
            (choice,) = upload.choices
            with _discreetly(upload):
                dataset = load_dataset(path, choice["key"], name_files=False)
        with finishing(upload, dataset, is_openkbp=choice["description"] == _OPENKBP):
            pass


def _share_out(upload: Upload, path: Path) -> Upload:
    """Give each patient in the file an upload. This one takes the first, and is returned."""
    patients: dict[str, list[Choice]] = {}
    with _discreetly(upload):
        found = find_datasets(path, name_files=False)
        own_labels = {} if upload.label else _openkbp_labels(upload, path, found)
    for choice in found:
        patients.setdefault(choice.patient_key, []).append(choice)
    with lifecycle.guarded(upload) as first:
        shared = {"team": first.team, "file": str(first.file), "created_by": first.created_by}
        rows = [first]
        rows += [Upload.objects.create(batch_id=first.pk, **shared) for _ in list(patients)[1:]]
        for number, (row, choices) in enumerate(zip(rows, patients.values(), strict=True), 1):
            ending = f" {number}" if len(rows) > 1 else ""
            given = upload.label and upload.label[: MAX_LABEL_LENGTH - len(ending)] + ending
            row.label = given or own_labels.get(choices[0].key) or f"P-{row.pk:04}"
            row.choices = [{"key": c.key, "description": c.description} for c in choices]
            row.save()
            if len(choices) > 1:
                row.outcome = Outcome.NEEDS_CHOICE
                row.end(Status.FINISHED)
            elif row is not first:
                lifecycle.enqueue(row)
    return first


def _openkbp_labels(upload: Upload, path: Path, found: tuple[Choice, ...]) -> dict[str, str]:
    """By key. Only this public, anonymous format is called after its folder or zip."""
    if all(choice.description != _OPENKBP for choice in found):
        return {}
    labels = {}
    for choice in (c for c in find_datasets(path) if c.description == _OPENKBP):
        is_bare = choice.name == path.stem
        name = incoming.original_stem(str(upload.file)) if is_bare else choice.name
        last = name.rpartition("/")[2].removesuffix(".zip")
        labels[choice.key] = "".join(filter(str.isprintable, last))[:MAX_LABEL_LENGTH].strip()
    return labels


@contextmanager
def _discreetly(upload: Upload) -> Iterator[None]:
    """An unforeseen error may quote a file, so the log gets its kind and place and not its text."""
    try:
        with incoming.refusing_full_disk():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001
        place = "".join(traceback.format_tb(error.__traceback__))
        logger.error("Upload %s failed with %s at\n%s", upload.pk, type(error).__name__, place)
        raise ServerError(Reason.UNEXPECTED, UNEXPECTED) from None
