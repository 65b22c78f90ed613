"""What the pictures of beams in space are drawn from; see static/bao/directions/."""

from dataclasses import asdict
from json import dumps
from typing import Any

from django import template

from optimizer.model.objection import Reason
from optimizer.model.protocol import Role
from planning.comparison.delivery import SCREEN_CAVEAT
from planning.comparison.result import Comparison
from planning.comparison.volumes import beam_axes

register = template.Library()


@register.simple_tag
def directions_setup(comparison: Comparison) -> dict[str, Any]:
    """In the page itself, so that a shared link has it too."""
    plans = [(entry, entry.plan) for entry in comparison.entries if entry.plan]
    return {
        "plans": {entry.key: beam_axes(comparison.case, entry.row) for entry, _ in plans},
        "targets": [dose.structure for dose in comparison.structures if dose.role is Role.TARGET],
        "maps": {
            entry.key: {"title": entry.title, "map": asdict(plan.direction_map)}
            for entry, plan in plans
            if plan.direction_map
        },
        "is_coplanar": all(plan.is_coplanar for _, plan in plans),
    }


@register.simple_tag
def reason_labels() -> str:
    return dumps({reason.value: reason.label for reason in Reason})


@register.simple_tag
def screen_caveat() -> str:
    return SCREEN_CAVEAT
