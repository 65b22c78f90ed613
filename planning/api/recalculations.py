from typing import Literal

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema, Status

from optimizer.formats.arrays import plain_gamma
from optimizer.model.dose_model import DoseModel
from planning import access, audit, models
from planning.api.paging import Paging
from planning.comparison import gamma_slices
from planning.models import Machine, Recalculation, Right
from planning.runs import queueing, recalculations
from planning.storage.small_files import attachment

router = Router(tags=["Recalculation"])

_DELIVERIES = "/patients/{int:patient_id}/clinic-deliveries"
_ONE = "/recalculations/{int:recalculation_id}"


class RecalculationIn(Schema, extra="forbid"):
    machine_id: int | None = Field(None, ge=0, lt=2**62, description="By default, the shipped one.")


class CriteriaOut(Schema):
    dose_pct: float
    distance_mm: float
    threshold_pct: float


class GammaOut(Schema):
    """Global and on absolute dose, at the stored dose's points in the body."""

    criteria: CriteriaOut
    points: int
    pass_pct: float
    mean_gamma: float = Field(description="A gamma over 2 counts as 2.")
    maximum_gy: float = Field(description="The stored dose's. Every share refers to it.")
    mean_difference_pct: float = Field(description="Recalculated minus stored.")
    largest_difference_pct: float
    worst_mm: tuple[float, float, float]


class RecalculationOut(Schema):
    id: int
    delivery_id: int
    machine_id: int
    dose_model: DoseModel
    status: models.Status
    error: str
    dose_id: int | None = Field(description="Once finished: a reference dose, for comparisons.")
    gamma: GammaOut | None = Field(description="Null too if the plan came without its dose.")
    warnings: list[str]

    @staticmethod
    def resolve_gamma(job: Recalculation) -> object:
        return job.agreement


class DeliveryOut(Schema):
    id: int
    name: str
    field_count: int
    refusal: str = Field(description="Why no machine can recalculate it; else empty.")
    stored_dose_id: int | None
    recalculations: list[RecalculationOut]


class DeliveriesOut(Schema):
    items: list[DeliveryOut]
    count: int
    notice: str = Field(description="Says so if the patient must be imported again for them.")


class SliceIn(Schema):
    layer: gamma_slices.Layer = "gamma"
    plane: Literal["axial", "sagittal", "coronal"] = "axial"
    at_mm: float | None = Field(
        None, allow_inf_nan=False, description="By default, through the highest gamma."
    )


@router.get(_DELIVERIES, response=DeliveriesOut, operation_id="list_clinic_deliveries")
def list_deliveries(
    request: HttpRequest, patient_id: int, paging: Query[Paging.Input]
) -> dict[str, object]:
    """The leaves of each imported RTPLAN, with their recalculations."""
    patient = access.get_patient(request, patient_id)
    audit.record(request, audit.Action.VIEW, patient, "The clinic's leaves")
    rows = patient.clinic_deliveries.prefetch_related("recalculations")
    return {
        "items": rows[paging.offset : paging.offset + paging.limit],
        "count": rows.count(),
        "notice": recalculations.IMPORT_AGAIN * recalculations.lacks_leaves(patient),
    }


@router.post(
    _DELIVERIES + "/{int:delivery_id}/recalculations",
    response={202: RecalculationOut},
    operation_id="start_recalculation",
)
def start_recalculation(
    request: HttpRequest, patient_id: int, delivery_id: int, body: RecalculationIn | None = None
) -> Status[Recalculation]:
    """Queue the dose of these leaves, unless it is made or under way on that machine."""
    patient = access.get_patient(request, patient_id, Right.PLAN)
    delivery = get_object_or_404(patient.clinic_deliveries, pk=delivery_id)
    machine = queueing.chosen(Machine.objects.all(), body.machine_id if body else None)
    return Status(202, recalculations.start(request, delivery, machine))


@router.get(_ONE, response=RecalculationOut, operation_id="get_recalculation")
def get_recalculation(request: HttpRequest, recalculation_id: int) -> Recalculation:
    job = access.get_recalculation(request, recalculation_id)
    if job.dose_id:
        audit.record(request, audit.Action.VIEW, job.patient, job.title)
    return job


@router.get(f"{_ONE}/slice.png", operation_id="get_recalculation_slice")
def get_slice(request: HttpRequest, recalculation_id: int, asked: Query[SliceIn]) -> HttpResponse:
    """The CT under a dose or gamma, as on the recalculation's page."""
    job = access.get_recalculation(request, recalculation_id)
    return gamma_slices.slice_response(request, job, asked.layer, asked.plane, asked.at_mm)


@router.get(f"{_ONE}/gamma.npz", operation_id="export_gamma")
def export_gamma(request: HttpRequest, recalculation_id: int) -> HttpResponse:
    """NumPy's arrays `gamma[z, y, x]`, which is NaN where it is not taken, and `x_mm` to `z_mm`."""
    job = access.get_recalculation(request, recalculation_id, Right.EXPORT)
    if not job.gamma_file:
        raise Http404
    audit.record(request, audit.Action.EXPORT, job.patient, f"Gamma of {job.title.lower()}")
    return attachment(f"recalculation{job.pk}-gamma.npz", plain_gamma(job.load_gamma()))
