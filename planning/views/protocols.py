from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from planning import access
from planning.models import Protocol


@require_safe
def protocol_list(request: HttpRequest) -> HttpResponse:
    protocols = Protocol.current(access.teams(request).first())
    return render(request, "protocols/list.html", {"protocols": protocols})
