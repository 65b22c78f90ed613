from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, File, Router, Status, UploadedFile
from ninja.pagination import paginate

from optimizer.model import collimator as model
from planning import access
from planning.api.paging import Paging
from planning.api.values.base import Input
from planning.api.values.machine import Calibration, Clearance, Collimator
from planning.api.versioned import VersionOut
from planning.machines import saving
from planning.models import Machine

router = Router(tags=["Machines"])


class MachineOut(VersionOut):
    description: str = Field(validation_alias="value.description")
    sad_mm: float = Field(validation_alias="value.sad_mm")
    collimator: Collimator = Field(validation_alias="value.collimator")
    calibration: Calibration = Field(validation_alias="value.calibration")
    clearance: Clearance = Field(validation_alias="value.clearance")


class MachineEdit(Input):
    collimator: Collimator
    calibration: Calibration
    clearance: Clearance | None = Field(None, description="Left out, it stays as it is.")


@router.get("/machines", response=list[MachineOut], operation_id="list_machines")
@paginate(Paging)
def list_machines(request: HttpRequest) -> QuerySet[Machine]:
    """Every version, by name and newest first."""
    return Machine.objects.all()


@router.post("/machines", response={201: MachineOut}, operation_id="add_machine")
def add_machine(request: HttpRequest, file: File[UploadedFile]) -> Status[Machine]:
    """Admins only. The file is one made by `bao commission`."""
    access.require_site_admin(request)
    return Status(201, saving.add_machine(request, file))


@router.get("/machines/{int:machine_id}", response=MachineOut, operation_id="get_machine")
def get_machine(request: HttpRequest, machine_id: int) -> Machine:
    return get_object_or_404(Machine, pk=machine_id)


@router.post(
    "/machines/{int:machine_id}/versions", response={201: MachineOut}, operation_id="edit_machine"
)
def edit_machine(request: HttpRequest, machine_id: int, body: MachineEdit) -> Status[Machine]:
    """Admins only, on a machine's newest version. With no change, that version is the answer."""
    access.require_site_admin(request)
    machine = get_object_or_404(Machine, pk=machine_id)
    values = body.collimator.as_a(model.Collimator), body.calibration.as_a(model.Calibration)
    clearance = body.clearance.as_a(model.Clearance) if body.clearance else machine.value.clearance
    return Status(201, saving.edit_machine(request, machine, *values, clearance))
