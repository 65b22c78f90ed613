"""The audit trail: what gets into it, that it stays there, and how it is read."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
from django.db import IntegrityError, transaction
from django.test import Client

from planning import audit
from planning.accounts import trail
from planning.audit import Action
from planning.models import AuditEntry, Team
from planning.runs import queueing
from tests.planning.datasets import as_upload
from tests.planning.people import listed, refusal, send


def _added_by(call, *arguments, **options):
    last = AuditEntry.objects.first()
    assert call(*arguments, **options).status_code < 400, arguments
    added = AuditEntry.objects.filter(pk__gt=last.pk)
    return list(added.values_list("action", "patient_id"))


def test_the_database_refuses_to_change_an_entry(team):
    audit.record_as("somebody", Action.VIEW, team, "Something")
    entries = AuditEntry.objects.all()
    for change in (lambda: entries.update(actor="another"), entries.delete):
        with pytest.raises(IntegrityError, match="append-only"), transaction.atomic():
            change()
    assert entries.get().actor == "somebody"


def test_every_view_and_export_leaves_one_entry(run, user_client):
    plan = run.plans.last().pk
    patient, chosen = f"/patients/{run.patient_id}", f"?plan={plan}"
    paths = {
        "view": [
            *(f"{patient}/{page}" for page in ("", "structures/", f"compare/{chosen}")),
            *(f"/runs/{run.pk}/{page}" for page in ("", "comparison/")),
            f"/plans/{plan}/sensitivity/",
            *(f"/api{patient}{part}" for part in ("", f"/comparison{chosen}")),
            *(f"/api/runs/{run.pk}{part}" for part in ("", "/comparison")),
            *(f"/api/plans/{plan}{part}" for part in ("", "/beams")),
        ],
        "export": [f"/plans/{plan}/fluence.csv", f"/api/plans/{plan}/fluence.csv"],
    }
    for action, own in paths.items():
        for path in own:
            assert _added_by(user_client.get, path) == [(action, run.patient_id)], path


def test_logins_uploads_runs_and_studies_are_recorded(patient, user, admin_client):
    imported = AuditEntry.objects.get(patient_id=patient.pk)
    assert (imported.actor, imported.action) == ("admin", "upload")
    login = {"username": "planner", "password": "password"}
    assert _added_by(Client().post, "/login/", login) == [("login", None)]
    for path in ("/uploads/", "/api/uploads"):
        assert _added_by(admin_client.post, path, {"file": as_upload(b"x")}) == [("upload", None)]
    waiting = listed(admin_client, "uploads")[0]["id"]
    assert _added_by(admin_client.delete, f"/api/uploads/{waiting}") == [("delete", None)]
    of_patient = ("run", patient.pk)
    assert _added_by(send, admin_client, "runs", patient_id=patient.pk) == [of_patient]
    assert _added_by(send, admin_client, f"runs/{patient.runs.get().pk}/cancel") == [of_patient]
    started = _added_by(send, admin_client, "studies", patient_ids=[patient.pk])
    assert started == [of_patient, ("run", None)]
    study = listed(admin_client, "studies")[0]["id"]
    assert _added_by(send, admin_client, f"studies/{study}/cancel") == [("run", None)]


def test_polling_and_images_do_not_flood_it(run, tape, user, user_client, admin_client):
    waiting = queueing.start_run(run.patient, tape.settings, user=user)
    patient = f"/patients/{run.patient_id}"
    for path in ("/", f"{patient}/", f"/runs/{waiting.pk}/progress/", f"/api/runs/{waiting.pk}"):
        assert _added_by(user_client.get, path, headers={"HX-Request": "true"}) == [], path
    images = [
        f"{patient}/compare/{kind}/?plan={run.plans.last().pk}" for kind in ("anatomy", "dose")
    ]
    user_client.get(f"/runs/{run.pk}/comparison/")
    assert [_added_by(user_client.get, path) for path in images] == [[], []]
    once = [[("view", run.patient_id)], []]
    assert [_added_by(admin_client.get, path) for path in images] == once  # with no page before
    token = send(user_client, "tokens", name="Script").json()
    script = Client(headers={"Authorization": f"Bearer {token['token']}"})
    assert [_added_by(script.get, f"/api/runs/{run.pk}/comparison") for _ in once] == once
    assert AuditEntry.objects.first().token_id == token["id"]


def test_filters_and_pages(patient, team, admin_client):
    for number in range(51):
        audit.record_as("Ann", Action.COMMENT, patient, f"Comment {number}")
    audit.record_as("Ben", Action.EXPORT, team, "Study 1")
    audit.record_as("Ann", Action.COMMENT, Team.objects.create(name="Thorax"), "Of another team")
    today, day = datetime.now(UTC).date(), timedelta(days=1)
    path = f"/teams/{team.pk}/audit"
    for query, count in {
        "": 53,
        "action=export": 1,
        "user=ann": 51,
        "user=ann&action=export": 0,
        f"patient_id={patient.pk}&patient=%23{patient.pk}": 52,
        f"since={today - day}&until={today}": 53,
        f"since={today + day}": 0,
        f"until={today - 2 * day}": 0,
    }.items():
        assert admin_client.get(f"/api{path}?{query}").json()["count"] == count, query
        assert admin_client.get(f"{path}/?{query}").context["page"].paginator.count == count
    assert "user=ann&amp;page=2" in admin_client.get(f"{path}/?user=ann").text
    last = admin_client.get(f"{path}/?action=comment&patient={patient.label.upper()}&page=2")
    assert [entry.detail for entry in last.context["page"]] == ["Comment 0"]
    for query in ("since=soon", "action=luck", f"since={today + day}&until={today}"):
        for route in (f"{path}/", f"{path}.csv", f"/api{path}"):
            assert admin_client.get(f"{route}?{query}").status_code == 422


def test_the_file_keeps_formulas_as_text_and_is_recorded(patient, team, admin_client, monkeypatch):
    patient.label = "=1+1"
    patient.save()
    audit.record_as("@sum", Action.VIEW, patient, "=2+2")
    for start in ("", "/api"):
        file = admin_client.get(f"{start}/teams/{team.pk}/audit.csv?action=view")
        [row] = csv.DictReader(io.StringIO(file.content.decode("utf-8-sig")))
        assert (row["user"], row["patient"], row["detail"]) == ("'@sum", "'=1+1", "'=2+2")
    assert AuditEntry.objects.filter(action="export", detail="The audit trail").count() == 2
    monkeypatch.setattr(trail, "MAX_EXPORTED", 2)
    assert "fewer days" in refusal(admin_client.get(f"/api/teams/{team.pk}/audit.csv"))
