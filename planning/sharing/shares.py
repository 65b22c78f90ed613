"""Sharing a patient with a user or a team."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest

from optimizer.errors import InputError
from optimizer.wording import listing
from planning import access, audit
from planning.models import Patient, Right, Share, Team
from planning.sharing.text import checked_text

_SEPARATORS = str.maketrans(dict.fromkeys("-–_,./", " "))


def shares_of(request: HttpRequest, patient: Patient) -> QuerySet[Share]:
    access.require(request, Right.SHARE, patient)
    return patient.shares.select_related("user", "team", "created_by")


def known_receivers(request: HttpRequest, patient: Patient) -> dict[str, list[str]]:
    """The names, by their kind, that may be offered: this user can read each of them elsewhere."""
    access.require(request, Right.SHARE, patient)
    teams = access.known_teams(request).exclude(pk=patient.team_id)
    users = access.known_users(request).exclude(memberships__team=patient.team_id)
    return {
        "team": list(teams.values_list("name", flat=True)),
        "user": list(users.order_by("username").values_list("username", flat=True)),
    }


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
    known = known_receivers(request, patient)
    if user:
        users = User.objects.filter(is_active=True).values_list("username", flat=True)
        receiver = {"user": User.objects.get(username=_meant(user, "user", users, known))}
        is_inside = patient.team.memberships.filter(**receiver).exists()
    else:
        teams = Team.objects.values_list("name", flat=True)
        receiver = {"team": Team.objects.get(name=_meant(team, "team", teams, known))}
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


def _meant(typed: str, kind: str, names: Iterable[str], known: dict[str, list[str]]) -> str:
    """Only a whole name finds its owner, and only known ones are hinted at: nobody can list all."""
    names = list(names)
    for spelling in (str, str.casefold, *[_words] * (kind == "team")):
        if len(found := [name for name in names if spelling(name) == spelling(typed)]) == 1:
            return found[0]
    refusal = f"There is no {kind} named {typed}"
    folded = {name.casefold(): f"the {of} {name}" for of, own in known.items() for name in own}
    near = [key for key in folded if typed.casefold() in key]
    if near := near[:3] or get_close_matches(typed.casefold(), folded):
        raise InputError(
            f"{refusal}. Did you mean {listing((folded[key] for key in near), joint='or')}?"
        )
    place = "under Teams" if kind == "team" else "at the top right of each page"
    raise InputError(f"{refusal}; ask them for their name, which they see {place}.")


def _words(name: str) -> list[str]:
    """Alike for "Head & Neck" and "head-and-neck"."""
    return name.casefold().replace("&", " and ").translate(_SEPARATORS).split()
