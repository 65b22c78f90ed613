"""What the sharing parts of the other pages need."""

from typing import Any

from django import template
from django.template import RequestContext
from django.urls import reverse

from planning import access
from planning.comparison.provenance import format_point
from planning.models import Patient, Plan, Right
from planning.models.team import MAX_NAME_LENGTH
from planning.sharing import links, shares, sign_offs, threads

register = template.Library()
register.filter("point", format_point)


@register.simple_tag
def sharing_limits() -> dict[str, int]:
    return {
        "note": MAX_NAME_LENGTH,
        "usual_days": links.USUAL_DAYS,
        "most_days": links.MAX_DAYS,
    }


@register.simple_tag(takes_context=True)
def plan_threads(context: RequestContext, plans: list[Plan]) -> dict[int, threads.Thread]:
    """By the plans' ids. A link's holder gets none."""
    if not plans or access.link_of(context.request):
        return {}
    return {thread.plan.pk: thread for thread in threads.threads_of(context.request, plans)}


@register.filter
def thread_of(by_plan: dict[int, threads.Thread], row: object) -> threads.Thread | None:
    return by_plan.get(row.pk) if isinstance(row, Plan) else None


@register.filter
def plan_page(plan: Plan) -> str:
    """The comparison of its run, with this plan in the viewer."""
    return f"{reverse('comparison', args=[plan.run_id])}?beams={plan.beam_count}&of=plan-{plan.pk}"


@register.simple_tag
def reviewed_plans(patient: Patient) -> list[Plan]:
    return list(sign_offs.reviewed([patient.pk]))


@register.simple_tag(takes_context=True)
def given_access(context: RequestContext, patient: Patient) -> dict[str, Any]:
    request = context.request
    return {
        "shares": shares.shares_of(request, patient),
        "links": links.links_of(request, patient),
        "known": shares.known_receivers(request, patient),
    }


@register.simple_tag(takes_context=True)
def waiting_count(context: RequestContext) -> int | None:
    """None for a user who is nowhere a clinician."""
    if not access.teams(context.request, Right.SIGN_OFF).exists():
        return None
    return access.waiting_for(context.request).count()
