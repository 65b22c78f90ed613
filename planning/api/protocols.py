from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from ninja import Field, File, Router, Status, UploadedFile
from ninja.errors import HttpError
from ninja.pagination import paginate

from optimizer.errors import InputError
from optimizer.matching.protocol_notes import cautions
from optimizer.model import protocol as model
from planning import access
from planning.api.paging import Paging
from planning.api.values.base import Input
from planning.api.values.protocol import Goal, Objective, Region
from planning.api.versioned import VersionOut
from planning.models import Protocol, Right, Team
from planning.protocols import versions

router = Router(tags=["Protocols"])


class ProtocolOut(VersionOut):
    team_id: int | None
    title: str
    fractions: int | None = Field(validation_alias="value.fractions")
    is_example: bool = Field(validation_alias="value.is_example")
    coverage_pct: float = Field(validation_alias="value.coverage_pct")
    regions: list[Region] = Field(validation_alias="value.regions")
    objectives: list[Objective] = Field(validation_alias="value.objectives")
    goals: list[Goal] = Field(validation_alias="value.goals")
    warnings: list[str]

    @staticmethod
    def resolve_warnings(version: Protocol) -> list[str]:
        return [*version.file_warnings, *cautions(version.value)]


class ProtocolContent(Input, allow_inf_nan=False):
    title: str
    fractions: int | None = None
    is_example: bool = Field(False, description="Still to be checked locally.")
    coverage_pct: float = model.Protocol.coverage_pct
    regions: tuple[Region, ...]
    objectives: tuple[Objective, ...] = ()
    goals: tuple[Goal, ...] = ()

    def as_protocol(self, name: str) -> model.Protocol:
        versions.check_counts(
            regions=len(self.regions), objectives=len(self.objectives), goals=len(self.goals)
        )
        return self.as_a(model.Protocol, name=name)


class NewProtocol(ProtocolContent):
    name: str = Field(description="Shared by all its versions.")


@router.get("/protocols", response=list[ProtocolOut], operation_id="list_protocols")
@paginate(Paging)
def list_protocols(
    request: HttpRequest, team_id: int | None = None, in_use: bool = False
) -> QuerySet[Protocol]:
    """Every version that you see, by name and newest first; or those that a team's runs take."""
    if team_id is None and not in_use:
        return Protocol.visible_to(access.teams(request)).order_by("name", "-version", "id")
    team = access.get_team(request, team_id, Right.VIEW)
    return Protocol.current(team) if in_use else Protocol.visible_to([team])


@router.post("/protocols", response={201: ProtocolOut}, operation_id="add_protocol")
def add_protocol(
    request: HttpRequest, body: NewProtocol, team_id: int | None = None
) -> Status[Protocol]:
    """`team_id` is needed only by those who plan in several teams, here and below."""
    team = access.get_team(request, team_id, Right.PLAN)
    return _save(request, team, body.as_protocol(body.name), None)


@router.post("/protocols/import", response={201: ProtocolOut}, operation_id="import_protocol")
def import_protocol(
    request: HttpRequest,
    file: File[UploadedFile],
    team_id: int | None = None,
    replaces_id: int | None = None,
) -> Status[Protocol]:
    """A file whose name is taken needs `replaces_id`: the version in use under that name."""
    team = access.get_team(request, team_id, Right.PLAN)
    value = versions.read_protocol(file)
    if replaces_id is None and (present := versions.in_use(team, value.name)):
        raise InputError(
            f"There is a protocol named {present.name}; give replaces_id={present.pk} to make "
            "this its next version."
        )
    return _save(request, team, value, replaces_id)


@router.get("/protocols/{int:protocol_id}", response=ProtocolOut, operation_id="get_protocol")
def get_protocol(request: HttpRequest, protocol_id: int) -> Protocol:
    return versions.get_version(request, protocol_id)


@router.delete("/protocols/{int:protocol_id}", response={204: None}, operation_id="delete_protocol")
def delete_protocol(request: HttpRequest, protocol_id: int) -> Status[None]:
    """One of a team's versions, on which no patient or run rests."""
    versions.delete(request, versions.get_version(request, protocol_id))
    return Status(204, None)


@router.post(
    "/protocols/{int:protocol_id}/versions",
    response={201: ProtocolOut},
    operation_id="edit_protocol",
)
def edit_protocol(
    request: HttpRequest, protocol_id: int, body: ProtocolContent, team_id: int | None = None
) -> Status[Protocol]:
    """The team's next version after this one. 409 if this one is no longer in use."""
    version = versions.get_version(request, protocol_id)
    team = versions.editing_team(request, version, team_id)
    return _save(request, team, body.as_protocol(version.name), version.pk)


@router.post(
    "/protocols/{int:protocol_id}/goals", response={201: ProtocolOut}, operation_id="import_goals"
)
def import_goals(
    request: HttpRequest, protocol_id: int, file: File[UploadedFile], team_id: int | None = None
) -> Status[Protocol]:
    """The next version, with the goals of a CSV file in place of this one's.

    `warnings` names the file's columns that are ignored.
    """
    version = versions.get_version(request, protocol_id)
    team = versions.editing_team(request, version, team_id)
    value, warnings = versions.read_goals(version, file)
    saved = _save(request, team, value, version.pk)
    saved.value.file_warnings = warnings
    return saved


@router.get("/protocols/{int:protocol_id}/protocol.json", operation_id="export_protocol")
def export_protocol(request: HttpRequest, protocol_id: int) -> HttpResponse:
    """The file that the import and `bao plan --protocol` read."""
    return versions.protocol_file(request, versions.get_version(request, protocol_id))


@router.get("/protocols/{int:protocol_id}/goals.csv", operation_id="export_protocol_goals")
def export_protocol_goals(request: HttpRequest, protocol_id: int) -> HttpResponse:
    return versions.goals_file(request, versions.get_version(request, protocol_id))


def _save(
    request: HttpRequest, team: Team, value: model.Protocol, replaces_id: int | None
) -> Status[Protocol]:
    try:
        return Status(201, versions.save(request, team, value, replaces_id))
    except versions.EditConflictError as conflict:
        raise HttpError(409, str(conflict)) from None
