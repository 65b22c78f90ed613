"""Requests for a review, and the sign-offs that answer them."""

from collections.abc import Sequence

from django.db import transaction
from django.db.models import Exists, OuterRef, Prefetch, Q, QuerySet
from django.http import HttpRequest

from optimizer.errors import InputError
from planning import access, audit
from planning.models import Plan, ReviewRequest, Run, SignOff
from planning.sharing.text import checked_text


def listed() -> QuerySet[SignOff]:
    """Each `is_superseded` once its user has signed the plan off again."""
    later = SignOff.objects.filter(
        plan=OuterRef("plan"), user=OuterRef("user"), id__gt=OuterRef("id")
    )
    return SignOff.objects.select_related("user").annotate(is_superseded=Exists(later))


def open_requests() -> QuerySet[ReviewRequest]:
    return ReviewRequest.objects.filter(sign_off=None).select_related("reviewer", "created_by")


def standing() -> list["Prefetch[str]"]:
    """What `decisions`, `is_waiting` and templates/sharing/standing.html need of each plan."""
    return [
        Prefetch("sign_offs", listed()),
        Prefetch("review_requests", open_requests(), to_attr="open_requests"),
    ]


def decisions(plan: Plan) -> list[SignOff]:
    """Each clinician's latest, oldest first."""
    latest = {each.user_id: each for each in plan.sign_offs.all()}
    return sorted(latest.values(), key=lambda each: each.pk)


def is_waiting(plan: Plan) -> bool:
    return bool(plan.open_requests)  # type: ignore[attr-defined]


def reviewed(patient_ids: Sequence[int]) -> QuerySet[Plan]:
    """The plans that are signed off or wait to be, newest first."""
    is_signed = Q(pk__in=SignOff.objects.values("plan"))
    is_asked = Q(pk__in=open_requests().values("plan"))
    rows = Plan.objects.filter(is_signed | is_asked, run__patient__in=patient_ids)
    rows = rows.defer("outline_record").select_related("run")
    return rows.prefetch_related(*standing()).order_by("-id")


def in_full(requests: QuerySet[ReviewRequest]) -> QuerySet[ReviewRequest]:
    """With all that a list of them names."""
    related = requests.select_related("plan__run__patient", "reviewer", "created_by")
    return related.defer("plan__record", "plan__outline_record")


@transaction.atomic
def request_review(request: HttpRequest, plan: Plan, reviewer: str, note: str) -> ReviewRequest:
    """From the clinician with this user name; with none, from any of the team."""
    access.require_to_request_review(request, plan.run.patient)
    _hold(plan)
    others = access.approvers(plan.run).exclude(pk=access.user_of(request).pk)
    able = {user.get_username(): user for user in others}
    if not able:
        raise InputError("No other clinician of the team may approve this plan; ask an admin.")
    if reviewer and reviewer not in able:
        raise InputError(f"Ask one of those who may approve this plan: {', '.join(able)}.")
    if same := open_requests().filter(plan=plan, reviewer=able.get(reviewer)).first():
        raise InputError(f"This plan is already waiting for {same.addressee}.")
    asked = plan.review_requests.create(
        reviewer=able.get(reviewer),
        note=checked_text(note, "note"),
        created_by=access.user_of(request),
    )
    detail = f"Asked {asked.addressee} to review plan {plan.pk}"
    audit.record(request, audit.Action.SIGN_OFF, plan.run.patient, detail)
    return asked


@transaction.atomic
def withdraw(request: HttpRequest, asked: ReviewRequest) -> None:
    """For a row from `access.get_request_to_withdraw`."""
    if not ReviewRequest.objects.filter(pk=asked.pk, sign_off=None).delete()[0]:
        raise InputError("This request has been answered, so it stays on record.")
    detail = f"Withdrew the request that {asked.addressee} review plan {asked.plan_id}"
    audit.record(request, audit.Action.SIGN_OFF, asked.plan.run.patient, detail)


@transaction.atomic
def sign_off(request: HttpRequest, plan: Plan, *, is_approved: bool, reason: str) -> SignOff:
    """It answers whatever requests on the plan were waiting for this user."""
    access.require_sign_off(request, plan, is_approved=is_approved)
    _hold(plan)
    user, reason = access.user_of(request), checked_text(reason, "reason")
    if not is_approved and not reason:
        raise InputError("Give the reason for rejecting this plan.")
    answered = access.waiting_for(request).filter(plan=plan)
    last = plan.sign_offs.filter(user=user).last()
    if last and (last.is_approved, last.reason) == (is_approved, reason) and not answered.exists():
        raise InputError(f"You have already {last.decision.lower()} this plan.")
    row = plan.sign_offs.create(user=user, is_approved=is_approved, reason=reason)
    answered.update(sign_off=row)
    detail = f"{row.decision} plan {plan.pk}"
    audit.record(request, audit.Action.SIGN_OFF, plan.run.patient, detail)
    return row


def _hold(plan: Plan) -> None:
    """Locks the plan's run, so that a form sent twice at once counts once."""
    if Run.objects.select_for_update(no_key=True).get(pk=plan.run_id).is_pending:
        raise InputError("This plan’s run is still going; review it once the run has ended.")
