"""Teams, their members and invitations."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.test import Client
from django.utils import timezone
from django.utils.html import escape

from planning.models import AuditEntry, Invitation, Team
from tests.planning.people import MARKUP, Person, listed, refusal, send

PASSWORD = "correct horse battery"


@pytest.fixture
def lead(team):
    return Person("lead", team, "admin")


def _patch(client, path, **body):
    return client.patch(f"/api/{path}", body, content_type="application/json")


def _invite(client, team, *roles):
    return send(client, f"teams/{team.pk}/invitations", roles=roles or ["viewer"]).json()


def _sign_up(url, name, password=PASSWORD, client=None):
    form = {"username": name, "password1": password, "password2": password, "is_superuser": "on"}
    return (client or Client()).post(url, form)


def _roles(team):
    return dict(team.memberships.values_list("user__username", "roles"))


def _at_once(*calls):
    def make(call):
        try:
            return call().status_code
        finally:
            connection.close()

    with ThreadPoolExecutor() as pool:
        return sorted(pool.map(make, calls))


def test_a_site_admin_creates_a_team_and_does_not_see_into_it(admin_client, lead):
    assert send(lead, "teams", name="Thorax").status_code == 403
    assert "no active user" in refusal(send(admin_client, "teams", name="Thorax", admin="nobody"))
    made = send(admin_client, "teams", name=" Thorax ", admin="lead").json()
    assert (_roles(Team.objects.get(name="Thorax")), made["invitation"]) == (
        {"lead": ["admin"]},
        None,
    )
    assert admin_client.get(f"/teams/{made['team']['id']}/audit/").status_code == 404
    assert "already" in refusal(send(admin_client, "teams", name="THORAX"))


def test_a_team_gets_a_new_user_as_its_first_admin(admin_client):
    page = admin_client.post("/teams/new/", {"name": "Thorax"})
    assert "no-store" in page["Cache-Control"]
    assert "No admin" in admin_client.get("/teams/").text
    _sign_up(page.context["secret"], "first")
    assert _roles(Team.objects.get(name="Thorax")) == {"first": ["admin"]}


@pytest.mark.parametrize("name", ["", "  ", "x" * 81, "a\0b", "\ud800"])
def test_a_bad_name_is_refused(name, team, lead):
    assert "1 to 80" in refusal(_patch(lead, f"teams/{team.pk}", name=name))


def test_an_admin_changes_the_settings(team, lead):
    assert _patch(lead, f"teams/{team.pk}", allows_self_approval=True).json()["name"] == team.name
    lead.post(f"/teams/{team.pk}/settings/", {"name": "Lung"})
    assert list(Team.objects.values_list("name", "allows_self_approval")) == [("Lung", False)]
    assert list(AuditEntry.objects.values_list("detail", flat=True)) == [
        "Forbade self-approval",
        "Renamed the team from “Head and neck” to “Lung”",
        "Allowed self-approval",
    ]


def test_the_last_admin_who_can_log_in_stays(team, lead, user):
    Person("gone", team, "admin", is_active=False)
    own = f"teams/{team.pk}/members/{lead.user.pk}"
    assert "last admin" in refusal(lead.delete(f"/api/{own}"))
    assert "last admin" in lead.post(f"/{own}/", {"roles": ["viewer"]}).text
    assert "last admin" in lead.post(f"/{own}/remove/", follow=True).text
    other = f"teams/{team.pk}/members/{user.pk}"
    assert "at least one" in refusal(_patch(lead, other, roles=[]))
    _patch(lead, other, roles=["clinician", "admin", "admin"])
    assert "You are in no team" in lead.post(f"/{own}/remove/", follow=True).text
    assert _roles(team) == {"gone": ["admin"], "planner": ["admin", "clinician"]}


def test_two_admins_cannot_remove_each_other_at_once(transactional_db, team, lead):
    other = Person("other", team, "admin")
    _at_once(
        lambda: lead.delete(f"/api/teams/{team.pk}/members/{other.user.pk}"),
        lambda: other.delete(f"/api/teams/{team.pk}/members/{lead.user.pk}"),
    )
    assert team.admins().count() == 1


def test_an_invitation_makes_one_ordinary_user(team, lead):
    url, client = _invite(lead, team, "clinician")["url"], Client()
    assert url.split("/")[-2] not in str([*Invitation.objects.values(), AuditEntry.objects.get()])
    assert "Clinician" in client.get(url).text
    assert "too short" in _sign_up(url, "new", "short").text
    assert "already exists" in _sign_up(url, "LEAD").text
    assert _sign_up(url, "new", client=client).status_code == 302
    me = client.get("/api/me").json()
    assert me["memberships"] == [{"team_id": team.pk, "roles": ["clinician"]}]
    assert not me["is_site_admin"]
    assert _sign_up(url, "second").status_code == 404


def test_an_invitation_used_twice_at_once_admits_one(transactional_db, team, lead):
    url = _invite(lead, team)["url"]
    assert _at_once(lambda: _sign_up(url, "a"), lambda: _sign_up(url, "b")) == [302, 404]
    assert User.objects.count() == 2


def test_an_existing_user_joins_and_a_member_keeps_their_roles(team, lead):
    guest, url = Person("guest", "Thorax", "planner"), _invite(lead, team)["url"]
    assert "Join as guest" in guest.get(url).text
    assert "guest" not in _roles(team)
    guest.post(url)
    lead.post(_invite(lead, team, "clinician")["url"])
    assert _roles(team) == {"guest": ["viewer"], "lead": ["admin", "clinician"]}


@pytest.mark.parametrize("cause", ["expired", "revoked", "demoted", "deactivated"])
def test_an_invitation_ends(cause, team, lead, admin_client):
    link = _invite(lead, team, "admin")
    match cause:
        case "expired":
            Invitation.objects.update(expires_at=timezone.now() - timedelta(seconds=1))
        case "revoked":
            lead.post(f"/teams/{team.pk}/invitations/{link['id']}/revoke/")
        case "demoted":
            _patch(admin_client, f"teams/{team.pk}/members/{lead.user.pk}", roles=["viewer"])
        case "deactivated":
            admin_client.post(f"/users/{lead.user.pk}/deactivate/")
    response = _sign_up(link["url"], "late")
    assert (response.status_code, "link does not work" in response.text) == (404, True)
    assert listed(admin_client, f"teams/{team.pk}/invitations") == []


def test_an_admin_reaches_no_other_teams_rows_through_their_own(team, lead):
    other = Person("other", "Thorax", "admin")
    link = _invite(other, Team.objects.get(name="Thorax"))
    for row in (f"invitations/{link['id']}", f"members/{other.user.pk}"):
        assert lead.delete(f"/api/teams/{team.pk}/{row}").status_code == 404
    endless = send(lead, f"teams/{team.pk}/invitations", roles=["viewer"], days=10**9)
    assert "1 to 30 days" in refusal(endless)


def test_markup_in_names_stays_text(team):
    boss, member = Person(MARKUP, team, "admin", is_superuser=True), Person(f"{MARKUP}2", team)
    _patch(boss, f"teams/{team.pk}", name=MARKUP)
    base, managed = f"/teams/{team.pk}", f"/teams/{team.pk}/members/{member.user.pk}"
    made = [
        boss.post(f"{base}/invitations/", {"roles": "viewer", "note": MARKUP, "days": 1}),
        boss.post(f"{managed}/reset/"),
        boss.post("/tokens/", {"name": MARKUP}),
    ]
    tabs = [f"{base}/{tab}" for tab in ("", "audit/", "settings/", "patients/", "admins/")]
    pages = [boss.get(path) for path in ("/teams/", "/users/", "/tokens/", f"{managed}/", *tabs)]
    for page in (*made, *pages, *(Client().get(each.context["secret"]) for each in made[:2])):
        assert escape(MARKUP) in page.text.partition("<main")[2], page.request["PATH_INFO"]
        assert "<img src=x" not in page.text
