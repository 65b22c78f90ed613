from typing import Any

from django import template

from optimizer.analysis.scorecard import scorecard
from optimizer.analysis.shown import with_goals_as_shown
from optimizer.model.protocol import Role
from planning.comparison.entries import judges_alike
from planning.models import Plan, Preview, Run

register = template.Library()

_ORGAN_DOSES = {Role.PARALLEL: ("Mean[Gy]", "mean"), Role.SERIAL: ("Max[Gy]", "maximum")}


@register.inclusion_tag("exploration/preview.html")
def what_if_preview(old: Plan, run: Run) -> dict[str, Any]:
    """The new plan's doses beside the old one's, with no verdict. Organs without a goal too."""
    preview = Preview.objects.filter(run=run).first()
    if not (preview and judges_alike(old.run.intent, run.intent)):
        return {}
    if old.value.dose_model != preview.value.dose_model:
        return {}  # The finished plan comes with the note that says so.
    assessments = [
        with_goals_as_shown(each.value.assessment, run.outside) for each in (old, preview)
    ]
    judged = {(goal.structure, goal.metric) for goal in assessments[0].goals}
    untrusted = [n for n, each in enumerate((old.value, preview.value)) if each.objections]
    organs = []
    for doses in zip(*(each.structures for each in assessments), strict=True):
        if (role := doses[0].role) and role in _ORGAN_DOSES:
            metric, word = _ORGAN_DOSES[role]
            if (doses[0].structure, metric) not in judged:
                organs.append((doses[0].structure, word, [each.metrics[metric] for each in doses]))
    return {
        "assessments": assessments,
        "goal_rows": scorecard(["Old", "New"], assessments, 0, untrusted),
        "organs": organs,
    }
