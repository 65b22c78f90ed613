"""Parts of a page that renew themselves while a job is pending.

Such a part asks for its own page again, with the state that it shows as `seen`. It is swapped only
when that state has changed, so that it keeps the reader's focus and selection.
"""

from collections.abc import Sequence
from math import ceil
from threading import Lock
from typing import Any
from zlib import crc32

from cachetools import TTLCache
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django_htmx.http import HTMX_STOP_POLLING

from planning.jobs.status import waiting_reason
from planning.models import Job

_POLLS_PER_S = 15
_watchers: TTLCache[object, None] = TTLCache(maxsize=10 * _POLLS_PER_S, ttl=15)
_watchers_lock = Lock()


def pause_s(request: HttpRequest, job: Job) -> int:
    """Until the next poll: a second, or longer while so many watch that pages would wait."""
    with _watchers_lock:
        _watchers[request.session.session_key, job.title] = None
        return ceil(len(_watchers) / _POLLS_PER_S)


def state_of(jobs: Sequence[Job]) -> str:
    """A short name for how these jobs stand; empty once none is pending."""
    pending = [
        (str(job), job.pk, job.status, job.cancel_requested) for job in jobs if job.is_pending
    ]
    if not pending:
        return ""
    reason = waiting_reason(next(job for job in jobs if job.is_pending))
    return f"{crc32(repr((pending, reason)).encode()):x}"


def is_poll(request: HttpRequest) -> bool:
    return "HX-Request" in request.headers


def answer_poll(request: HttpRequest, template: str, context: dict[str, Any]) -> HttpResponse:
    """`context` holds the part's `state`."""
    if request.GET.get("seen") == context["state"]:
        return HttpResponse(status=204)
    return render(request, template, context, status=200 if context["state"] else HTMX_STOP_POLLING)
