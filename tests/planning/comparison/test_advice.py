"""A recommendation's verdict in the pages, the report and the API."""

import io
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from django.test import Client
from django.utils.html import strip_tags
from pypdf import PdfReader

from optimizer.analysis.recommendation.report import verdict_json
from optimizer.model.constraints import Constraints, Sector
from planning.comparison.advice import advise_run
from planning.jobs import lifecycle
from planning.models import AuditEntry, Run, Status
from planning.runs import execution
from tests.planning.compared import add_sloped_dose, api_url, compare_url, plan_now
from tests.planning.crowd import query_count
from tests.planning.people import send
from tests.planning.rows import Tape

JARGON = ("FMO", "obust", "ypercube", "Exchange")


def _words(html):
    return " ".join(unescape(strip_tags(html)).split())


def _first_screen(response):
    return _words(response.text.partition("<main")[2].partition('<nav class="sections"')[0])


def _parotid_gy(row):
    """From the stored dose and the patient's own mask."""
    voxels = row.run.patient.load_case().structure("RightParotid").voxels
    return float(row.load_plan_dose().dose_gy.ravel()[voxels].mean())


def _after_plans(tape, count):
    places = [place for place, call in enumerate(tape.calls) if call[0] == "on_plan"]
    return places[count - 1] + 1


def test_the_api_gives_the_verdict_of_the_stored_doses(recommended, user_client):
    add_sloped_dose(recommended.patient)
    answer = user_client.get(f"/api/runs/{recommended.pk}/recommendation").json()
    verdict, plans, rows = answer["verdict"], answer["plans"], list(recommended.plans.all())
    files = ["equispaced-3", "exchange-3", "manual-5", "equispaced-9", "equispaced-36"]
    assert [plan["file"] for plan in plans] == files
    assert (verdict["baseline"], verdict["recommended"]) == (0, 2)
    assert [plan["is_clear_gain"] for plan in plans[2:]] == [True, False, False]
    assert plans[2]["couch_deg"] == [0] * 5
    fields = rows[2].load_plan_dose().fields
    assert plans[2]["delivery"]["technique"] == "sliding-window"
    assert plans[2]["delivery"]["mu"] == pytest.approx(sum(field.mu for field in fields))
    (parotid,) = (organ for organ in verdict["organs"] if organ["structure"] == "RightParotid")
    assert parotid["baseline_gy"] == pytest.approx(_parotid_gy(rows[0]), abs=0.5)
    assert parotid["recommended_gy"] == pytest.approx(_parotid_gy(rows[2]), abs=0.5)
    old, new = (rows[place].load_plan_dose() for place in (0, 2))
    increase = verdict["largest_increase"]
    steps = (np.array(increase["position_mm"]) - old.grid.origin_mm) / old.grid.spacing_mm
    voxel = tuple(np.rint(steps).astype(int)[::-1])
    assert new.dose_gy[voxel] - old.dose_gy[voxel] >= increase["gy"] - 1e-3 > 1
    assert [line["beam_count"] for line in verdict["more_beams"]] == [9, 36]
    assert [dose["name"] for dose in verdict["stored_doses"]] == ["Clinic dose"]
    assert "LeftParotid" in answer["unreached"][0]
    assert AuditEntry.objects.filter(detail=f"Recommendation of run {recommended.pk}").exists()

    command = verdict_json(advise_run(recommended).verdict)
    assert verdict.keys() == command.keys()
    for key in ("organs", "rivals", "complications", "more_beams"):
        assert verdict[key][0].keys() == command[key][0].keys()
    released = user_client.get(f"/api/runs/{recommended.pk}/comparison").json()["verdict"]
    assert (released["headline"], released["best_strategy"]) == (verdict["headline"], "manual")


def test_page_link_and_first_page_of_the_report_say_it_all(recommended, user_client):
    patient = recommended.patient
    dose = add_sloped_dose(patient)
    verdict = advise_run(recommended).verdict
    page = user_client.get(f"/runs/{recommended.pk}/comparison/")
    rows = page.context["plan_rows"]
    assert [row.beam_count for row in rows] == [3, 3, 5]
    body = {"plan_ids": [row.pk for row in rows], "dose_ids": [dose.pk]}
    link = send(user_client, f"patients/{patient.pk}/links", **body).json()["url"]
    report = user_client.get(compare_url(patient, *rows, dose, part="report/"))
    first_page = PdfReader(io.BytesIO(report.content)).pages[0].extract_text().replace("\0", "")
    wanted = [
        *verdict.sentences,
        *(line.text for line in verdict.more_beams),
        "3 equispaced beams",
        "Spinal cord maximum",
        "misses the goal of 26.0 Gy",
        "Dijkema 2010",
        "made by another dose model",
        "that of the leaves",
        "recalculated and verified",
    ]
    assert verdict.tissue_cost in wanted
    for text in (_first_screen(page), _first_screen(Client().get(link)), _words(first_page)):
        assert [words for words in wanted if words not in text] == []
        assert [word for word in JARGON if word in text] == []
    assert "What the leaves cost" in page.text


def test_lists_give_the_same_verdict_at_no_query_a_run(recommend_tape, recommended, user_client):
    verdict, patient = advise_run(recommended).verdict, recommended.patient
    for address in ("/", patient.get_absolute_url()):
        words = _words(user_client.get(address).text)
        assert verdict.headline in words
        assert verdict.organ_cost in words
    before = query_count(user_client, patient.get_absolute_url())
    recommend_tape.finish(patient, None)
    assert query_count(user_client, patient.get_absolute_url()) == before


def test_the_verdict_waits_for_its_plans_and_no_longer(recommend_tape, patient, user_client):
    run = recommend_tape.begin(patient, None)

    def verdict():
        return user_client.get(f"/api/runs/{run.pk}/recommendation").json()["verdict"]

    two, three = (_after_plans(recommend_tape, count) for count in (2, 3))
    recommend_tape.play(run, slice(two))
    assert verdict() is None
    assert 'id="verdict"' not in user_client.get(run.get_absolute_url()).text
    assert "No verdict: run" in user_client.get(f"/runs/{run.pk}/comparison/").text
    recommend_tape.play(run, slice(two, three))
    early = verdict()
    assert early["more_beams"] == []
    assert early["headline"] in _words(user_client.get(run.get_absolute_url()).text)
    recommend_tape.play_to_the_end(run, slice(three, None))
    assert verdict() | {"more_beams": []} == early


@pytest.mark.parametrize("status", [Status.CANCELLED, Status.FAILED])
def test_a_run_that_ended_early_keeps_no_beams(status, recommend_tape, patient, user_client):
    run = recommend_tape.begin(patient, None)
    recommend_tape.play(run, slice(_after_plans(recommend_tape, 1)))
    Run.objects.update(status=status)
    words = _first_screen(user_client.get(f"/runs/{run.pk}/comparison/"))
    assert "No verdict" in words
    assert "Beam angles:" not in words
    assert "No clear gain" not in user_client.get("/").text


def test_a_resumed_run_goes_on_with_its_aim(recommend_tape, patient):
    tape = Tape(replace(recommend_tape.settings, more_beams=False))
    run = tape.begin(patient, None)
    recommend_tape.play(run, slice(_after_plans(recommend_tape, 2)))
    with lifecycle.guarded(run) as row:
        lifecycle.interrupt(row)
    lifecycle.attempt(Run, run.pk, execution.execute)
    resumed = Run.objects.get().outlines[-1]
    assert resumed.fmo_value == pytest.approx(recommend_tape.reported("on_plan")[2].fmo_value)


def test_searched_angles_that_are_taken_are_called_recommended(
    recommend_tape, patient, user_client
):
    """The manual plan stands in for a search's, against a baseline of its own count."""
    baseline, _, manual, *_ = (call for call in recommend_tape.calls if call[0] == "on_plan")
    searched = replace(manual[1], strategy="exchange", gantry_deg=manual[1].gantry_deg[:3])
    settings = replace(
        recommend_tape.settings,
        strategies=("equispaced", "exchange"),
        manual_deg=(),
        constraints=Constraints((Sector(230, 250),)),
    )
    tape = Tape(settings)
    intent = ("on_intent", *recommend_tape.reported("on_intent"))
    tape.calls = [intent, baseline, ("on_plan", searched, manual[2])]
    page = user_client.get(f"/runs/{tape.finish(patient, None).pk}/comparison/")
    titles = [entry.title for entry in page.context["comparison"].entries]
    assert titles == ["3 equispaced beams", "Recommended"]
    words = _first_screen(page)
    assert "Beam angles: 0°, 40°, 140°" in words
    assert "With the recommended plan" in words
    assert "also break a constraint" in words


def test_other_aims_and_parts_of_a_run_get_a_note_and_no_verdict(recommended, user_client):
    patient = recommended.patient
    baseline, searched, manual, nine, _ = recommended.plans.all()
    penalty = plan_now(patient)[1]

    def compared(*rows):
        assert user_client.get(compare_url(patient, *rows)).status_code == 200
        return user_client.get(api_url(patient, *rows)).json()

    mixed = compared(baseline, searched, manual, penalty)
    assert mixed["headline"] == "No verdict: these plans were not made on the same aim."
    assert (mixed["is_clear_gain"], mixed["best"]) == (False, None)
    assert "not held to the same coverage" in " ".join(mixed["notes"])
    labels = [row["label"] for row in mixed["tables"][0]["rows"]]
    assert not any("FMO" in label or "priority" in label for label in labels)
    assert user_client.get(compare_url(patient, manual, penalty, part="report/")).status_code == 200
    assert "only some of the plans" in compared(baseline, searched)["headline"]
    whole = compared(nine, manual, searched, baseline)
    assert (whole["best"], whole["baseline"]) == (f"plan-{manual.pk}", f"plan-{baseline.pk}")
