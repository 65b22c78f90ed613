"""Teams and their members. The caller has checked that the request's user may do this."""

from collections.abc import Collection

from django.contrib.auth.models import User
from django.db import IntegrityError, transaction
from django.db.models import QuerySet
from django.http import HttpRequest

from optimizer.errors import InputError
from planning import access, audit
from planning.accounts import invitations
from planning.accounts.names import active_user, checked_name, checked_roles
from planning.models import Membership, Team, TeamRole


def listed(request: HttpRequest) -> QuerySet[Team]:
    """An admin of the site sees that every team exists, but not its patients."""
    return Team.objects.all() if access.user_of(request).is_superuser else access.teams(request)


def members(team: Team) -> QuerySet[Membership]:
    return team.memberships.select_related("user").order_by("user__username")


@transaction.atomic
def create(
    request: HttpRequest, name: str, admin: str
) -> tuple[Team, invitations.OneTimeLink | None]:
    """See `name_admin` for `admin`."""
    team = Team()
    _save_as(team, name)
    _record(request, team, f"Created the team “{team}”")
    return team, name_admin(request, team, admin)


@transaction.atomic
def name_admin(request: HttpRequest, team: Team, username: str) -> invitations.OneTimeLink | None:
    """With no name, gives an invitation for somebody who has no account yet."""
    if not username:
        return invitations.invite(request, team, [TeamRole.ADMIN])
    user = active_user(username)
    invitations.grant(team, user, [TeamRole.ADMIN])
    _record(request, team, f"Made {user} an admin, as an admin of the site")
    return None


@transaction.atomic
def change(
    request: HttpRequest, team: Team, name: str | None, allows_self_approval: bool | None
) -> Team:
    """None leaves a setting as it is."""
    row = _locked(team)
    if name is not None:
        old = row.name
        _save_as(row, name)
        if row.name != old:
            _record(request, row, f"Renamed the team from “{old}” to “{row}”")
    if allows_self_approval not in (None, row.allows_self_approval):
        row.allows_self_approval = bool(allows_self_approval)
        row.save()
        _record(request, row, f"{'Allowed' if allows_self_approval else 'Forbade'} self-approval")
    return row


@transaction.atomic
def set_roles(request: HttpRequest, member: Membership, roles: Collection[str]) -> None:
    wanted = checked_roles(roles)
    team = _locked(member.team)
    if TeamRole.ADMIN not in wanted:
        _give_up_admin(team, member.user)
    member.roles = wanted
    if team.memberships.filter(pk=member.pk).exclude(roles=wanted).update(roles=wanted):
        _record(request, team, f"Set the roles of {member.user}: {member.role_titles}")


@transaction.atomic
def remove(request: HttpRequest, member: Membership) -> None:
    """The account stays, and so does the user's name on what they made."""
    team = _locked(member.team)
    _give_up_admin(team, member.user)
    team.memberships.filter(pk=member.pk).delete()
    _record(request, team, f"Removed {member.user}")


def _locked(team: Team) -> Team:
    """Or two admins could each remove the other."""
    return Team.objects.select_for_update(no_key=True).get(pk=team.pk)


def _give_up_admin(team: Team, user: User) -> None:
    if [admin.user_id for admin in team.admins()] == [user.pk]:
        raise InputError(f"{user} is the team’s last admin; make somebody else an admin first.")
    team.invitations.filter(created_by=user, created_by__is_superuser=False).delete()


def _save_as(team: Team, name: str) -> None:
    team.name = checked_name(name, "A team’s name")
    taken = InputError(f"There is a team called “{team.name}” already.")
    if Team.objects.filter(name__iexact=team.name).exclude(pk=team.pk).exists():
        raise taken
    try:
        team.save()
    except IntegrityError:
        raise taken from None


def _record(request: HttpRequest, team: Team, detail: str) -> None:
    audit.record(request, audit.Action.ADMINISTER, team, detail)
