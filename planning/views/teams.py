"""Teams, their members and their invitations."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from optimizer.errors import InputError
from planning import access
from planning.accounts import authority, invitations, teams
from planning.accounts.forms import (
    AdminForm,
    InvitationForm,
    NewTeamForm,
    RolesForm,
    TeamForm,
    refusals_in,
)
from planning.models import Membership, Right, Team, TeamRole
from planning.views.new_secrets import invitation_page


@require_safe
def team_list(request: HttpRequest) -> HttpResponse:
    own = list(access.teams(request)[:2])
    if len(own) == 1 and not access.user_of(request).is_superuser:
        return redirect(own[0])
    return _list_page(request, NewTeamForm())


@require_POST
def create_team(request: HttpRequest) -> HttpResponse:
    access.require_site_admin(request)
    form = NewTeamForm(request.POST)
    if form.is_valid():
        with refusals_in(form):
            team, link = teams.create(request, **form.cleaned_data)
            return _admin_named(request, team, link, form)
    return _list_page(request, form)


@require_http_methods(["GET", "HEAD", "POST"])
def name_admin(request: HttpRequest, team_id: int) -> HttpResponse:
    team = authority.get_any_team(request, team_id)
    form = AdminForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        with refusals_in(form):
            link = teams.name_admin(request, team, form.cleaned_data["admin"])
            return _admin_named(request, team, link, form)
    context = {"team": team, "form": form, "invitations": invitations.pending(team)}
    return render(request, "teams/name_admin.html", context)


@require_safe
def team_page(request: HttpRequest, team_id: int) -> HttpResponse:
    return _members_page(request, access.get_team(request, team_id, Right.VIEW), InvitationForm())


@require_http_methods(["GET", "HEAD", "POST"])
def team_settings(request: HttpRequest, team_id: int) -> HttpResponse:
    team = access.get_team(request, team_id, Right.ADMINISTER)
    form = TeamForm(request.POST if request.method == "POST" else None, initial=vars(team))
    if form.is_valid():
        with refusals_in(form):
            teams.change(request, team, **form.cleaned_data)
            messages.success(request, "The team’s settings are saved.")
            return redirect("team-settings", team.pk)
    return render(request, "teams/settings.html", {"team": team, "form": form})


@require_POST
def invite(request: HttpRequest, team_id: int) -> HttpResponse:
    team = access.get_team(request, team_id, Right.ADMINISTER)
    form = InvitationForm(request.POST)
    if form.is_valid():
        with refusals_in(form):
            link = invitations.invite(request, team, **form.cleaned_data)
            return invitation_page(request, team, link, team.get_absolute_url())
    return _members_page(request, team, form)


@require_POST
def revoke_invitation(request: HttpRequest, team_id: int, invitation_id: int) -> HttpResponse:
    team = authority.get_inviting_team(request, team_id)
    invitations.revoke(request, team, invitation_id)
    messages.success(request, "The invitation is revoked, and its link no longer works.")
    return redirect(team if access.may(request, Right.VIEW, team) else "teams")


@require_http_methods(["GET", "HEAD", "POST"])
def member_page(request: HttpRequest, team_id: int, user_id: int) -> HttpResponse:
    member = authority.get_member(request, team_id, user_id)
    form = RolesForm(request.POST if request.method == "POST" else None, initial=vars(member))
    if form.is_valid():
        with refusals_in(form):
            teams.set_roles(request, member, form.cleaned_data["roles"])
            messages.success(request, f"The roles of {member.user} are: {member.role_titles}.")
            return redirect(member.team)
    context = {
        "team": member.team,
        "member": member,
        "form": form,
        "reset_refusal": authority.reset_refusal(access.user_of(request), member.user),
    }
    return render(request, "teams/member.html", context)


@require_POST
def remove_member(request: HttpRequest, team_id: int, user_id: int) -> HttpResponse:
    member = authority.get_member(request, team_id, user_id)
    try:
        teams.remove(request, member)
    except InputError as error:
        messages.error(request, str(error))
        return redirect("member", team_id, user_id)
    messages.success(request, f"{member.user} is no longer in {member.team}.")
    return redirect("teams" if member.user == request.user else member.team)


def _admin_named(
    request: HttpRequest, team: Team, link: invitations.OneTimeLink | None, form: AdminForm
) -> HttpResponse:
    if link:
        return invitation_page(request, team, link, reverse("teams"))
    messages.success(request, f"{form.cleaned_data['admin']} is an admin of {team}.")
    return redirect("teams")


def _list_page(request: HttpRequest, form: NewTeamForm) -> HttpResponse:
    listed = teams.listed(request).prefetch_related("memberships__user")
    rows = [_row(request, team, list(team.memberships.all())) for team in listed]
    return render(request, "teams/list.html", {"rows": rows, "form": form})


def _row(request: HttpRequest, team: Team, members: list[Membership]) -> dict[str, object]:
    active = [member for member in members if member.user.is_active]
    return {
        "team": team,
        "own": next((member for member in active if member.user == request.user), None),
        "admins": sorted(each.user.username for each in active if TeamRole.ADMIN in each.roles),
        "size": len(active),
    }


def _members_page(request: HttpRequest, team: Team, form: InvitationForm) -> HttpResponse:
    context = {
        "team": team,
        "members": teams.members(team),
        "invitations": invitations.pending(team),
        "form": form,
    }
    return render(request, "teams/members.html", context)
