from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, File, Router, Schema, Status, UploadedFile
from ninja.pagination import paginate

from optimizer.model.protocol import Goal, Objective, Region
from planning import access, machines
from planning.api.paging import Paging
from planning.models import Machine, Protocol

router = Router(tags=["Protocols and machines"])


class VersionOut(Schema):
    id: int
    name: str
    version: int
    is_shipped: bool


class ProtocolOut(VersionOut):
    title: str = Field(validation_alias="value.title")
    regions: list[Region] = Field(validation_alias="value.regions")
    objectives: list[Objective] = Field(validation_alias="value.objectives")
    goals: list[Goal] = Field(validation_alias="value.goals")


class MachineOut(VersionOut):
    description: str = Field(validation_alias="value.description")
    sad_mm: float = Field(validation_alias="value.sad_mm")


@router.get("/protocols", response=list[ProtocolOut], operation_id="list_protocols")
@paginate(Paging)
def list_protocols(request: HttpRequest) -> QuerySet[Protocol]:
    """Every version, by name and newest first."""
    return Protocol.visible_to(access.teams(request))


@router.get("/machines", response=list[MachineOut], operation_id="list_machines")
@paginate(Paging)
def list_machines(request: HttpRequest) -> QuerySet[Machine]:
    """Every version, by name and newest first."""
    return Machine.objects.all()


@router.post("/machines", response={201: MachineOut}, operation_id="add_machine")
def add_machine(request: HttpRequest, file: File[UploadedFile]) -> Status[Machine]:
    """Admins only. The file is one made by `bao commission`."""
    access.require_site_admin(request)
    return Status(201, machines.add_machine(file))
