"""Who has a say over another user's account. It follows from the rights in `planning.access`."""

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest
from django.shortcuts import get_object_or_404

from planning import access
from planning.models import Membership, Right, Team


def get_member(request: HttpRequest, team_id: int, user_id: int) -> Membership:
    """For an admin of the team."""
    team = access.get_team(request, team_id, Right.ADMINISTER)
    return get_object_or_404(team.memberships.select_related("user"), user_id=user_id)


def get_any_team(request: HttpRequest, team_id: int) -> Team:
    """For an admin of the site, who need not be in it."""
    access.require_site_admin(request)
    return get_object_or_404(Team, pk=team_id)


def get_inviting_team(request: HttpRequest, team_id: int) -> Team:
    """Whoever can make an invitation can see it and take it back."""
    if access.user_of(request).is_superuser:
        return get_any_team(request, team_id)
    return access.get_team(request, team_id, Right.ADMINISTER)


def get_any_user(request: HttpRequest, user_id: int) -> User:
    access.require_site_admin(request)
    return get_object_or_404(User, pk=user_id)


def may_invite(user: User, team: Team) -> bool:
    """Asked when a link is used: it is worth no more than its maker's word is then."""
    is_admin = user.is_superuser or access.may(_as(user), Right.ADMINISTER, team)
    return user.is_active and is_admin


def reset_refusal(admin: User, user: User) -> str:
    """Why the admin may not reset this password; empty if they may.

    Whoever holds a reset link can become that user. So it must open nothing to a team's admin
    that they could not give themselves.
    """
    if admin == user:
        return "Change your own password from the account menu."
    if not (user.is_active and admin.is_active):
        return "A deactivated account cannot have its password reset."
    if admin.is_superuser or _is_wholly_under(admin, user):
        return ""
    return (
        "This account has rights beyond the teams that you administer, so only an admin of the "
        "site may reset its password."
    )


def require_may_reset(request: HttpRequest, user: User) -> None:
    if refusal := reset_refusal(access.user_of(request), user):
        raise PermissionDenied(refusal)


def _is_wholly_under(admin: User, user: User) -> bool:
    governed = access.teams(_as(admin), Right.ADMINISTER)
    own = Team.objects.filter(memberships__user=user)
    if user.is_superuser or not own.exists() or own.exclude(pk__in=governed).exists():
        return False
    # What is left are other teams' patients, shared with this user and not with the admin.
    return not any(
        access.patients(_as(user), right)
        .exclude(team__in=governed)
        .exclude(pk__in=access.patients(_as(admin), right))
        .exists()
        for right in Right
    )


def _as(user: User) -> HttpRequest:
    request = HttpRequest()
    request.user = user
    return request
