from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, File, Router, Status, UploadedFile
from ninja.pagination import paginate

from planning import access
from planning.api.paging import Paging
from planning.api.versioned import VersionOut
from planning.machines import saving
from planning.models import Machine

router = Router(tags=["Machines"])


class MachineOut(VersionOut):
    description: str = Field(validation_alias="value.description")
    sad_mm: float = Field(validation_alias="value.sad_mm")


@router.get("/machines", response=list[MachineOut], operation_id="list_machines")
@paginate(Paging)
def list_machines(request: HttpRequest) -> QuerySet[Machine]:
    """Every version, by name and newest first."""
    return Machine.objects.all()


@router.post("/machines", response={201: MachineOut}, operation_id="add_machine")
def add_machine(request: HttpRequest, file: File[UploadedFile]) -> Status[Machine]:
    """Admins only. The file is one made by `bao commission`."""
    access.require_site_admin(request)
    return Status(201, saving.add_machine(file))
