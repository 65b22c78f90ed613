"""Links that show one comparison with no login."""

from datetime import timedelta
from urllib.parse import parse_qsl, urlencode

from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest
from django.urls import reverse
from django.utils import timezone

from optimizer.errors import InputError
from optimizer.wording import counted
from planning import access, audit
from planning.comparison.result import Comparison
from planning.comparison.selection import Selection
from planning.models import Link, Patient, Right
from planning.models.credentials import digest_of, new_secret
from planning.models.team import MAX_NAME_LENGTH
from planning.sharing.text import checked_text

USUAL_DAYS = 7
MAX_DAYS = 90

_NOT_OF_THE_VIEW = {"plan", "dose", "beams", "link"}


def links_of(request: HttpRequest, patient: Patient) -> QuerySet[Link]:
    access.require(request, Right.SHARE, patient)
    return access.unexpired_links().filter(patient=patient).select_related("created_by")


@transaction.atomic
def create(
    request: HttpRequest, selection: Selection, *, days: int, note: str, view: str
) -> tuple[Link, str]:
    """With its address, which cannot be had again. `view` is the query of a comparison's page."""
    patient = selection.patient
    access.require(request, Right.SHARE, patient)
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"A link lasts from 1 to {MAX_DAYS} days.")
    Comparison(selection)  # what cannot be shown is refused now, and not to the holder
    pairs = parse_qsl(checked_text(view, "view").removeprefix("?"))
    secret = new_secret()
    link = patient.links.create(
        digest=digest_of(secret),
        plan_ids=[row.pk for row in selection.plan_rows],
        dose_ids=[row.pk for row in selection.dose_rows],
        note=checked_text(note, "note", MAX_NAME_LENGTH),
        expires_at=timezone.now() + timedelta(days=days),
        created_by=access.user_of(request),
    )
    detail = f"Made link {link.pk} to {selection.audit_name}, for {counted(days, 'day')}"
    audit.record(request, audit.Action.SHARE, patient, detail)
    rest = [*(pair for pair in pairs if pair[0] not in _NOT_OF_THE_VIEW), ("link", secret)]
    path = f"{reverse('compare', args=[patient.pk])}?{link.query}&{urlencode(rest)}"
    return link, request.build_absolute_uri(path)


@transaction.atomic
def revoke(request: HttpRequest, link_id: int) -> Patient:
    link = access.get_link(request, link_id)
    audit.record(request, audit.Action.SHARE, link.patient, f"Revoked link {link.pk}")
    link.delete()
    return link.patient
