"""The figures of the pages that explore a plan, a sweep or a cohort."""

import json
from typing import Any

from django import template
from django.utils.html import format_html

from optimizer.analysis.sweep import beam_count_sentences
from optimizer.model.settings import STRATEGY_TITLES
from planning.figures import Figure
from planning.figures.sweep import sweep_figure
from planning.models import Run

register = template.Library()


@register.simple_tag
def figure(data: Figure, label: str, size: str = "") -> str:
    """static/bao/figures.js draws it."""
    return format_html(
        '<div class="figure {}" role="group" aria-label="{}" data-figure="{}"></div>',
        size,
        label,
        json.dumps(data, separators=(",", ":")),
    )


@register.simple_tag
def beam_counts(run: Run) -> dict[str, Any] | None:
    """None unless the run is a sweep with plans."""
    if not (run.settings.sweep and run.outlines):
        return None
    titles = STRATEGY_TITLES | {row.strategy: row.title for row in run.plans.all()}
    figure = sweep_figure(run.outlines, titles)
    return {"sentences": beam_count_sentences(run.outlines), "figure": figure}
