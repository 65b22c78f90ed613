"""The answer to a request that met an error. Where the database is the cause, it says so."""

import sys

from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.views import defaults

from planning.jobs import health
from planning.storage import space

_RETRY_AFTER_S = 30


def server_error(request: HttpRequest) -> HttpResponse:
    error = sys.exception()
    if not isinstance(error, OperationalError | InterfaceError):
        return defaults.server_error(request)
    if health.is_database_full(error) or space.full_folders():
        reason = "The server’s disk is full. Ask an admin to make room, and then try again."
    else:
        reason = (
            "The database is down or has no free connection. Try again in a minute, "
            "and tell an admin if it lasts."
        )
    headers = {"Retry-After": str(_RETRY_AFTER_S)}
    if request.path.startswith("/api/"):
        return JsonResponse({"detail": reason}, status=503, headers=headers)
    # Without the request, as its user would be looked up in the database.
    page = render_to_string("503.html", {"reason": reason})
    return HttpResponse(page, status=503, headers=headers)
