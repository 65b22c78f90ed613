from datetime import datetime
from typing import Any, Literal

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from ninja import Field, Router, Schema, Status
from ninja.pagination import paginate
from pydantic import BaseModel, ConfigDict

from optimizer.analysis.cohort import METHOD
from optimizer.errors import InputError
from planning import access, audit, models
from planning.api.paging import Paging
from planning.api.values.cohort import Cohort
from planning.api.values.protocol import Margin
from planning.api.values.settings import Settings
from planning.models import Machine, Protocol, Right, Study, StudyMember
from planning.models.study import MAX_NAME_LENGTH
from planning.runs import queueing, studies

router = Router(tags=["Studies"])


class StudyIn(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"example": {"patient_ids": [1, 2], "settings": {"beam_count": 5}}},
    )

    patient_ids: list[int] = Field(max_length=10_000)
    team_id: int | None = Field(None, description="Needed by those who plan in several teams.")
    name: str = Field("", max_length=MAX_NAME_LENGTH, pattern=r"^[^\x00]*$")
    protocol_id: int | None = Field(None, description="By default, each patient's own.")
    machine_id: int | None = Field(None, description="By default, the shipped one.")
    margin_mm: Margin = 0
    settings: Settings = Settings()


class StudyOut(Schema):
    id: int
    team_id: int
    name: str
    protocol_id: int | None
    machine_id: int
    settings: Settings
    status: models.Status = Field(description="Finished even where some patients failed.")
    cancel_requested: bool
    fraction_done: float
    finished_count: int
    created_at: datetime


class MemberOut(Schema):
    patient_id: int
    label: str = Field(validation_alias="patient.label")
    run_id: int | None = Field(description="Null where no run could start; `error` says why.")
    status: models.Status
    error: str


class StudyDetail(StudyOut):
    members: list[MemberOut]

    @staticmethod
    def resolve_members(study: Study) -> list[StudyMember]:
        return list(study.members.all())


class ResultOut(Schema):
    cohort: Cohort
    method: str


@router.get("/studies", response=list[StudyOut], operation_id="list_studies")
@paginate(Paging)
def list_studies(request: HttpRequest, q: str = "") -> QuerySet[Study]:
    """Newest first. `q` keeps those whose name holds each of its words."""
    return studies.visible(request, q)


@router.post("/studies", response={202: StudyDetail}, operation_id="start_study")
def start_study(request: HttpRequest, body: StudyIn) -> Status[Study]:
    """Queue one run for each patient."""
    team = access.get_team(request, body.team_id, Right.PLAN)
    known = {patient.pk: patient for patient in studies.candidates(request, team)}
    for patient_id in body.patient_ids:
        if patient_id not in known:
            raise InputError(f"The team has no patient with the id {patient_id}.")
    study = studies.start_study(
        team,
        [known[patient_id] for patient_id in body.patient_ids],
        body.settings.as_settings(),
        user=access.user_of(request),
        name=body.name.strip(),
        protocol=queueing.chosen(Protocol.objects.all(), body.protocol_id),
        machine=queueing.chosen(Machine.objects.all(), body.machine_id),
        margin_mm=body.margin_mm,
    )
    studies.record(request, audit.Action.RUN, study)
    return Status(202, studies.get_study(request, study.pk))


@router.get("/studies/{int:study_id}", response=StudyDetail, operation_id="get_study")
def get_study(request: HttpRequest, study_id: int) -> Study:
    return studies.get_study(request, study_id)


@router.post("/studies/{int:study_id}/cancel", response=StudyDetail, operation_id="cancel_study")
def cancel_study(request: HttpRequest, study_id: int) -> Study:
    """For admins and the user who started it. The patients who are finished make up its result."""
    return studies.cancel_study(request, study_id)


@router.get("/studies/{int:study_id}/result", response=ResultOut, operation_id="get_study_result")
def get_study_result(request: HttpRequest, study_id: int) -> dict[str, Any]:
    """The three tables: each patient's values, the means, and the paired differences."""
    study = studies.get_study(request, study_id)
    cohort = studies.cohort_of(study)
    studies.record(request, audit.Action.VIEW, study)
    return {"cohort": cohort, "method": METHOD}


@router.get("/studies/{int:study_id}/export.{kind}", operation_id="export_study")
def export_study(request: HttpRequest, study_id: int, kind: Literal["csv", "xlsx"]) -> HttpResponse:
    return studies.export(request, studies.get_study(request, study_id, Right.EXPORT), kind)
