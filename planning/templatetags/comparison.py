"""Parts of the comparison that other pages include too."""

from dataclasses import asdict
from itertools import groupby
from json import dumps
from typing import Any

from django import template
from django.template import RequestContext

from optimizer.figures.style import CT_WINDOWS
from planning import access
from planning.comparison.selection import MAX_COMPARED
from planning.models import Patient

register = template.Library()


@register.simple_tag(takes_context=True)
def comparable(context: RequestContext, patient: Patient) -> dict[str, Any]:
    """All that the reader can compare of this patient, with the newest run first."""
    rows = list(
        access.plans(context.request)
        .filter(run__patient=patient)
        .select_related("run__protocol")
        .defer("outline_record", "run__intent_record", "run__shared_intent_record")
        .order_by("-run_id", "id")
    )
    doses = list(access.reference_doses(context.request).filter(patient=patient))
    return {
        "runs": [(run, list(plans)) for run, plans in groupby(rows, key=lambda row: row.run)],
        "doses": doses,
        "count": len(rows) + len(doses),
        "most": MAX_COMPARED,
    }


@register.simple_tag
def ct_windows() -> list[tuple[str, str]]:
    """Each window's title, and the window as JSON."""
    return [(window.title, dumps(asdict(window))) for window in CT_WINDOWS.values()]
