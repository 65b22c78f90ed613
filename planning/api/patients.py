from datetime import datetime

from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, File, Form, Router, Schema, UploadedFile
from ninja import Status as HttpStatus
from ninja.pagination import paginate

from optimizer.errors import InputError
from planning import access, imports
from planning.api.paging import Paging
from planning.forms import UploadForm
from planning.models import Patient, Right, Status, Upload

router = Router(tags=["Patients"])


class StructureOut(Schema):
    name: str
    volume_cc: float
    region: str = Field(description="Its name in the fitting protocol; empty if it has none.")
    role: str
    prescription_gy: float | None


class PatientOut(Schema):
    id: int
    label: str
    is_synthetic: bool
    fitting_protocol_id: int
    created_at: datetime


class PatientDetail(PatientOut):
    structures: list[StructureOut]
    warnings: list[str] = Field(validation_alias="all_warnings")


class UploadOut(Schema):
    id: int
    label: str
    status: Status
    error: str
    patient_id: int | None


@router.get("/patients", response=list[PatientOut], operation_id="list_patients")
@paginate(Paging)
def list_patients(request: HttpRequest) -> QuerySet[Patient]:
    """Newest first."""
    return access.patients(request)


@router.get("/patients/{int:patient_id}", response=PatientDetail, operation_id="get_patient")
def get_patient(request: HttpRequest, patient_id: int) -> Patient:
    return access.get_patient(request, patient_id)


@router.post("/uploads", response={202: UploadOut}, operation_id="upload_patient")
def upload_patient(
    request: HttpRequest, file: File[UploadedFile], label: Form[str] = ""
) -> HttpStatus[Upload]:
    """Admins only. A worker imports the file; follow the upload until it has a `patient_id`."""
    team = access.get_team(request, None, Right.ADMINISTER)
    form = UploadForm({"label": label}, request.FILES)
    for field, errors in form.errors.items():
        raise InputError(f"{field}: {errors[0]}")
    return HttpStatus(
        202,
        imports.start_import(
            file, form.cleaned_data["label"], team=team, user=access.user_of(request)
        ),
    )


@router.get("/uploads/{int:upload_id}", response=UploadOut, operation_id="get_upload")
def get_upload(request: HttpRequest, upload_id: int) -> Upload:
    """Admins only."""
    return access.get_upload(request, upload_id)
