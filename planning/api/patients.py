from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Router
from ninja import Status as HttpStatus
from ninja.decorators import decorate_view
from ninja.pagination import paginate

from optimizer.errors import InputError
from optimizer.matching.proposals import Reading
from planning import access, audit
from planning.api.paging import Paging
from planning.api.patient_schemas import (
    ChoiceIn,
    ConfirmationIn,
    LabelIn,
    PatientDetail,
    PatientOut,
    UploadOut,
)
from planning.api.run_schemas import RunDetail
from planning.intake import importing, roles
from planning.intake.receiving import dismiss, packs_files, read_form, receive
from planning.models import Patient, Protocol, Right, Run, Upload
from planning.models.patient import labelled
from planning.patients.renaming import rename
from planning.runs import queueing

router = Router(tags=["Patients"])

# Spelled out, as the files are packed while they arrive and so are no parameter.
_UPLOAD_FIELDS = {
    "file": {"type": "array", "items": {"type": "string", "format": "binary"}},
    "label": {"type": "string", "description": "A pseudonym."},
    "team_id": {"type": "integer", "description": "For an admin of several teams."},
}
_UPLOAD_BODY = {"schema": {"type": "object", "properties": _UPLOAD_FIELDS, "required": ["file"]}}


@router.get("/patients", response=list[PatientOut], operation_id="list_patients")
@paginate(Paging)
def list_patients(request: HttpRequest, q: str = "") -> QuerySet[Patient]:
    """Newest first. `q` keeps those whose label holds each of its words."""
    return labelled(access.patients(request), q)


@router.get("/patients/{int:patient_id}", response=PatientDetail, operation_id="get_patient")
def get_patient(request: HttpRequest, patient_id: int) -> Patient:
    patient = access.get_patient(request, patient_id)
    audit.record(request, audit.Action.VIEW, patient, "The patient, through the API")
    return patient


@router.post(
    "/patients/{int:patient_id}/rename", response=PatientOut, operation_id="rename_patient"
)
def rename_patient(request: HttpRequest, patient_id: int, body: LabelIn) -> Patient:
    """Admins only."""
    return rename(request, access.get_patient(request, patient_id), body.label)


@router.post(
    "/patients/{int:patient_id}/review", response=PatientDetail, operation_id="confirm_structures"
)
def confirm_structures(request: HttpRequest, patient_id: int, body: ConfirmationIn) -> Patient:
    """Confirm all structures, with these changes; `{}` accepts the proposals.

    An empty `role` leaves a structure unplanned. Runs that exist keep their intent.
    """
    patient = access.get_patient(request, patient_id, Right.PLAN)
    protocol: Protocol | None = patient.default_protocol()
    if body.protocol_id is not None:
        protocol = Protocol.visible_to([patient.team]).filter(pk=body.protocol_id).first()
    if protocol is None:
        raise InputError(f"There is no protocol with the id {body.protocol_id}.")
    rows = {row.name: row for row in patient.structures.all()}
    changes = {
        change.name: change.applied_to(rows[change.name]) if change.name in rows else Reading()
        for change in body.structures
    }
    if len(changes) < len(body.structures):
        raise InputError("A structure is listed twice.")
    roles.confirm(patient, protocol, changes, access.user_of(request))
    audit.record(request, audit.Action.ADMINISTER, patient, "Confirmed the structures")
    return patient


@router.post(
    "/patients/{int:patient_id}/clinic-plans/{int:clinic_plan_id}/runs",
    response={202: RunDetail},
    operation_id="reoptimize_clinic_plan",
)
def reoptimize(request: HttpRequest, patient_id: int, clinic_plan_id: int) -> HttpStatus[Run]:
    """A manual plan with the clinic's angles and isocentre, beside as many equispaced beams."""
    patient = access.get_patient(request, patient_id, Right.PLAN)
    plan = get_object_or_404(patient.clinic_plans, pk=clinic_plan_id)
    run = queueing.start_run(patient, plan.settings(), user=access.user_of(request))
    audit.record(request, audit.Action.RUN, patient, f"Run {run.pk}")
    return HttpStatus(202, run)


@router.post(
    "/uploads",
    response={202: UploadOut},
    operation_id="upload_patient",
    openapi_extra={
        "requestBody": {"required": True, "content": {"multipart/form-data": _UPLOAD_BODY}}
    },
)
@decorate_view(packs_files)
def upload_patient(request: HttpRequest) -> HttpStatus[Upload]:
    """Admins only. A worker imports the files; follow the upload until it has ended.

    A file in a field called `file/a/b` lies in the folder `a/b`. Each further patient gets an
    upload of its own: see `GET /uploads?batch_id=`.
    """
    return HttpStatus(202, receive(request, read_form(request)))


@router.get("/uploads", response=list[UploadOut], operation_id="list_uploads")
@paginate(Paging)
def list_uploads(request: HttpRequest, batch_id: int | None = None) -> QuerySet[Upload]:
    """Newest first. With `batch_id`, that upload and those of its further patients."""
    importing.expire_choices()
    uploads = access.uploads(request)
    return uploads if batch_id is None else importing.in_batch(uploads, batch_id)


@router.get("/uploads/{int:upload_id}", response=UploadOut, operation_id="get_upload")
def get_upload(request: HttpRequest, upload_id: int) -> Upload:
    """Admins only."""
    importing.expire_choices()
    return access.get_upload(request, upload_id)


@router.post(
    "/uploads/{int:upload_id}/choice", response={202: UploadOut}, operation_id="choose_dataset"
)
def choose_dataset(request: HttpRequest, upload_id: int, body: ChoiceIn) -> HttpStatus[Upload]:
    """Go on with one of the `choices` of an upload whose outcome is `needs_choice`."""
    return HttpStatus(202, importing.choose(access.get_upload(request, upload_id), body.key))


@router.delete("/uploads/{int:upload_id}", response={204: None}, operation_id="dismiss_upload")
def dismiss_upload(request: HttpRequest, upload_id: int) -> HttpStatus[None]:
    """Take it off the patient list. One that has no patient yet is given up, with its files."""
    dismiss(request, upload_id)
    return HttpStatus(204, None)
