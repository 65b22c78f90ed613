"""The mark on a patient that earlier import rules may have misread."""

from typing import Any

from django import template

from planning.models import Patient
from planning.patients import outdated

register = template.Library()


@register.inclusion_tag("parts/reimport.html")
def reimport_notice(patient: Patient) -> dict[str, Any]:
    reasons = outdated.reimport_reasons(patient)
    return {"headline": outdated.HEADLINE, "advice": outdated.ADVICE, "reasons": reasons}
