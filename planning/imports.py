"""From an uploaded dataset to a patient. The request only stores the file; a worker reads it."""

import shutil
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from django.contrib.auth.models import User
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import UploadedFile

from optimizer.formats.arrays import dump_case
from optimizer.formats.dataset import load_case
from optimizer.matching import apply_protocol, choose_protocol
from optimizer.model.case import Case
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from planning import jobs
from planning.models import Patient, Protocol, Status, Structure, Team, Upload
from planning.models.patient import MAX_LABEL_LENGTH
from planning.runs import start_run

PHANTOM_LABEL = "Nasopharynx phantom"
PHANTOM_SETTINGS = Settings(strategies=("equispaced", "iterative", "multistart", "exchange"))
_MAX_FILE_NAME_BYTES = 200


def start_import(file: "UploadedFile[Any]", label: str, *, team: Team, user: User) -> Upload:
    """Queue a dataset's import. Without a label, the patient is called after the file."""
    file_name = file.name or "dataset"
    path = default_storage.save(f"incoming/{uuid4().hex}", file)
    try:
        upload = Upload.objects.create(
            team=team,
            label=label or Path(file_name).stem[:MAX_LABEL_LENGTH],
            file=path,
            file_name=file_name,
            created_by=user,
        )
    except Exception:
        default_storage.delete(path)
        raise
    jobs.enqueue(upload)
    return upload


def start_phantom_import(team: Team) -> Upload:
    """Queue the phantom's import, which goes on to queue its comparison."""
    upload = Upload.objects.create(team=team, label=PHANTOM_LABEL)
    jobs.enqueue(upload)
    return upload


def execute(upload: Upload) -> None:
    """Do one attempt of an import; see `planning.jobs.attempt`."""
    found = load_case("phantom") if upload.is_phantom else _read(upload)
    case = replace(found, name=upload.label)  # a folder's name may be the patient's
    data = dump_case(case)
    with jobs.stored_file(upload, "case.npz", data) as path, jobs.guarded(upload) as row:
        row.patient = store_patient(
            row.team, case, path, sha256(data).hexdigest(), is_synthetic=row.is_phantom
        )
        row.end(Status.FINISHED)
        if row.is_phantom:
            start_run(row.patient, PHANTOM_SETTINGS, user=None)


def store_patient(
    team: Team, case: Case, case_file: str, case_sha256: str, *, is_synthetic: bool
) -> Patient:
    """The rows of a case whose arrays are stored. Raises InputError if no protocol fits it."""
    protocols = {row.name: row for row in Protocol.current()}
    fitting = choose_protocol(case, [row.value for row in protocols.values()])
    intent = apply_protocol(case, fitting)
    patient = Patient.objects.create(
        team=team,
        label=case.name,
        is_synthetic=is_synthetic,
        case_file=case_file,
        case_sha256=case_sha256,
        spacing_mm=list(case.grid.spacing_mm),
        fitting_protocol=protocols[fitting.name],
        warnings=list(case.warnings),
        protocol_warnings=list(intent.warnings),
    )
    Structure.objects.bulk_create(_structures(patient, case, intent))
    return patient


def _structures(patient: Patient, case: Case, intent: Intent) -> list[Structure]:
    """In the protocol's order, then those that it does not know."""
    rows = {
        found.name: Structure(
            patient=patient, name=found.name, volume_cc=found.volume_cc(case.grid)
        )
        for found in (*case.structures, case.body)
    }
    known = []
    for region in intent.protocol.regions:
        row = rows.pop(intent.structure_names[region.name])
        row.region, row.role, row.prescription_gy = region.name, region.role, region.prescription_gy
        known.append(row)
    return [*known, *rows.values()]


def _read(upload: Upload) -> Case:
    """The readers want a local path, and name the file in their errors."""
    name = upload.file_name.encode()[-_MAX_FILE_NAME_BYTES:].decode(errors="ignore")
    with TemporaryDirectory(prefix="bao-import-") as folder:
        path = Path(folder, name)
        with default_storage.open(str(upload.file)) as source, path.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        return load_case(path)
