from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from ninja import Query, Router, Status
from ninja.pagination import paginate

from planning import access
from planning.accounts import authority, invitations, teams, trail, users
from planning.accounts.invitations import OneTimeLink
from planning.api import patients
from planning.api import team_schemas as schemas
from planning.api.paging import Paging
from planning.models import AuditEntry, Invitation, Membership, Right, Team
from planning.patients import deletion

router = Router(tags=["Teams"])

_TEAM = "/teams/{int:team_id}"
_MEMBER = f"{_TEAM}/members/{{int:user_id}}"


@router.get("/teams", response=list[schemas.TeamOut], operation_id="list_teams")
@paginate(Paging)
def list_teams(request: HttpRequest) -> QuerySet[Team]:
    """Your teams, by name. An admin of the site gets all."""
    return teams.listed(request)


@router.post("/teams", response={201: schemas.TeamWithInvitation}, operation_id="create_team")
def create_team(request: HttpRequest, body: schemas.TeamIn) -> Status[dict[str, Any]]:
    """For admins of the site."""
    access.require_site_admin(request)
    team, link = teams.create(request, body.name, body.admin)
    return Status(201, {"team": team, "invitation": link})


@router.get(_TEAM, response=schemas.TeamOut, operation_id="get_team")
def get_team(request: HttpRequest, team_id: int) -> Team:
    return access.get_team(request, team_id, Right.VIEW)


@router.patch(_TEAM, response=schemas.TeamOut, operation_id="change_team")
def change_team(request: HttpRequest, team_id: int, body: schemas.TeamChange) -> Team:
    """Admins only. What is left out stays as it is."""
    return teams.change(request, _governed(request, team_id), body.name, body.allows_self_approval)


@router.post(f"{_TEAM}/admins", response=schemas.TeamWithInvitation, operation_id="name_admin")
def name_admin(request: HttpRequest, team_id: int, body: schemas.AdminIn) -> dict[str, Any]:
    """For admins of the site, as when a team has lost its own."""
    team = authority.get_any_team(request, team_id)
    return {"team": team, "invitation": teams.name_admin(request, team, body.admin)}


@router.get(f"{_TEAM}/members", response=list[schemas.MemberOut], operation_id="list_members")
@paginate(Paging)
def list_members(request: HttpRequest, team_id: int) -> QuerySet[Membership]:
    return teams.members(access.get_team(request, team_id, Right.VIEW))


@router.patch(_MEMBER, response=schemas.MemberOut, operation_id="set_roles")
def set_roles(
    request: HttpRequest, team_id: int, user_id: int, body: schemas.RolesIn
) -> Membership:
    """Admins only. The last admin stays one."""
    member = authority.get_member(request, team_id, user_id)
    teams.set_roles(request, member, body.roles)
    return member


@router.delete(_MEMBER, response={204: None}, operation_id="remove_member")
def remove_member(request: HttpRequest, team_id: int, user_id: int) -> Status[None]:
    """Admins only. The last admin stays."""
    teams.remove(request, authority.get_member(request, team_id, user_id))
    return Status(204, None)


@router.post(f"{_MEMBER}/reset", response={201: schemas.OneTimeLink}, operation_id="reset_member")
def reset_member(request: HttpRequest, team_id: int, user_id: int) -> Status[OneTimeLink]:
    """A link to choose a new password, for a member with no rights beyond the admin's teams."""
    member = authority.get_member(request, team_id, user_id)
    return Status(201, users.start_reset(request, member.user))


@router.get(
    f"{_TEAM}/invitations", response=list[schemas.InvitationOut], operation_id="list_invitations"
)
@paginate(Paging)
def list_invitations(request: HttpRequest, team_id: int) -> QuerySet[Invitation]:
    """Admins only. Those that are neither used nor expired."""
    return invitations.pending(authority.get_inviting_team(request, team_id))


@router.post(f"{_TEAM}/invitations", response={201: schemas.OneTimeLink}, operation_id="invite")
def invite(request: HttpRequest, team_id: int, body: schemas.InvitationIn) -> Status[OneTimeLink]:
    """Admins only. The link is opened in a browser."""
    team = _governed(request, team_id)
    return Status(201, invitations.invite(request, team, body.roles, body.note, body.days))


@router.delete(
    f"{_TEAM}/invitations/{{int:invitation_id}}",
    response={204: None},
    operation_id="revoke_invitation",
)
def revoke_invitation(request: HttpRequest, team_id: int, invitation_id: int) -> Status[None]:
    invitations.revoke(request, authority.get_inviting_team(request, team_id), invitation_id)
    return Status(204, None)


@router.get(f"{_TEAM}/audit", response=list[schemas.EntryOut], operation_id="list_audit")
@paginate(Paging)
def list_audit(
    request: HttpRequest, team_id: int, wanted: Query[schemas.TrailFilter]
) -> QuerySet[AuditEntry]:
    """Admins only. Newest first."""
    return trail.entries(_governed(request, team_id), **wanted.dict())


@router.get(f"{_TEAM}/audit.csv", operation_id="export_audit")
def export_audit(
    request: HttpRequest, team_id: int, wanted: Query[schemas.TrailFilter]
) -> HttpResponse:
    """Admins only."""
    team = _governed(request, team_id)
    return trail.export(request, team, trail.entries(team, **wanted.dict()))


# All methods of one path must share a router.
@patients.router.delete(
    "/patients/{int:patient_id}", response={204: None, 202: None}, operation_id="delete_patient"
)
def delete_patient(request: HttpRequest, patient_id: int) -> Status[None]:
    """Admins only. 202 means that the storage failed, and some files will go at the next start."""
    patient = access.get_patient(request, patient_id, Right.ADMINISTER)
    return Status(204 if deletion.delete_and_record(request, patient) else 202, None)


def _governed(request: HttpRequest, team_id: int) -> Team:
    return access.get_team(request, team_id, Right.ADMINISTER)
