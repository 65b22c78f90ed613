import json
import re
from dataclasses import replace
from html import escape, unescape

import pytest

from optimizer.analysis.sweep import beam_count_sentences
from optimizer.formats.machines import default_machine
from optimizer.formats.records import to_record
from planning.jobs import lifecycle
from planning.models import Machine, Plan, Run, Team
from planning.runs import queueing
from planning.views import runs as run_views
from tests.planning.crowd import copies, multiply, query_count
from tests.planning.datasets import as_upload

NOTICE = "not a medical device"


def _news(response):
    return json.loads(re.search(r'id="run-news"[^>]*>(.*?)</script>', response.text)[1])


def _next_poll(client, response):
    return client.get(re.search(r'hx-get="([^"]+)"', response.text)[1].replace("&amp;", "&"))


def _machine_file(**changes):
    return as_upload(json.dumps(to_record(default_machine()) | changes).encode(), "linac.json")


def test_every_page_carries_the_research_notice(run, admin_client, client):
    paths = ["/", "/machines/", "/users/", "/password/", "/api/docs", "/nowhere"]
    paths += [run.patient.get_absolute_url(), f"/runs/{run.pk}/", f"/runs/{run.pk}/comparison/"]
    for path in paths:
        assert NOTICE in admin_client.get(path).text, path
    assert NOTICE in client.get("/login/").text


def test_polls_bring_each_event_once_and_then_stop(tape, patient, user_client, monkeypatch):
    monkeypatch.setattr(run_views, "EVENTS_PER_POLL", 7)
    run = tape.begin(patient, None)
    tape.play(run, slice(5))
    response = user_client.get(run.get_absolute_url())
    events = _news(response)["events"]
    idle = _next_poll(user_client, response)
    assert (idle.status_code, _news(idle)["events"]) == (200, [])
    assert len(idle.content) < 500
    tape.play_to_the_end(run, slice(5, None))
    while response.status_code == 200:
        response = _next_poll(user_client, response)
        events += _news(response)["events"]
    assert response.status_code == 286
    assert "hx-get" not in response.text
    assert events == [to_record(event) for event in tape.reported("on_event")]


def test_a_waiting_run_names_the_one_ahead(tape, patient, user_client):
    first = tape.begin(patient, None)
    second = queueing.start_run(patient, tape.settings, user=None)
    for row in (first, second):
        lifecycle.send(row)
    assert f"{first} on small" in user_client.get(second.get_absolute_url()).text
    assert "No plan yet" in user_client.get(f"/runs/{second.pk}/comparison/").text


def test_the_comparison_shows_the_plans_own_numbers(run, tape, user_client):
    page = user_client.get(f"/runs/{run.pk}/comparison/").text
    assert page.index("Penalty for") < page.index("The cost:") < page.index("Clinical")
    for title in ("Beam angle optimization", "Target coverage", "Organ sparing"):
        assert title in page
    plans = tape.reported("on_plan")
    for plan in plans:
        assert f"{plan.fmo_value:.2f}" in page
        assert ", ".join(f"{angle:g}°" for angle in plan.gantry_deg) in page
    failed = [goal for plan in plans for goal in plan.assessment.goals if not goal.passed]
    assert page.count("✕ Failed</span>") == len(failed)
    explanations = [goal.explanation for goal in failed if goal.structure == "LeftParotid"]
    assert explanations
    assert all(escape(explanation) in page for explanation in explanations)
    assert "has no such structure" in page


def test_tuned_weights_stand_beside_the_protocols(run, user_client):
    protocol = run.intent.protocol
    tuned = [replace(o, over_weight=o.over_weight + 700) for o in protocol.objectives]
    intent = replace(run.intent, protocol=replace(protocol, objectives=tuple(tuned)))
    Run.objects.update(shared_intent_record=to_record(intent))
    page = user_client.get(f"/runs/{run.pk}/comparison/").text
    before, after = protocol.objectives[0].over_weight, tuned[0].over_weight
    assert re.search(rf">{before:g}</td>\s*<td[^>]*><strong>{after:g}</strong>", page)


def test_a_sweep_shows_the_chosen_count_and_all_counts(sweep_tape, patient, user_client):
    run = sweep_tape.finish(patient, None)
    for query, count in {"": 5, "?beams=8": 8, "?beams=2": 5, "?beams=x": 5}.items():
        response = user_client.get(f"/runs/{run.pk}/comparison/{query}")
        shown = [(row.strategy, row.beam_count) for row in response.context["plan_rows"]]
        assert shown == [("equispaced", count), ("exchange", count), ("manual", 2)], query
    plans = sweep_tape.reported("on_plan")
    figure = json.loads(unescape(re.search(r'data-figure="([^"]+)"', response.text)[1]))
    (line,) = (line for line in figure["data"] if line["name"] == "Searched plan")
    assert line["x"] == [3, 4, 5, 6, 7, 8, 9]
    assert line["y"] == pytest.approx(
        [
            p.equispaced_value * (1 - p.robust.mean_pct / 100)
            for p in plans
            if p.strategy == "exchange"
        ]
    )
    assert beam_count_sentences(plans)[0] in response.text


def test_pages_ask_no_more_queries_with_1000_patients_and_10000_plans(run, admin_client):
    paths = ["/", "/?q=s", "/studies/new/", "/api/patients", "/api/runs"]
    paths += [run.patient.get_absolute_url(), f"/runs/{run.pk}/", f"/runs/{run.pk}/comparison/"]
    few = [query_count(admin_client, path) for path in paths]
    multiply(run, patient_count=1000, plan_count=10_000)
    assert Plan.objects.count() > 10_000
    assert [query_count(admin_client, path) for path in paths] == few


def test_the_list_is_searched_and_paged(patient, user_client):
    copies(patient, [{"label": f"H&N {number}%"} for number in range(30)])

    def labels(query):
        return [row.label for row in user_client.get(f"/?{query}").context["page"]]

    assert labels("q=h%26n+29") == ["H&N 29%"]
    assert labels("q=%25&page=2") == [f"H&N {number}%" for number in range(4, -1, -1)]
    assert labels("q=%00_") == []
    assert "?q=%25&amp;page=2" in user_client.get("/?q=%25").text
    assert user_client.get("/api/patients?q=SMALL").json()["count"] == 1


def test_the_list_shows_the_team_to_one_who_has_several(patient, user, user_client):
    assert "<td>Head and neck</td>" not in user_client.get("/").text
    Team.objects.create(name="Lung").memberships.create(user=user, roles=["viewer"])
    assert "<td>Head and neck</td>" in user_client.get("/").text


def test_an_added_machine_can_be_chosen_and_gets_versions(patient, admin_client):
    admin_client.post("/machines/add/", {"file": _machine_file(name="Linac 2")})
    machine = Machine.objects.get(name="Linac 2")
    form = {"strategies": "equispaced", "beam_count": 3, "machine": machine.pk}
    admin_client.post(f"/patients/{patient.pk}/runs/", form)
    for _ in range(2):
        added = admin_client.post(
            "/api/machines", {"file": _machine_file(name="Linac 2", sad_mm=900)}
        )
        assert (added.status_code, added.json()["version"]) == (201, 2)
    assert Run.objects.get().machine.value == replace(default_machine(), name="Linac 2")
    assert Machine.default().value == default_machine()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"name": "Short", "sad_mm": 5}, "source-axis distance"),
        ({"name": "Null\0"}, "ordinary characters"),
        ({"format": "bao-protocol"}, "bao-machine"),
        ({"sad_mm": 900}, "give yours another"),
        ({"description": "x" * 3_000_000}, "too large"),
    ],
)
def test_a_bad_machine_file_is_refused(changes, words, shipped, admin_client):
    assert words in admin_client.post("/machines/add/", {"file": _machine_file(**changes)}).text
    assert Machine.objects.count() == 2
