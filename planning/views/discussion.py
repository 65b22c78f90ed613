"""Comments, requests and sign-offs. Each form is answered with its plan's thread."""

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from planning import access
from planning.models import Plan, Right
from planning.sharing import comments, sign_offs
from planning.sharing.threads import threads_of
from planning.views.comparison_data import parse_point_mm
from planning.views.refusals import refusing_in_place

REQUESTS_PER_PAGE = 25


@require_safe
def waiting_page(request: HttpRequest) -> HttpResponse:
    rows = sign_offs.in_full(access.waiting_for(request)).order_by("-id")
    pages = Paginator(rows, REQUESTS_PER_PAGE)
    return render(
        request, "sharing/waiting.html", {"page": pages.get_page(request.GET.get("page"))}
    )


@require_POST
@refusing_in_place
def add_comment(request: HttpRequest, plan_id: int) -> HttpResponse:
    plan, sent = access.get_plan(request, plan_id, Right.COMMENT), request.POST
    point_mm = None
    if "is_pinned" in sent and not (point_mm := parse_point_mm(sent.get("at", ""))):
        raise InputError("There is no crosshair to pin to yet; wait for the slices to load.")
    comments.add(request, plan, sent.get("text", ""), point_mm)
    return _thread(request, plan, "comment")


@require_POST
@refusing_in_place
def request_review(request: HttpRequest, plan_id: int) -> HttpResponse:
    plan, sent = access.get_plan(request, plan_id), request.POST
    sign_offs.request_review(request, plan, sent.get("reviewer", ""), sent.get("note", ""))
    return _thread(request, plan, "request")


@require_POST
@refusing_in_place
def withdraw_request(request: HttpRequest, request_id: int) -> HttpResponse:
    asked = access.get_request_to_withdraw(request, request_id)
    sign_offs.withdraw(request, asked)
    return _thread(request, asked.plan, "withdraw")


@require_POST
@refusing_in_place
def sign_off(request: HttpRequest, plan_id: int) -> HttpResponse:
    plan, sent = access.get_plan(request, plan_id, Right.SIGN_OFF), request.POST
    if (decision := sent.get("decision")) not in ("approve", "reject"):
        raise InputError("Choose to approve or to reject.")
    is_approved = decision == "approve"
    sign_offs.sign_off(request, plan, is_approved=is_approved, reason=sent.get("reason", ""))
    return _thread(request, plan, "sign-off")


def _thread(request: HttpRequest, plan: Plan, sent: str) -> HttpResponse:
    context = {"thread": threads_of(request, [plan])[0], "sent": sent}
    return render(request, "sharing/answer.html", context)
