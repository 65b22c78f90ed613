from datetime import datetime

from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, Router, Schema, Status
from ninja.pagination import paginate
from pydantic import BaseModel

from planning import access
from planning.api.paging import Ids, Paging
from planning.comparison.selection import select
from planning.models import Link, Right, Share
from planning.sharing import links, shares

router = Router(tags=["Sharing"])


class ShareIn(BaseModel, extra="forbid"):
    user: str = Field("", description="A user name. Give this or `team`.")
    team: str = Field("", description="A team's name.")
    may_comment: bool = False


class ShareOut(Schema):
    id: int
    patient_id: int
    user: str | None = Field(None, validation_alias="user.username")
    team: str | None = Field(None, validation_alias="team.name")
    may_comment: bool
    created_by: str = Field(validation_alias="created_by.username")
    created_at: datetime


class LinkIn(BaseModel, extra="forbid"):
    plan_ids: Ids = []
    dose_ids: Ids = []
    days: int = Field(links.USUAL_DAYS, description=f"At most {links.MAX_DAYS}.")
    note: str = Field("", description="Who it is for. Its holder does not see this.")
    view: str = Field("", description="The query of a comparison's page, such as `plane=coronal`.")


class LinkOut(Schema):
    id: int
    patient_id: int
    plan_ids: list[int]
    dose_ids: list[int]
    note: str
    expires_at: datetime
    is_working: bool = Field(True, description="False while its maker may not share the patient.")
    created_by: str = Field(validation_alias="created_by.username")
    created_at: datetime


class NewLink(Schema):
    link: LinkOut
    url: str = Field(description="Given only this once.")


@router.get(
    "/patients/{int:patient_id}/shares", response=list[ShareOut], operation_id="list_shares"
)
@paginate(Paging)
def list_shares(request: HttpRequest, patient_id: int) -> QuerySet[Share]:
    return shares.shares_of(request, access.get_patient(request, patient_id))


@router.post(
    "/patients/{int:patient_id}/shares", response={201: ShareOut}, operation_id="add_share"
)
def add_share(request: HttpRequest, patient_id: int, body: ShareIn) -> Status[Share]:
    """Sharing with the same receiver again changes `may_comment`."""
    patient = access.get_patient(request, patient_id)
    return Status(201, shares.share(request, patient, **dict(body)))


@router.delete("/shares/{int:share_id}", response={204: None}, operation_id="revoke_share")
def revoke_share(request: HttpRequest, share_id: int) -> Status[None]:
    shares.revoke(request, share_id)
    return Status(204, None)


@router.get("/patients/{int:patient_id}/links", response=list[LinkOut], operation_id="list_links")
@paginate(Paging)
def list_links(request: HttpRequest, patient_id: int) -> QuerySet[Link]:
    """Those that have not expired."""
    return links.links_of(request, access.get_patient(request, patient_id))


@router.post("/patients/{int:patient_id}/links", response={201: NewLink}, operation_id="add_link")
def add_link(request: HttpRequest, patient_id: int, body: LinkIn) -> Status[dict[str, object]]:
    """An address that shows this one comparison with no login."""
    patient = access.get_patient(request, patient_id, Right.SHARE)
    selection = select(request, patient, body.plan_ids, body.dose_ids)
    link, url = links.create(request, selection, days=body.days, note=body.note, view=body.view)
    return Status(201, {"link": link, "url": url})


@router.delete("/links/{int:link_id}", response={204: None}, operation_id="revoke_link")
def revoke_link(request: HttpRequest, link_id: int) -> Status[None]:
    links.revoke(request, link_id)
    return Status(204, None)
