"""Sharing a patient with a user or a team."""

from typing import Any, TypeVar

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest

from optimizer.errors import InputError
from planning import access, audit
from planning.models import Patient, Right, Share, Team
from planning.sharing.text import checked_text

_Receiver = TypeVar("_Receiver", User, Team)


def shares_of(request: HttpRequest, patient: Patient) -> QuerySet[Share]:
    access.require(request, Right.SHARE, patient)
    return patient.shares.select_related("user", "team", "created_by")


@transaction.atomic
def share(
    request: HttpRequest, patient: Patient, *, user: str = "", team: str = "", may_comment: bool
) -> Share:
    """With whoever has this name. Sharing with them again changes what they may do."""
    access.require(request, Right.SHARE, patient)
    user, team = checked_text(user, "name"), checked_text(team, "name")
    if bool(user) == bool(team):
        raise InputError("Give the name of one user or of one team.")
    receiver: dict[str, Any]
    if user:
        receiver = {"user": _named(User.objects.filter(is_active=True), "username", user)}
        is_inside = patient.team.memberships.filter(**receiver).exists()
    else:
        receiver = {"team": _named(Team.objects.all(), "name", team)}
        is_inside = receiver["team"] == patient.team
    if is_inside:
        raise InputError(f"{user or team} already sees all patients of this team.")
    terms = {"may_comment": may_comment, "created_by": access.user_of(request)}
    row, _ = patient.shares.update_or_create(defaults=terms, **receiver)
    detail = f"Shared with {row.receiver}, {'with comments' if may_comment else 'read-only'}"
    audit.record(request, audit.Action.SHARE, patient, detail)
    return row


@transaction.atomic
def revoke(request: HttpRequest, share_id: int) -> Patient:
    row = access.get_share(request, share_id)
    audit.record(request, audit.Action.SHARE, row.patient, f"Revoked the share with {row.receiver}")
    row.delete()
    return row.patient


def _named(rows: QuerySet[_Receiver], field: str, name: str) -> _Receiver:
    """Names are typed and not picked, so that no team can list the others' people."""
    for lookup in (field, f"{field}__iexact"):
        if len(found := list(rows.filter(**{lookup: name})[:2])) == 1:
            return found[0]
    raise InputError(
        f"There is no {rows.model._meta.verbose_name} named {name}; ask for the exact name."
    )
