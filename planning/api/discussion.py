from datetime import datetime

from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, Router, Schema, Status
from ninja.pagination import paginate
from pydantic import BaseModel, StrictBool

from planning import access
from planning.api.paging import Paging
from planning.models import Comment, ReviewRequest, SignOff
from planning.sharing import comments, sign_offs

router = Router(tags=["Comments and sign-off"])

_PLAN = "/plans/{int:plan_id}"


class CommentIn(BaseModel, extra="forbid", allow_inf_nan=False):
    text: str
    point_mm: tuple[float, float, float] | None = Field(None, description="The pin, in LPS.")


class CommentOut(Schema):
    id: int
    plan_id: int
    user: str = Field(validation_alias="user.username")
    text: str
    point_mm: list[float] | None
    created_at: datetime


class ReviewRequestIn(BaseModel, extra="forbid"):
    reviewer: str | None = Field(None, description="A user name; by default any clinician.")
    note: str = ""


class ReviewRequestOut(Schema):
    id: int
    plan_id: int
    patient_id: int = Field(validation_alias="plan.run.patient_id")
    reviewer: str | None = Field(None, validation_alias="reviewer.username")
    note: str
    sign_off_id: int | None = Field(description="Its answer; null while it waits.")
    created_by: str = Field(validation_alias="created_by.username")
    created_at: datetime


class SignOffIn(BaseModel, extra="forbid"):
    is_approved: StrictBool
    reason: str = Field("", description="Needed to reject.")


class SignOffOut(Schema):
    id: int
    plan_id: int
    user: str = Field(validation_alias="user.username")
    is_approved: bool
    reason: str
    is_superseded: bool = Field(False, description="Its user has signed the plan off again.")
    created_at: datetime


@router.get(f"{_PLAN}/comments", response=list[CommentOut], operation_id="list_comments")
@paginate(Paging)
def list_comments(request: HttpRequest, plan_id: int) -> QuerySet[Comment]:
    """Oldest first, here and below."""
    return access.get_plan(request, plan_id).comments.select_related("user")


@router.post(f"{_PLAN}/comments", response={201: CommentOut}, operation_id="add_comment")
def add_comment(request: HttpRequest, plan_id: int, body: CommentIn) -> Status[Comment]:
    plan = access.get_plan(request, plan_id)
    return Status(201, comments.add(request, plan, body.text, body.point_mm))


@router.get(
    f"{_PLAN}/review-requests", response=list[ReviewRequestOut], operation_id="list_review_requests"
)
@paginate(Paging)
def list_review_requests(request: HttpRequest, plan_id: int) -> QuerySet[ReviewRequest]:
    return sign_offs.in_full(access.get_plan(request, plan_id).review_requests.all())


@router.post(
    f"{_PLAN}/review-requests", response={201: ReviewRequestOut}, operation_id="request_review"
)
def request_review(
    request: HttpRequest, plan_id: int, body: ReviewRequestIn
) -> Status[ReviewRequest]:
    plan = access.get_plan(request, plan_id)
    return Status(201, sign_offs.request_review(request, plan, body.reviewer or "", body.note))


@router.get(
    "/review-requests/waiting", response=list[ReviewRequestOut], operation_id="list_waiting"
)
@paginate(Paging)
def list_waiting(request: HttpRequest) -> QuerySet[ReviewRequest]:
    """Those that wait for you."""
    return sign_offs.in_full(access.waiting_for(request))


@router.delete(
    "/review-requests/{int:request_id}", response={204: None}, operation_id="withdraw_request"
)
def withdraw_request(request: HttpRequest, request_id: int) -> Status[None]:
    """For admins and the user who asked, until it is answered."""
    sign_offs.withdraw(request, access.get_request_to_withdraw(request, request_id))
    return Status(204, None)


@router.get(f"{_PLAN}/sign-offs", response=list[SignOffOut], operation_id="list_sign_offs")
@paginate(Paging)
def list_sign_offs(request: HttpRequest, plan_id: int) -> QuerySet[SignOff]:
    return sign_offs.listed().filter(plan=access.get_plan(request, plan_id))


@router.post(f"{_PLAN}/sign-offs", response={201: SignOffOut}, operation_id="sign_off")
def sign_off(request: HttpRequest, plan_id: int, body: SignOffIn) -> Status[SignOff]:
    """For the team's clinicians. It answers the requests on this plan that wait for you."""
    plan = access.get_plan(request, plan_id)
    return Status(201, sign_offs.sign_off(request, plan, **dict(body)))


@router.get(
    "/patients/{int:patient_id}/sign-offs",
    response=list[SignOffOut],
    operation_id="list_patient_sign_offs",
)
@paginate(Paging)
def list_patient_sign_offs(request: HttpRequest, patient_id: int) -> QuerySet[SignOff]:
    return sign_offs.listed().filter(plan__run__patient=access.get_patient(request, patient_id))
