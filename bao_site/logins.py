"""Throttles logins, and ends those that are left idle."""

import time
from typing import Any

from axes.backends import AxesStandaloneBackend
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import logout, user_logged_in
from django.contrib.auth.backends import ModelBackend
from django.dispatch import receiver
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.views.decorators.http import require_safe
from django_htmx.http import HttpResponseClientRefresh

from bao_site.web.middleware import Handler
from optimizer.wording import counted

_ACTIVE_AT = "active_at"
_NOTE_EVERY_S = 30  # spares most requests a write


class ThrottledPasswords(AxesStandaloneBackend, ModelBackend):  # type: ignore[misc]
    """One backend in place of the usual two, so that `login` need not be told which."""

    def authenticate(self, request: HttpRequest | None, *args: Any, **credentials: Any) -> Any:
        if request:
            AxesStandaloneBackend.authenticate(self, request, *args, **credentials)  # refuses
        return ModelBackend.authenticate(self, request, *args, **credentials)


@receiver(user_logged_in)
def _note_activity(request: HttpRequest, **_details: Any) -> None:
    request.session[_ACTIVE_AT] = time.time()


def end_when_idle(get_response: Handler) -> Handler:
    """What a page asks for by itself does not count as activity."""

    def check(request: HttpRequest) -> HttpResponseBase:
        if (active_at := request.session.get(_ACTIVE_AT)) is not None:
            idle_s = time.time() - active_at
            is_poll = request.method == "GET" and "HX-Request" in request.headers
            if idle_s > 60 * settings.BAO_IDLE_MINUTES:
                if is_poll:  # The page loads itself again, and that request is told why.
                    return HttpResponseClientRefresh()
                logout(request)
                limit = counted(settings.BAO_IDLE_MINUTES, "minute")
                messages.info(request, f"You were logged out after {limit} without activity.")
            elif idle_s > _NOTE_EVERY_S and not is_poll:
                _note_activity(request)
        return get_response(request)

    return check


@require_safe
def still_logged_in(_request: HttpRequest) -> HttpResponse:
    """For static/bao/idle.js. The middleware has done all there is to do."""
    return HttpResponse(status=204)
