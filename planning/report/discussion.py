"""Who has approved which plan, for the first page; and all that was said, for the last."""

from collections.abc import Iterator
from datetime import datetime

from planning.comparison.provenance import format_point
from planning.comparison.result import Comparison
from planning.models import Comment, Plan, ReviewRequest
from planning.report.paper import MUTED, Paper
from planning.sharing import sign_offs
from planning.sharing.threads import Event, events_of, fetch_threads

_APPROVED, _REJECTED = "#176b42", "#b0201e"


def moment(when: datetime) -> str:
    return f"{when:%F %H:%M %Z}"


def discussed_plans(comparison: Comparison) -> dict[str, Plan]:
    """By their titles."""
    plans = {e.title: e.row for e in comparison.entries if isinstance(e.row, Plan)}
    fetch_threads(list(plans.values()))
    return plans


def draw_standing(paper: Paper, plans: dict[str, Plan]) -> None:
    """With no reasons, which may be pages long and would push the verdict off the first."""
    lines = [line for title, plan in plans.items() for line in _standing(title, plan)]
    for text, colour in lines:
        paper.paragraph(text, 10, bold=True, colour=colour)
    if plans and not lines:
        paper.paragraph("Not signed off.", 10, bold=True, colour=MUTED)


def _standing(title: str, plan: Plan) -> Iterator[tuple[str, str]]:
    for each in sign_offs.decisions(plan):
        text = f"{each.decision}: {title}, by {each.user}, {moment(each.created_at)}."
        yield text, _APPROVED if each.is_approved else _REJECTED
    for asked in plan.review_requests.all():
        if asked.sign_off_id is None:
            yield f"Waiting for review: {title}, by {asked.addressee}.", MUTED


def draw_discussion(paper: Paper, plans: dict[str, Plan]) -> None:
    """In paragraphs, as a table's rows cannot run over the end of a page."""
    threads = {title: events for title, plan in plans.items() if (events := events_of(plan))}
    if threads:
        paper.heading("Comments and sign-off")
    for title, events in threads.items():
        paper.make_room(20)
        paper.paragraph(title, 10, bold=True)
        for event in events:
            deed, said = _told(event)
            paper.make_room(10)
            paper.paragraph(f"{deed}, {moment(event.created_at)}", 8, bold=True, colour=MUTED)
            if said:
                paper.paragraph(said, 8.5)


def _told(event: Event) -> tuple[str, str]:
    if isinstance(event, Comment):
        pin = f" at {format_point(event.point_mm)}" if event.point_mm else ""
        return f"{event.user} commented{pin}", event.text
    if isinstance(event, ReviewRequest):
        return f"{event.created_by} asked {event.addressee} for a review", event.note
    is_superseded = event not in sign_offs.decisions(event.plan)
    return f"{event.decision} by {event.user}{' (superseded)' * is_superseded}", event.reason
