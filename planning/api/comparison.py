from typing import Annotated, Any

from django.http import HttpRequest, HttpResponse
from ninja import Field, Query, Router, Schema

from optimizer.errors import InputError
from planning import access, audit
from planning.api.comparison_schemas import BeamsEyeOut, PatientComparisonOut, SpotOut
from planning.api.paging import Ids
from planning.comparison.result import Comparison
from planning.comparison.selection import select
from planning.comparison.volumes import beams_eye_views
from planning.models import Right
from planning.report.document import report_response
from planning.storage.cached import case_of

router = Router(tags=["Comparison"])

_PDF = {"description": "The report.", "content": {"application/pdf": {}}}


class Compared(Schema):
    plan: Ids = Field([], description="Ids of the patient's plans, from any runs.")
    dose: Ids = Field([], description="Ids of the patient's reference doses.")
    baseline: str = Field("", description="A key such as `plan-7`; by default equispaced beams.")


class Reported(Compared):
    at: list[Annotated[float, Field(allow_inf_nan=False)]] = Field(
        [], description="x, y and z in mm of the slices; by default in the main target."
    )


@router.get(
    "/patients/{int:patient_id}/comparison", response=PatientComparisonOut, operation_id="compare"
)
def compare(request: HttpRequest, patient_id: int, chosen: Query[Compared]) -> Comparison:
    """The verdict, scorecard, DVHs and tables of any of a patient's plans and reference doses."""
    comparison = _comparison(request, patient_id, chosen, Right.VIEW)
    detail = f"Comparison of {comparison.selection.audit_name}"
    audit.record(request, audit.Action.VIEW, comparison.patient, detail)
    return comparison


@router.get(
    "/patients/{int:patient_id}/comparison/report",
    operation_id="get_report",
    openapi_extra={"responses": {200: _PDF}},
)
def get_report(request: HttpRequest, patient_id: int, chosen: Query[Reported]) -> HttpResponse:
    """The same comparison as a PDF."""
    comparison = _comparison(request, patient_id, chosen, Right.EXPORT, for_programs=False)
    match chosen.at:
        case []:
            return report_response(request, comparison, None)
        case [x, y, z]:
            return report_response(request, comparison, (x, y, z))
    raise InputError("Give `at` three times, for x, y and z, or not at all.")


@router.get(
    "/patients/{int:patient_id}/comparison/spot", response=SpotOut, operation_id="get_goal_spot"
)
def get_goal_spot(
    request: HttpRequest, patient_id: int, chosen: Query[Compared], of: str = "", goal: int = 0
) -> dict[str, Any]:
    """The hot or cold spot of a goal, by its place from 0, in the entry whose key is `of`."""
    comparison = _comparison(request, patient_id, chosen, Right.VIEW)
    audit.record_images(request, comparison.patient)
    return comparison.spot(of, goal)


@router.get("/plans/{int:plan_id}/beams", response=BeamsEyeOut, operation_id="get_beams_eye_views")
def get_beams_eye_views(request: HttpRequest, plan_id: int) -> dict[str, Any]:
    """Each beam's fluence, and the structures' outlines as its source sees them."""
    row = access.get_plan(request, plan_id)
    audit.record(request, audit.Action.VIEW, row.run.patient, f"Beams of plan {row.pk}")
    return {"beams": beams_eye_views(case_of(row.run.patient), row)}


def _comparison(
    request: HttpRequest,
    patient_id: int,
    chosen: Compared,
    right: Right,
    *,
    for_programs: bool = True,
) -> Comparison:
    patient = access.get_patient(request, patient_id, right)
    selection = select(request, patient, chosen.plan, chosen.dose)
    return Comparison(selection, baseline=chosen.baseline, for_programs=for_programs)
