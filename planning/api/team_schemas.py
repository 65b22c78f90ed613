from datetime import date, datetime
from typing import Annotated

from ninja import Field, Schema

from planning.accounts.invitations import DEFAULT_DAYS
from planning.api.paging import MAX_INDEX
from planning.models import TeamRole
from planning.models.audit import Action


class Strict(Schema):
    model_config = {"extra": "forbid"}


class TeamOut(Schema):
    id: int
    name: str
    allows_self_approval: bool


class AdminIn(Strict):
    admin: str = Field("", description="A user name; if empty, the answer holds an invitation.")


class TeamIn(AdminIn):
    name: str


class TeamChange(Strict):
    name: str | None = None
    allows_self_approval: bool | None = None


class OneTimeLink(Schema):
    id: int
    url: str = Field(description="Given only this once.")
    expires_at: datetime


class TeamWithInvitation(Schema):
    team: TeamOut
    invitation: OneTimeLink | None


class MemberOut(Schema):
    user_id: int
    username: str = Field(alias="user.username")
    is_active: bool = Field(alias="user.is_active")
    roles: list[TeamRole]


class RolesIn(Strict):
    roles: list[TeamRole]


class InvitationIn(RolesIn):
    note: str = ""
    days: int = DEFAULT_DAYS


class InvitationOut(Schema):
    id: int
    roles: list[TeamRole]
    note: str
    created_by: str = Field(alias="created_by.username")
    expires_at: datetime


class UserOut(Schema):
    id: int
    username: str
    is_active: bool
    is_site_admin: bool = Field(alias="is_superuser")
    last_login: datetime | None


class OwnTeam(Schema):
    team_id: int
    roles: list[TeamRole]


class MeOut(UserOut):
    memberships: list[OwnTeam]


class UserChange(Strict):
    is_active: bool


class TokenIn(Strict):
    name: str


class TokenOut(Schema):
    id: int
    name: str
    created_at: datetime
    last_used_at: datetime | None = Field(description="To the minute.")


class NewToken(Schema):
    id: int
    token: str = Field(description="Given only this once.")


class TrailFilter(Schema):
    action: Action | None = None
    user: str = ""
    patient_id: Annotated[int, Field(ge=0, le=MAX_INDEX)] | None = None
    since: date | None = Field(None, description="The first day, in UTC.")
    until: date | None = Field(None, description="The last day, in UTC.")


class EntryOut(Schema):
    id: int
    time: datetime = Field(alias="created_at")
    user: str = Field(alias="actor")
    token_id: int | None
    action: Action
    patient_id: int | None
    detail: str
