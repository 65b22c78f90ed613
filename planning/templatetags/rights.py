"""`{% may "PLAN" patient as may_plan %}`, so that a page offers only what its reader may do."""

from django import template
from django.template.context import RequestContext

from planning import access
from planning.models import Patient, Right, Team

register = template.Library()


@register.simple_tag(takes_context=True)
def may(context: RequestContext, right: str, on: Patient | Team | None = None) -> bool:
    """With nothing to ask about: in any team."""
    if on is None:
        return access.teams(context.request, Right[right]).exists()
    return access.may(context.request, Right[right], on)
