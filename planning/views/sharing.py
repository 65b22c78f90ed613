"""Shares and links. Each form is answered with the part of the page that holds it."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_POST

from planning import access
from planning.models import Patient, Right
from planning.sharing import links, shares
from planning.views.comparison import requested_selection
from planning.views.refusals import refusing_in_place


@require_POST
@refusing_in_place
def share(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient, sent = access.get_patient(request, patient_id), request.POST
    receiver = {"team" if sent.get("kind") == "team" else "user": sent.get("name", "")}
    row = shares.share(request, patient, may_comment="may_comment" in sent, **receiver)
    return _card(request, patient, f"Shared with {row.receiver}.")


@require_POST
def revoke_share(request: HttpRequest, share_id: int) -> HttpResponse:
    return _card(request, shares.revoke(request, share_id), "The share is revoked.")


@require_POST
@refusing_in_place
def create_link(request: HttpRequest, patient_id: int) -> HttpResponse:
    """To the comparison in the query."""
    patient, sent = access.get_patient(request, patient_id, Right.SHARE), request.POST
    days = sent.get("days", "")
    link, address = links.create(
        request,
        requested_selection(request, patient),
        days=int(days) if days.isdecimal() and len(days) < 9 else 0,
        note=sent.get("note", ""),
        view=sent.get("view", ""),
    )
    return render(request, "sharing/new_link.html", {"link": link, "address": address})


@require_POST
def revoke_link(request: HttpRequest, link_id: int) -> HttpResponse:
    return _card(request, links.revoke(request, link_id), "The link is revoked.")


def _card(request: HttpRequest, patient: Patient, done: str) -> HttpResponse:
    return render(request, "sharing/access.html", {"patient": patient, "done": done})
