from django.http import HttpRequest, HttpResponse
from ninja import Field, Query, Router, Schema

from planning import access
from planning.comparison import exports
from planning.comparison.selection import select
from planning.models import Right

router = Router(tags=["Exports"])


class DicomIn(Schema, extra="forbid"):
    """Who the patient is, as in your planning system. None of it is stored or logged."""

    original_file: str = Field(
        "",
        description="In base64, the first 128 KiB of one of the patient's own DICOM files, such as "
        "a CT slice. The patient and the study are copied from it.",
    )
    patient_id: str = ""
    patient_name: str = Field("", description="Family^Given")
    birth_date: str = Field("", description="YYYY-MM-DD")
    sex: str = Field("", description="M, F or O")
    study_date: str = Field("", description="YYYY-MM-DD")
    study_time: str = Field("", description="HH:MM:SS")
    study_id: str = ""
    accession_number: str = ""


class Compared(Schema):
    plan: list[int] = Field([], description="Repeat it for each plan.")
    dose: list[int] = Field([], description="Repeat it for each reference dose.")


@router.post("/plans/{int:plan_id}/dicom.zip", operation_id="export_dicom")
def export_dicom(request: HttpRequest, plan_id: int, body: DicomIn | None = None) -> HttpResponse:
    """RTPLAN and RTDOSE; with a generated CT and RTSTRUCT if the patient did not come as DICOM."""
    row = access.get_plan(request, plan_id, Right.EXPORT)
    return exports.dicom_zip(request, row, body.model_dump() if body else {})


@router.get("/plans/{int:plan_id}/fluence.csv", operation_id="export_fluence")
def export_fluence(request: HttpRequest, plan_id: int) -> HttpResponse:
    """A row for each beamlet."""
    return exports.fluence_file(request, access.get_plan(request, plan_id, Right.EXPORT))


def _add_comparison_file(name: str) -> None:
    kind, _, ending = name.partition(".")

    @router.get(
        f"/patients/{{int:patient_id}}/export/{name}",
        operation_id=f"export_{kind}_{ending}",
        url_name=f"export_{kind}_{ending}",
        summary=f"Export {name}",
    )
    def export(request: HttpRequest, patient_id: int, compared: Query[Compared]) -> HttpResponse:
        """Of these plans and reference doses, as their comparison shows them."""
        patient = access.get_patient(request, patient_id, Right.EXPORT)
        selection = select(request, patient, compared.plan, compared.dose)
        return exports.comparison_file(request, selection, name)


for _name in exports.COMPARISON_FILES:
    _add_comparison_file(_name)
