"""Joining a team by a one-time link, so that no mail server is needed."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from django.urls import reverse
from django.utils import timezone

from optimizer.errors import InputError
from planning import access, audit
from planning.accounts.authority import may_invite
from planning.accounts.names import checked_name, checked_roles
from planning.models import Invitation, Membership, Team
from planning.models.credentials import digest_of, new_secret

DEFAULT_DAYS = 7
MAX_DAYS = 30


@dataclass(frozen=True)
class OneTimeLink:
    """A one-time link, at the only moment when its address is known."""

    id: int
    url: str
    expires_at: datetime


@transaction.atomic
def invite(
    request: HttpRequest,
    team: Team,
    roles: Collection[str],
    note: str = "",
    days: int = DEFAULT_DAYS,
) -> OneTimeLink:
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"An invitation lasts from 1 to {MAX_DAYS} days.")
    team.invitations.filter(expires_at__lte=timezone.now()).delete()
    secret = new_secret()
    row = team.invitations.create(
        digest=digest_of(secret),
        created_by=access.user_of(request),
        roles=checked_roles(roles),
        note=note.strip() and checked_name(note, "A note"),
        expires_at=timezone.now() + timedelta(days=days),
    )
    detail = f"Made invitation {row.pk}: {row.role_titles}"
    audit.record(request, audit.Action.ADMINISTER, team, detail)
    url = request.build_absolute_uri(reverse("join", args=[secret]))
    return OneTimeLink(row.pk, url, row.expires_at)


def pending(team: Team) -> QuerySet[Invitation]:
    return team.invitations.filter(expires_at__gt=timezone.now()).select_related("created_by")


@transaction.atomic
def revoke(request: HttpRequest, team: Team, invitation_id: int) -> None:
    get_object_or_404(team.invitations.select_for_update(), pk=invitation_id).delete()
    audit.record(request, audit.Action.ADMINISTER, team, f"Revoked invitation {invitation_id}")


def claim(secret: str) -> Invitation | None:
    """The invitation, if it can be used. It is locked until the caller's transaction ends."""
    live = Invitation.objects.filter(digest=digest_of(secret), expires_at__gt=timezone.now())
    row = live.select_for_update().first()
    return row if row and may_invite(row.created_by, row.team) else None


def accept(invitation: Invitation, user: User) -> None:
    """Use up an invitation from `claim`."""
    member = grant(invitation.team, user, invitation.roles)
    detail = f"Joined by invitation {invitation.pk}: {member.role_titles}"
    audit.record_as(user.username, audit.Action.ADMINISTER, invitation.team, detail)
    invitation.delete()


def grant(team: Team, user: User, roles: Collection[str]) -> Membership:
    """A member keeps the roles that they have."""
    locked = Membership.objects.select_for_update()
    member, _ = locked.get_or_create(team=team, user=user, defaults={"roles": []})
    member.roles = checked_roles([*member.roles, *roles])
    member.save()
    return member
