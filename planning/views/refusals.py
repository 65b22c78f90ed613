from collections.abc import Callable
from functools import wraps
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django_htmx.http import reswap, retarget

from optimizer.errors import InputError


def refusing_in_place(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    """For a form that htmx sends: bad input is named in its `.refusal`, and what is typed stays."""

    @wraps(view)
    def answer(request: HttpRequest, **route: Any) -> HttpResponse:
        try:
            return view(request, **route)
        except InputError as error:
            response = render(request, "sharing/refusal.html", {"refusal": str(error)})
            return reswap(retarget(response, "find .refusal"), "innerHTML")

    return answer
