"""How the pages write numbers and draw their small keys. static/bao/format.js is its twin."""

from collections.abc import Iterable
from datetime import datetime

from django import template
from django.template import Context, RequestContext
from django.urls import reverse
from django.utils.html import format_html

from optimizer.analysis.tables import ROBUST_MEANING, format_value
from optimizer.analysis.verdict import lower_by
from optimizer.figures.style import STRATEGY_LINES
from optimizer.model.direction import Directions
from optimizer.model.plan import RobustDecrease
from optimizer.model.settings import STRATEGY_TITLES, Settings
from optimizer.model.strategies import Line
from optimizer.wording import counted
from planning.comparison.entries import Entry
from planning.comparison.outcomes import outcome_of
from planning.comparison.provenance import format_angles, typed_angles
from planning.models import Run

register = template.Library()
register.simple_tag(outcome_of, name="outcome")
register.filter("lower_by", lower_by)
register.filter("angles", format_angles)
register.filter("typed_angles", typed_angles)

_NO_BREAK = "\u00a0"


@register.filter
def strategy_title(strategy: str) -> str:
    return STRATEGY_TITLES[strategy]


@register.filter
def paired(first: Iterable[object], second: Iterable[object]) -> list[tuple[object, object]]:
    return list(zip(first, second, strict=True))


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
def gy(dose_gy: float) -> str:
    return f"{_signed(dose_gy)}{_NO_BREAK}Gy"


@register.filter
def true_minus(numbers: str) -> str:
    return numbers.replace("-", "−")


@register.filter
def point_query(point_mm: Iterable[float]) -> str:
    """As static/bao/view-state.js reads it."""
    return "_".join(f"{mm:.2f}" for mm in point_mm)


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
def moment(when: datetime) -> str:
    """site.js turns it into the reader's own time."""
    return format_html('<time datetime="{}">{}</time>', when.isoformat(), f"{when:%F %H:%M %Z}")


@register.filter
def beams_summary(settings: Settings) -> str:
    counts = sorted({beam_count for _, beam_count in settings.judged})
    joint = " and " if len(counts) == 2 else " to "
    first = f"{counts[0]}{joint}" if len(counts) > 1 else ""
    return f"{first}{counted(counts[-1], 'beam')}, {settings.beamlet_mm:g}{_NO_BREAK}mm beamlets"


@register.filter
def plans_summary(settings: Settings) -> str:
    if settings.noncoplanar:
        return "Non-coplanar recommendation"
    return "Recommendation" if settings.recommend else "The paper’s comparison"


@register.filter
def given(settings: Settings, strategy: str) -> Directions:
    return settings.given(strategy)


@register.filter
def best_page(run: Run) -> str:
    """The comparison of a run that has its result; else the page that says how it stands."""
    has_result = run.status == "finished" or (run.settings.recommend and run.has_judged_plans)
    return reverse("comparison" if has_result else "run", args=[run.pk])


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
    return _line_key(STRATEGY_LINES[strategy], colour)


@register.simple_tag
def entry_key(entry: Entry, colour: str = "") -> str:
    return _line_key(entry.line, colour)


def _line_key(line: Line, colour: str) -> str:
    return format_html(
        '<svg class="line-key" aria-hidden="true">'
        '<path d="M0 5H30" stroke="{}" stroke-width="2.5" stroke-dasharray="{}"/></svg>',
        colour or line.colour,
        line.dash.replace("solid", "none"),
    )


@register.simple_tag(takes_context=True)
def dial(
    context: Context,
    strategy: str,
    beams: Directions = (),
    size: str = "",
    colour: str = "",
) -> str:
    """Needs `run`, for the forbidden sectors. static/bao/dial.js draws it."""
    sectors = context["run"].settings.constraints.forbidden
    return format_html(
        '<beam-dial class="{}" colour="{}" forbidden="{}" angles="{}"></beam-dial>',
        size,
        colour or STRATEGY_LINES[strategy].colour,
        ",".join(f"{sector.start_deg},{sector.end_deg}" for sector in sectors),
        typed_angles(beams),
    )
