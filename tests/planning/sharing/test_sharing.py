"""Shares and links. test_access.py has who may reach which route."""

import json
import re
from datetime import timedelta
from html import unescape
from urllib.parse import parse_qs, urlsplit

import pytest
from django.forms import model_to_dict
from django.utils import timezone

from planning.models import AuditEntry, Link, Share, Team
from tests.planning.compared import add_sloped_dose, compare_url, plan_now
from tests.planning.people import MARKUP, Person, listed, refusal, send


def _audited(action):
    return list(AuditEntry.objects.filter(action=action).values_list("actor", "detail"))[::-1]


def test_a_share_is_listed_marked_changed_and_revoked(patient, user_client):
    guest, path = Person("Guest", "Thorax", "planner"), f"patients/{patient.pk}/shares"
    assert listed(guest, "patients") == []
    assert send(user_client, path, user=" guest ").status_code == 201
    assert "Shared with you" in guest.get("/").text
    assert "Shared with you" not in user_client.get("/").text
    page = guest.get(patient.get_absolute_url()).text
    assert 'id="sharing"' not in page
    assert 'id="new-comparison"' not in page

    send(user_client, path, user="Guest", may_comment=True)
    [share] = listed(user_client, path)
    assert (share["user"], share["team"], share["may_comment"]) == ("Guest", None, True)
    assert user_client.delete(f"/api/shares/{share['id']}").status_code == 204
    assert guest.get(patient.get_absolute_url()).status_code == 404
    assert _audited("share") == [
        ("planner", "Shared with Guest, read-only"),
        ("planner", "Shared with Guest, with comments"),
        ("planner", "Revoked the share with Guest"),
    ]


def test_a_share_with_a_team_follows_its_members_and_their_roles(patient, user_client):
    planner, viewer = (Person(role + "2", "Thorax", role) for role in ("planner", "viewer"))
    form = {"kind": "team", "name": "Thorax", "may_comment": "on"}
    user_client.post(f"/patients/{patient.pk}/shares/", form)
    path = f"plans/{plan_now(patient)[0].pk}/comments"
    assert [send(each, path, text="Hm").status_code for each in (planner, viewer)] == [201, 403]
    assert len(listed(viewer, path)) == 1
    viewer.user.memberships.all().delete()
    assert viewer.get(f"/api/{path}").status_code == 404


def test_a_share_with_nobody_is_refused(patient, user_client):
    Person("gone", is_active=False)
    for body, word in [
        ({}, "one user or"),
        ({"user": "a", "team": "b"}, "one user or"),
        ({"user": "gone"}, "no user named gone"),
        ({"team": "Lung"}, "no team named Lung"),
        ({"user": "admin"}, "already sees"),
        ({"team": patient.team.name}, "already sees"),
        ({"user": "a\0"}, "control character"),
        ({"user": "a", "may_coment": True}, "may_coment"),
    ]:
        assert word in refusal(send(user_client, f"patients/{patient.pk}/shares", **body))
    assert not Share.objects.exists()


@pytest.fixture
def linked(run, user_client):
    """The address of a link to two of the run's three plans, and the link's secret."""
    ids = [plan.pk for plan in run.plans.all()[:2]]
    view = "?plane=coronal&plan=999&link=old&beams=2"
    made = send(
        user_client, f"patients/{run.patient_id}/links", plan_ids=ids, view=view, note="Lee"
    )
    url = made.json()["url"]
    return url, parse_qs(urlsplit(url).query)["link"][0]


def test_a_link_shows_its_comparison_and_nothing_else(run, linked, client, user_client):
    (url, secret), plan = linked, run.plans.first()
    plan.comments.create(user=run.created_by, text="Between us")
    plan.sign_offs.create(user=run.created_by, is_approved=False, reason="Between us")
    assert url.endswith(f"?{Link.objects.get().query}&plane=coronal&link={secret}")
    assert secret not in str(model_to_dict(Link.objects.get())) + str(_audited("share"))

    for reader in (client, user_client):
        page = reader.get(url).text
        assert 'id="goals"' in page
        assert not re.findall("Between us|planner|Lee|Head and neck<|<form|Report|Export", page)
        assert all(href.startswith("#") for href in re.findall('<a [^>]*href="([^"]*)', page))
    setup = json.loads(re.search(r'id="comparison-setup"[^>]*>(.*?)</script>', page)[1])
    data = [setup["anatomy_url"], f"{setup['spot_url']}&of=plan-{plan.pk}&goal=0"]
    data += [entry[part] for entry in setup["entries"] for part in ("dose_url", "beams_url")]
    for response in map(client.get, [url, *data]):
        assert response.status_code == 200
        assert response["Referrer-Policy"] == "no-referrer"
        assert "no-store" in response["Cache-Control"]
    assert not client.cookies
    assert {actor for actor, _ in _audited("view")} == {str(Link.objects.get())}


def test_no_change_to_a_links_address_shows_more(run, linked, client):
    (_, secret), patient = linked, run.patient
    first, second, third = run.plans.all()
    dose = add_sloped_dose(patient)
    wrong = [
        compare_url(patient, *rows, part=part) + f"&of=plan-{first.pk}&goal=0"
        for part in ("", "dose/", "beams/", "spot/")
        for rows in ([third], [dose], [first, second, third], [first, second, dose], [])
    ]
    wrong += [compare_url(patient, first), compare_url(patient, first, part="spot/") + "&goal=0"]
    wrong += [f"/patients/{patient.pk + 1}/compare/anatomy/?"]
    for url in wrong:
        response = client.get(f"{url}&link={secret}")
        assert response.status_code == 404, url
        assert patient.label + "<" not in response.text


@pytest.mark.parametrize("end", ["expired", "revoked", "maker left", "maker inactive", "mistyped"])
def test_a_link_ends(end, run, linked, client, user, admin_client):
    (url, secret), path = linked, f"patients/{run.patient_id}/links"
    match end:
        case "expired":
            assert Link.objects.get().expires_at - timezone.now() > timedelta(days=6.9)
            Link.objects.update(expires_at=timezone.now())
        case "revoked":
            admin_client.post(f"/links/{Link.objects.get().pk}/revoke/")
        case "maker left":
            user.memberships.all().delete()
        case "maker inactive":
            type(user).objects.filter(pk=user.pk).update(is_active=False)
        case "mistyped":
            url, secret = url[:-1], "%00"
    for address in (url, f"/patients/{run.patient_id}/compare/anatomy/?link={secret}"):
        response = client.get(address)
        assert response.status_code == 404
        assert "Ask the sender" in response.text
    working = [link["is_working"] for link in listed(admin_client, path)]
    assert working == {"expired": [], "revoked": [], "mistyped": [True]}.get(end, [False])


def test_a_bad_link_is_refused_and_its_note_stays_text(run, user_client):
    path, ids = f"patients/{run.patient_id}/links", [run.plans.first().pk]
    assert "at least one" in refusal(send(user_client, path))
    assert "1 to 90" in refusal(send(user_client, path, plan_ids=ids, days=10**30))
    assert "shorten" in refusal(send(user_client, path, plan_ids=ids, note="x" * 81))
    assert "1 to 90" in user_client.post(f"/{path}/?plan={ids[0]}", {"days": "²"}).text
    assert send(user_client, path, plan_ids=[ids[0] + 99]).status_code == 404
    assert not Link.objects.exists()
    send(user_client, path, plan_ids=ids, note=MARKUP)
    page = user_client.get(run.patient.get_absolute_url()).text
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page


def test_only_names_that_the_user_knows_are_offered_or_hinted_at(patient, user, user_client):
    Person("colleague", "Thorax & Breast", "viewer")
    Person("stranger", "Eye & Brain", "viewer")
    Team.objects.get(name="Thorax & Breast").memberships.create(user=user, roles=["viewer"])
    path = f"patients/{patient.pk}/shares"

    def offered():
        page = user_client.get(patient.get_absolute_url()).text
        return re.findall(r'<option value="([^"]+)" data-kind', unescape(page))

    assert offered() == ["Thorax & Breast", "colleague"]
    assert "mean the team Thorax & Breast?" in refusal(send(user_client, path, team="thorax"))
    assert "mean the user colleague?" in refusal(send(user_client, path, user="colleage"))
    for body in ({"team": "Eye"}, {"team": "Eye & Brai"}, {"user": "strange"}):
        assert "ask them for their name" in refusal(send(user_client, path, **body))
    assert send(user_client, path, team="eye-and-brain").json()["team"] == "Eye & Brain"
    assert offered() == ["Eye & Brain", "Thorax & Breast", "colleague"]
