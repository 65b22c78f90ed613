"""Passwords, deactivation and API tokens."""

from base64 import b64encode
from io import StringIO

import pytest
from django.core.management import CommandError, call_command
from django.test import Client
from django.utils import timezone

from planning.models import ApiToken, AuditEntry, PasswordReset, Team
from tests.planning.people import Person, listed, refusal, send

NEW = {"new_password1": "correct horse battery", "new_password2": "correct horse battery"}


@pytest.fixture
def lead(team):
    return Person("lead", team, "admin")


def _script(client):
    token = send(client, "tokens", name="Script").json()["token"]
    return Client(enforce_csrf_checks=True, headers={"Authorization": f"Bearer {token}"})


def _is_in(client):
    return client.get("/api/me").status_code == 200


def _reset(client, team, user):
    return send(client, f"teams/{team.pk}/members/{user.pk}/reset")


def test_a_reset_works_once_and_ends_sessions_and_tokens(team, lead, user, user_client):
    script, client = _script(user_client), Client()
    url = _reset(lead, team, user).json()["url"]
    assert url.split("/")[-2] not in str(list(PasswordReset.objects.values()))
    assert "too short" in client.post(url, dict.fromkeys(NEW, "short")).text
    assert all(map(_is_in, (user_client, script)))
    client.post(url, NEW)
    assert list(map(_is_in, (client, user_client, script))) == [True, False, False]
    assert Client().login(username="planner", password=NEW["new_password1"])
    assert Client().post(url, NEW).status_code == 404
    assert AuditEntry.objects.first().detail == "Chose a new password, by a link from lead"


@pytest.mark.parametrize("gain", ["site admin", "another team", "a share"])
def test_a_team_admin_cannot_take_over_wider_rights(gain, team, lead, user, patient, admin_client):
    earlier = _reset(lead, team, user).json()["url"]
    other = Team.objects.create(name="Thorax")
    match gain:
        case "site admin":
            user.is_superuser = True
            user.save()
        case "another team":  # in which the admin has fewer rights
            other.memberships.create(user=user, roles=["clinician"])
            other.memberships.create(user=lead.user, roles=["viewer"])
        case "a share":
            patient.team = other
            patient.save()
            patient.shares.create(user=user, created_by=user)
    assert Client().post(earlier, NEW).status_code == 404
    assert _reset(lead, team, user).status_code == 403
    assert "only an admin of the site" in lead.get(f"/teams/{team.pk}/members/{user.pk}/").text
    assert send(lead, f"users/{user.pk}/reset").status_code == 403
    url = send(admin_client, f"users/{user.pk}/reset").json()["url"]
    assert Client().post(url, NEW).status_code == 302


def test_a_share_with_the_whole_team_is_no_wider_right(team, lead, user, patient):
    patient.team = Team.objects.create(name="Thorax")
    patient.save()
    patient.shares.create(team=team, may_comment=True, created_by=user)
    assert _reset(lead, team, user).status_code == 201


@pytest.mark.parametrize("cause", ["expired", "newer link", "new password", "maker removed"])
def test_a_reset_link_ends(cause, team, lead, user):
    url = _reset(lead, team, user).json()["url"]
    assert Client().get(url).status_code == 200
    match cause:
        case "expired":
            PasswordReset.objects.update(expires_at=timezone.now())
        case "newer link":
            _reset(lead, team, user)
        case "new password":
            user.set_password("remembered after all")
            user.save()
        case "maker removed":
            lead.user.memberships.all().delete()
    assert Client().post(url, NEW).status_code == 404


@pytest.mark.parametrize("revokes", [True, False])
def test_changing_ones_password(revokes, user_client):
    script = _script(user_client)
    form = NEW | {"revoke_tokens": revokes}
    assert "incorrect" in user_client.post("/password/", form | {"old_password": "wrong"}).text
    user_client.post("/password/", form | {"old_password": "password"})
    assert (_is_in(user_client), _is_in(script)) == (True, not revokes)
    assert Client().login(username="planner", password=NEW["new_password1"])


def test_nothing_outlasts_a_deactivation(admin_client, admin_user):
    leaver = Person("leaver", "Thorax", "admin", password="password")
    script = _script(leaver)
    page = admin_client.post(f"/users/{leaver.user.pk}/deactivate/", follow=True)
    assert "Thorax has no admin" in page.text
    assert not Client().login(username="leaver", password="password")
    admin_client.post(f"/users/{leaver.user.pk}/reactivate/")
    assert not any(map(_is_in, (leaver, script)))
    assert Client().login(username="leaver", password="password")
    own = admin_client.patch(
        f"/api/users/{admin_user.pk}", {"is_active": False}, "application/json"
    )
    assert "yourself" in refusal(own)


def test_a_token_has_its_users_present_rights_and_needs_no_csrf(run, user, user_client):
    script, cancel = _script(user_client), f"/api/runs/{run.pk}/cancel"
    assert script.post(cancel).status_code == 200
    assert script.post("/api/uploads").status_code == 403
    assert send(script, "tokens", name="Another").status_code == 403
    assert script.get("/").status_code == 302
    user.memberships.update(roles=["viewer"])
    assert script.post(cancel).status_code == 403
    user.is_active = False
    user.save()
    assert script.post(cancel).status_code == 401


def test_a_token_is_shown_once_and_revoked_only_by_its_user(user_client, lead):
    secret = user_client.post("/tokens/", {"name": "Nightly"}).context["secret"]
    assert secret not in user_client.get("/tokens/").text + str(list(ApiToken.objects.values()))
    [token] = listed(user_client, "tokens")
    assert token["last_used_at"] is None
    script = Client(headers={"Authorization": f"Bearer {secret}"})
    assert listed(script, "tokens")[0]["last_used_at"]
    assert listed(lead, "tokens") == []
    assert lead.delete(f"/api/tokens/{token['id']}").status_code == 404
    user_client.post(f"/tokens/{token['id']}/revoke/")
    assert not _is_in(script)


@pytest.mark.parametrize(
    "header", ["Bearer", "Bearer é\0", f"Basic {b64encode(b'planner:password').decode()}"]
)
def test_no_other_header_logs_in_or_spares_a_session_its_csrf_token(header, user):
    client = Client(enforce_csrf_checks=True, headers={"Authorization": header})
    assert client.get("/api/me").status_code == 401
    client.force_login(user)
    assert send(client, "tokens", name="Forged").status_code in (401, 403)
    assert not ApiToken.objects.exists()


def test_the_command_prints_only_a_token(user):
    call_command("create_token", "planner", "--name", "Nightly", stdout=(printed := StringIO()))
    script = Client(headers={"Authorization": f"Bearer {printed.getvalue().rstrip()}"})
    assert listed(script, "tokens")[0]["name"] == "Nightly"
    assert AuditEntry.objects.get().actor == "command line"
    with pytest.raises(CommandError, match="no active user") as error:
        call_command("create_token", "nobody")
    assert error.value.returncode == 2
