"""How the pages write numbers and draw their small keys. static/bao/format.js is its twin."""

from collections.abc import Iterable
from datetime import datetime
from itertools import count

from django import template
from django.template import Context, RequestContext
from django.urls import reverse
from django.utils.html import format_html

from bao_site.style import STRATEGY_LINES
from optimizer.analysis import verdict
from optimizer.analysis.tables import ROBUST_MEANING, format_value
from optimizer.model.assessment import GoalResult
from optimizer.model.plan import Plan, RobustDecrease
from optimizer.model.settings import STRATEGY_TITLES, Settings
from optimizer.wording import counted
from planning.models import Run

register = template.Library()
register.filter("caveats", verdict.caveats)

_NO_BREAK = "\u00a0"


@register.filter
def strategy_title(strategy: str) -> str:
    return STRATEGY_TITLES[strategy]


@register.filter
def plan_title(plan: Plan, usual_count: int) -> str:
    """With the beam count, where it is not that of the plans beside it."""
    beams = len(plan.gantry_deg)
    count_words = "" if beams == usual_count else f", {counted(beams, 'beam')}"
    return STRATEGY_TITLES[plan.strategy] + count_words


@register.filter
def plain(number: float) -> str:
    return f"{number:g}"


@register.filter
def weight(number: float) -> str:
    return f"{number:.0f}" if number >= 100 else f"{number:.3g}"


@register.filter
def fmo(value: float) -> str:
    return format_value(value, 2)


@register.filter
def percent(value_pct: float) -> str:
    return f"{_signed(value_pct)}{_NO_BREAK}%"


@register.filter
def shift_range(robust: RobustDecrease) -> str:
    least_pct, most_pct = robust.range_pct
    return f"{_signed(least_pct)} to {percent(most_pct)}"


def _signed(value: float) -> str:
    return format_value(value, 1).replace("-", "−")


@register.filter
def angles(gantry_deg: Iterable[float]) -> str:
    return ", ".join(f"{round(angle, 1):g}°" for angle in gantry_deg)


@register.filter
def moment(when: datetime) -> str:
    """site.js turns it into the reader's own time."""
    return format_html('<time datetime="{}">{}</time>', when.isoformat(), f"{when:%F %H:%M %Z}")


@register.filter
def beams_summary(settings: Settings) -> str:
    counts = sorted({beam_count for _, beam_count in settings.planned})
    joint = " and " if len(counts) == 2 else " to "
    first = f"{counts[0]}{joint}" if len(counts) > 1 else ""
    return f"{first}{counted(counts[-1], 'beam')}, {settings.beamlet_mm:g}{_NO_BREAK}mm beamlets"


@register.filter
def best_page(run: Run) -> str:
    """The comparison of a finished run; for any other, the page that says how it stands."""
    return reverse("comparison" if run.status == "finished" else "run", args=[run.pk])


@register.filter
def goal_limit(goal: GoalResult) -> str:
    relation = "≤" if goal.relation == "<=" else "≥"
    return f"{goal.metric.partition('[')[0]} {relation} {goal.limit:g}{_NO_BREAK}{goal.unit}"


@register.filter
def goal_value(goal: GoalResult) -> str:
    """With enough decimals that a failed 45.03 is not shown as the limit of 45.0 itself."""

    def meets(value: float) -> bool:
        return value <= goal.limit if goal.relation == "<=" else value >= goal.limit

    decimals = next(n for n in count(1) if meets(round(goal.value, n)) == goal.passed or n == 6)
    return f"{format_value(goal.value, decimals)}{_NO_BREAK}{goal.unit}"


@register.simple_tag
def robust_meaning() -> str:
    return ROBUST_MEANING


@register.simple_tag(takes_context=True)
def nav_link(context: RequestContext, url_name: str, title: str) -> str:
    url = reverse(url_name)
    if context.request.path == url:
        return format_html('<a href="{}" aria-current="page">{}</a>', url, title)
    return format_html('<a href="{}">{}</a>', url, title)


@register.simple_tag(takes_context=True)
def swatch(context: Context, structure: str) -> str:
    """Needs `colours`, from `Patient.colours`."""
    colour = context["colours"][structure]
    return format_html('<span class="swatch" style="background: {}"></span>', colour)


@register.simple_tag
def line_key(strategy: str, colour: str = "") -> str:
    line = STRATEGY_LINES[strategy]
    return format_html(
        '<svg class="line-key" aria-hidden="true">'
        '<path d="M0 5H30" stroke="{}" stroke-width="2.5" stroke-dasharray="{}"/></svg>',
        colour or line.colour,
        line.dash.replace("solid", "none"),
    )


@register.simple_tag(takes_context=True)
def dial(context: Context, strategy: str, gantry_deg: Iterable[float] = (), size: str = "") -> str:
    """Needs `run`, for the forbidden sectors. static/bao/dial.js draws it."""
    sectors = context["run"].settings.constraints.forbidden
    return format_html(
        '<beam-dial class="{}" colour="{}" forbidden="{}" angles="{}"></beam-dial>',
        size,
        STRATEGY_LINES[strategy].colour,
        ",".join(f"{sector.start_deg},{sector.end_deg}" for sector in sectors),
        ",".join(map(str, gantry_deg)),
    )
