from typing import Annotated

from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, File, Form, Router, Schema, Status, UploadedFile

from optimizer.formats.water_tank import SetUp
from planning import access, models
from planning.api.machines import MachineOut
from planning.models import Commissioning, Machine
from planning.runs import commissioning

router = Router(tags=["Machines"])

_ONE = "/commissionings/{int:commissioning_id}"
_Mm = Annotated[float, Field(allow_inf_nan=False)]


class CommissioningIn(Schema):
    name: str = Field(description="A known one gives that machine a new version.")
    description: str = Field("", max_length=500)
    energy: str = Field(
        "", max_length=30, description="6 or 10FFF, if the files hold several or state none."
    )
    ssd_mm: _Mm | None = Field(None, description="Of tables, and of scans that state none.")
    sad_mm: _Mm | None = Field(None, description="By default the files', or else 1000.")
    output_depth_mm: _Mm | None = Field(None, description="If their table states none; else 100.")


class OutputFitOut(Schema):
    field_mm: float
    depth_mm: float | None
    ssd_mm: float
    difference_pct: float = Field(description="Computed less measured; of a scan, the worst.")
    passed: bool


class ScanFitOut(OutputFitOut):
    source: str
    direction: str
    distance_mm: float = Field(description="The worst in the penumbra or the build-up.")
    points: int
    failed_points: int


class LeftOutOut(Schema):
    source: str
    reason: str


class FitReportOut(Schema):
    """Its keys are those of `bao commission --json`."""

    passed: bool
    depth_doses: list[ScanFitOut]
    profiles: list[ScanFitOut]
    output_factors: list[OutputFitOut]
    left_out: list[LeftOutOut]
    warnings: list[str]


class CommissioningOut(Schema):
    id: int
    name: str
    status: models.Status
    error: str
    report: FitReportOut | None = Field(description="Once finished.")
    machine_id: int | None = Field(description="Once its machine is added.")


@router.post(
    "/commissionings", response={202: CommissioningOut}, operation_id="start_commissioning"
)
def start_commissioning(
    request: HttpRequest, file: File[list[UploadedFile]], given: Form[CommissioningIn]
) -> Status[Commissioning]:
    """Admins only. Queue a fit to PTW .mcc, RFA300, W2CAD and CSV files, each sent as `file`."""
    access.require_site_admin(request)
    set_up = SetUp(given.ssd_mm, given.sad_mm, given.energy, given.output_depth_mm)
    return Status(202, commissioning.start(request, file, given.name, given.description, set_up))


@router.get(_ONE, response=CommissioningOut, operation_id="get_commissioning")
def get_commissioning(request: HttpRequest, commissioning_id: int) -> Commissioning:
    return get_object_or_404(Commissioning, pk=commissioning_id)


@router.post(f"{_ONE}/machine", response={201: MachineOut}, operation_id="add_fitted_machine")
def add_fitted_machine(request: HttpRequest, commissioning_id: int) -> Status[Machine]:
    """Admins only. Until then no plan can choose the fitted machine."""
    access.require_site_admin(request)
    job = get_object_or_404(Commissioning, pk=commissioning_id)
    return Status(201, commissioning.adopt(request, job))
