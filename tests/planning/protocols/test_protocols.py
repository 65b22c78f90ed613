"""A team's protocols, through the pages' forms and through the API."""

import json
import threading
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from django.test import Client
from django.urls import reverse

from optimizer.formats.protocols import dump_protocol, load_protocol, parse_protocol
from optimizer.formats.records import to_record
from optimizer.model.protocol import Goal
from optimizer.model.settings import Settings
from planning.models import Protocol, Run, Team
from planning.models.audit import AuditEntry
from planning.protocols import versions
from planning.runs import queueing

pytestmark = pytest.mark.usefixtures("shipped")


class EditorFields(HTMLParser):
    """What a browser would send from the editor as it stands."""

    def __init__(self, response):
        super().__init__()
        self.data, self.invalid, self.action = {}, [], None
        self._is_template = False
        self.feed(response.text)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self._is_template |= tag == "template"
        if attrs.get("id") == "protocol-editor":
            self.action = attrs["action"]
        if self._is_template or not self.action:
            return
        if tag in ("input", "select"):
            self._name = attrs["name"]
            if "aria-invalid" in attrs:
                self.invalid.append(self._name)
        if tag == "input" and (attrs["type"] != "checkbox" or "checked" in attrs):
            self.data[self._name] = attrs.get("value", "on" if "checked" in attrs else "")
        if tag == "option" and "selected" in attrs:
            self.data[self._name] = attrs["value"]

    def handle_endtag(self, tag):
        self._is_template &= tag != "template"

    def send(self, client, changes=None):
        return client.post(self.action, self.data | (changes or {}))


def version(name="lung", team=None):
    return Protocol.current(team).get(name=name)


def editor(client, row):
    return EditorFields(client.get(reverse("edit-protocol", args=[row.pk])))


def member(django_user_model, team, role):
    user = django_user_model.objects.create_user(f"{role} of {team}")
    team.memberships.create(user=user, roles=[role])
    client = Client()
    client.force_login(user)
    return client


def content(name="lung", **changes):
    record = to_record(load_protocol(name)) | changes
    return {key: record[key] for key in record.keys() - {"format", "version", "name"}}


def post_json(client, path, body):
    return client.post(path, body, content_type="application/json")


@pytest.mark.parametrize("name", ["generic", "lung", "nasopharynx", "openkbp", "prostate"])
def test_the_editor_gives_back_what_it_was_given(user_client, team, name):
    assert editor(user_client, version(name)).send(user_client).status_code == 302
    assert version(name, team).is_shipped

    copy = user_client.get(reverse("new-protocol"), {"copy": version(name).pk})
    EditorFields(copy).send(user_client)
    copied, original = version(f"{name}-copy", team).value, load_protocol(name)
    assert replace(copied, name=name, title=original.title) == original


def test_an_edit_is_the_teams_next_version_and_no_other_team_sees_it(
    user_client, team, django_user_model
):
    shipped = version()
    edit = {"goals-0-limit": "44,5", "is_example": ""}
    saved = editor(user_client, shipped).send(user_client, edit)
    own = version(team=team)
    assert (own.version, own.value.goals[0].limit, own.created_by.username) == (2, 44.5, "planner")
    assert str(own) == "Lung, 60 Gy in 30 fractions"
    assert "≤ 45 (tolerated: 50) → ≤ 44.5 (tolerated: 50)" in user_client.get(saved.url).text
    assert AuditEntry.objects.filter(detail=f"Saved protocol {own.pk}").exists()

    other_team = Team.objects.create(name="Thorax")
    other = member(django_user_model, other_team, "planner")
    assert version(team=other_team) == version() == shipped
    assert "44.5" not in other.get(shipped.get_absolute_url()).text
    assert own.pk not in [row["id"] for row in other.get("/api/protocols").json()["items"]]
    for route in "protocol", "edit-protocol", "protocol-file", "protocol-goals":
        assert other.get(reverse(route, args=[own.pk])).status_code == 404
    assert other.get(reverse("new-protocol"), {"copy": own.pk}).status_code == 404
    assert other.get(reverse("protocols"), {"team": team.pk}).status_code == 404
    assert other.delete(f"/api/protocols/{own.pk}").status_code == 404
    editor(other, shipped).send(other, {"fractions": "33"})
    assert version(team=other_team).version == 2


def test_a_release_does_not_displace_the_teams_version(user_client, team):
    editor(user_client, version()).send(user_client, {"fractions": "33"})
    release = Protocol.store(
        "lung", to_record(replace(load_protocol("lung"), fractions=20)), is_shipped=True
    )
    assert (release.version, version(), version(team=team).version) == (3, release, 2)
    assert "A release has since" in user_client.get(version(team=team).get_absolute_url()).text
    editor(user_client, release).send(user_client)
    assert (version(team=team).version, version(team=team).value.fractions) == (4, 20)


def test_only_those_who_plan_may_edit(team, user_client, django_user_model):
    editor(user_client, version()).send(user_client, {"fractions": "33"})
    pk = version(team=team).pk
    clinician = member(django_user_model, team, "clinician")
    assert "/edit/" not in clinician.get(reverse("protocol", args=[pk])).text
    pages = [reverse(r, args=[pk]) for r in ("edit-protocol", "import-goals", "delete-protocol")]
    for path in reverse("new-protocol"), reverse("import-protocol"), *pages:
        assert clinician.post(path).status_code == 403
    assert post_json(clinician, f"/api/protocols/{pk}/versions", content()).status_code == 403
    assert clinician.delete(f"/api/protocols/{pk}").status_code == 403
    assert user_client.delete(f"/api/protocols/{version().pk}").status_code == 403


@pytest.mark.parametrize(
    ("field", "typed", "words"),
    [
        ("fractions", "0", "from 1 to 100"),
        ("title", "prostate, 78 Gy in 39 fractions", "has this title"),
        ("title", "x" * 101, "1 to 100 characters"),
        ("regions-0-prescription_gy", "6000", "at most 200 Gy"),
        ("regions-0-prescription_gy", "nan", "Enter a number"),
        ("regions-0-under_weight", "0", "gets no dose"),
        ("regions-1-prescription_gy", "45", "no target"),
        ("regions-1-threshold_gy", "", "clear the weights"),
        ("regions-1-priority", "", "needs one"),
        ("regions-2-over_weight", "1e30", "at most 1,000,000"),
        ("regions-5-name", "Heart", "Two regions"),
        ("coverage_pct", "0", "from 80 to 105"),
        ("regions-0-sparing", "high", "is a target"),
        ("regions-3-geud_a", "0", "from 1 to 20"),
        ("regions-2-union", "", "needs a structure"),
        ("regions-2-union", "Lungs-GTV", "made of itself"),
        ("regions-2-margin_mm", "-1", "from 0 to 50 mm"),
        ("regions-5-aliases", "a\0b", "Null characters"),
        ("goals-1-region", "<b>Liver", "&lt;b&gt;Liver is not among"),
        ("goals-1-metric", "D95", "is not a metric"),
        ("goals-0-limit", "4,500", "as 4500 or as 4.500"),
        ("goals-0-limit", "", "Fill this in"),
        ("goals-0-variation", "40", "above the limit"),
    ],
)
def test_an_error_stands_at_its_field_and_all_that_was_typed_stays(
    user_client, team, field, typed, words
):
    opened = editor(user_client, version())
    changes = {"regions-3-aliases": "Coração; cor", field: typed}
    response = opened.send(user_client, changes)
    again = EditorFields(response)
    assert (again.invalid, words in response.text) == ([field], True)
    assert again.data | {"csrfmiddlewaretoken": ""} == opened.data | changes | {
        "csrfmiddlewaretoken": ""
    }
    assert version(team=team).is_shipped


def test_a_new_protocol_cannot_take_a_name_that_is_in_use(user_client):
    blank = EditorFields(user_client.get(reverse("new-protocol")))
    dose = {"regions-0-prescription_gy": "50", "regions-0-threshold_gy": "45"}
    refused = blank.send(user_client, dose | {"name": "LUNG", "title": "Mine"})
    assert EditorFields(refused).invalid == ["name"]
    saved = EditorFields(refused).send(user_client, {"name": "breast"})
    assert "prescribed 50 Gy, but its objective steers it to 45" in user_client.get(saved.url).text


def test_the_largest_protocol_fits_through_the_editor(user_client, team):
    lung = content()
    count = versions.MAX_REGIONS - len(lung["regions"])
    regions = [*lung["regions"], *({"name": f"O{n}", "role": "serial"} for n in range(count))]
    largest = lung | {"regions": regions, "goals": lung["goals"][:1] * versions.MAX_GOALS}
    post_json(user_client, f"/api/protocols/{version().pk}/versions", largest)
    editor(user_client, version(team=team)).send(user_client, {"fractions": "33"})
    assert version(team=team).version == 3


def test_the_second_of_two_editors_is_told_and_loses_nothing(user_client, admin_client, team):
    first, second = editor(admin_client, version()), editor(user_client, version())
    first.send(admin_client, {"goals-0-limit": "42"})
    held = second.send(user_client, {"fractions": "33"})
    assert "Version 2 of lung was saved by admin in the meantime" in held.text
    assert "≤ 42 (tolerated: 50) → ≤ 45" in held.text
    assert version(team=team).version == 2
    EditorFields(held).send(user_client, {"goals-0-limit": "42"})
    merged = version(team=team).value
    assert (merged.fractions, merged.goals[0].limit) == (33, 42)


@pytest.mark.django_db(transaction=True)
def test_of_saves_at_the_same_moment_one_wins(user):
    path, statuses, start = f"/api/protocols/{version().pk}/versions", [], threading.Barrier(4)

    def save(client, fractions):
        start.wait()
        statuses.append(post_json(client, path, content(fractions=fractions)).status_code)
        connection.close()

    clients = [Client() for _ in range(4)]
    for client in clients:
        client.force_login(user)
    threads = [threading.Thread(target=save, args=(c, n)) for n, c in enumerate(clients, 1)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(statuses) == [201, 409, 409, 409]


def test_a_run_keeps_its_version_which_then_cannot_be_deleted(user_client, team, patient, user):
    def edit(fractions):
        editor(user_client, version("nasopharynx", team)).send(
            user_client, {"fractions": fractions}
        )
        return version("nasopharynx", team)

    used = edit("35")
    run = queueing.start_run(patient, Settings(), user=user)
    unused = edit("33")
    run = Run.objects.get(pk=run.pk)
    assert (run.protocol, run.intent.protocol.fractions) == (used, 35)
    assert "rests on it" in user_client.delete(f"/api/protocols/{used.pk}").json()["detail"]
    user_client.post(reverse("delete-protocol", args=[unused.pk]))
    assert version("nasopharynx", team) == used


def test_an_exported_file_imports_through_the_editor(user_client, team):
    exported = user_client.get(reverse("protocol-file", args=[version().pk]))
    assert exported["Content-Disposition"] == 'attachment; filename="lung-v1.json"'
    value = replace(parse_protocol(exported.content, "f"), name='Pulmão "A"/1', title="Pulmão")
    file = SimpleUploadedFile("lung.json", dump_protocol(value))
    opened = user_client.post(reverse("import-protocol"), {"file": file})
    assert not Protocol.objects.filter(team=team).exists()
    EditorFields(opened).send(user_client)
    again = user_client.get(reverse("protocol-file", args=[version(value.name, team).pk]))
    assert again.content == dump_protocol(value)
    assert again["Content-Disposition"] == 'attachment; filename="Pulmao-A-1-v1.json"'


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"Dear colleague", "not valid JSON"),
        (b" " * 2_000_001, "too large to be a protocol"),
        (json.dumps(to_record(load_protocol("lung")) | {"title": "a\0"}).encode(), "invisible"),
    ],
    ids=["text", "huge", "null"],
)
def test_a_bad_file_is_refused_in_one_sentence(user_client, data, words):
    for path, status in (reverse("import-protocol"), 200), ("/api/protocols/import", 422):
        response = user_client.post(path, {"file": SimpleUploadedFile("p.json", data)})
        assert (response.status_code, words in response.text) == (status, True)


def test_goals_come_from_a_spreadsheet_and_go_back_to_one(user_client, team):
    text = "Our limits;;\r\nOrgan;Metric;Constraint\r\nspinal cord;D0,03cc[Gy];≤ 44,5 Gy\r\n"
    path = reverse("import-goals", args=[version().pk])
    opened = user_client.post(path, {"file": SimpleUploadedFile("g.csv", text.encode("utf-16"))})
    EditorFields(opened).send(user_client)
    own = version(team=team)
    assert own.value.goals == (Goal("SpinalCord", "D0.03cc[Gy]", "<=", 44.5),)

    table = user_client.get(f"/api/protocols/{version().pk}/goals.csv").content
    file = SimpleUploadedFile("g.csv", table)
    assert user_client.post(f"/api/protocols/{own.pk}/goals", {"file": file}).status_code == 201
    assert version(team=team).value.goals == load_protocol("lung").goals


def test_the_api_adds_edits_and_imports(user_client, team):
    added = post_json(user_client, "/api/protocols", content(title="SBRT") | {"name": "sbrt"})
    assert (added.status_code, added.json()["team_id"]) == (201, team.pk)
    path = f"/api/protocols/{added.json()['id']}/versions"
    edited = post_json(user_client, path, content(title="SBRT", fractions=5)).json()
    assert (edited["version"], edited["fractions"]) == (2, 5)
    assert post_json(user_client, path, content(title="SBRT", fractions=8)).status_code == 409
    assert user_client.get("/api/protocols?in_use=true").json()["items"][0] == edited

    data = user_client.get(f"/api/protocols/{added.json()['id']}/protocol.json").content
    for query, status in ("", 422), (f"?replaces_id={edited['id']}", 201):
        file = SimpleUploadedFile("p.json", data)
        assert (
            user_client.post(f"/api/protocols/import{query}", {"file": file}).status_code == status
        )
    assert version("sbrt", team).value.fractions == 30


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"metric": "D95"}, "not a metric"),
        ({"variaton": 50}, "variaton"),
        ({"limit": "x"}, "limit"),
    ],
)
def test_the_api_names_what_is_wrong(user_client, goal, words):
    body = content(goals=[content()["goals"][0] | goal])
    response = post_json(user_client, f"/api/protocols/{version().pk}/versions", body)
    assert (response.status_code, words in response.json()["detail"]) == (422, True)


def test_the_columns_that_a_goals_file_has_in_vain_are_named(user_client):
    data = b"ROI,Metric,Limit (Gy),Tolerance\nCord,Max[Gy],<44,48\n"
    page, api = (
        user_client.post(path, {"file": SimpleUploadedFile("goals.csv", data)})
        for path in (
            reverse("import-goals", args=[version().pk]),
            f"/api/protocols/{version().pk}/goals",
        )
    )
    assert "no known column of goals.csv: &#x27;Tolerance&#x27;." in page.text
    assert api.json()["warnings"][0].endswith("of goals.csv: 'Tolerance'.")


@pytest.mark.parametrize("field", ["regions", "objectives", "goals", "aliases"])
def test_a_huge_protocol_is_refused_for_its_size(user_client, field):
    body = content()
    if field == "aliases":
        body["regions"][0]["aliases"] = ["a"] * 3000
    else:
        body[field] = body[field][:1] * 3000
    record = body | {"format": "bao-protocol", "version": 1.0, "name": "huge"}
    file = SimpleUploadedFile("huge.json", json.dumps(record).encode())
    for answer in (
        post_json(user_client, "/api/protocols", body | {"name": "huge"}),
        user_client.post("/api/protocols/import", {"file": file}),
    ):
        assert "A protocol can have at most" in answer.text
        assert f"0 {field}." in answer.text


def test_the_editor_refuses_a_huge_protocol_for_its_size(user_client):
    rows = {f"regions-{n}-name": f"O{n}" for n in range(900)}
    answer = user_client.post(reverse("new-protocol"), rows, follow=True)
    assert "at most 60 regions" in answer.text
