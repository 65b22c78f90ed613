"""Finding the answer: the list's result, what-ifs, and a gain's cost in plain words."""

import io
import re
from dataclasses import replace
from html import unescape
from importlib import import_module

import pytest
from django.apps import apps
from django.utils.html import strip_tags
from pypdf import PdfReader

from optimizer.formats.records import to_record
from planning.comparison.selection import query_of
from planning.models import Plan, Run, Status
from planning.runs import queueing
from tests.planning.compared import api_url, compare_url
from tests.planning.people import Person, send

JARGON = "FMO|obust|ominal|ypercube|Exchange|Multistart|Iterative|Manual|came closest"
_earlier = import_module("planning.migrations.0015_earlier_what_ifs_and_outlines")


def _words(html):
    return " ".join(unescape(strip_tags(html)).split())


def _first_screen(client, url):
    page = client.get(url).text.partition("<main")[2]
    return _words(page.partition('<nav class="sections"')[0])


def _listed(client):
    """The row's words, and where Open leads."""
    row = client.get("/").text.partition("<tbody>")[2].partition("</tbody>")[0]
    return _words(row), unescape(re.search(r'href="([^"]+)">(?:Open|Watch)', row)[1])


@pytest.fixture
def what_if(run, tape, user_client):
    """From the last searched plan. The first one's stored plan stands in for the new."""
    _, stand_in, old = run.plans.defer(None)
    answer = send(user_client, f"plans/{old.pk}/what-if", gantry_deg=[11, 222]).json()["run"]
    assert answer["edited_from_id"] == old.pk
    worse = replace(old.value.robust, shifts_pct=tuple(p - 50 for p in old.value.robust.shifts_pct))
    value = replace(stand_in.value, strategy="manual", gantry_deg=(11, 222), robust=worse)
    Run.objects.filter(pk=answer["id"]).update(
        status=Status.FINISHED, code_version=run.code_version
    )
    return Plan.objects.create(
        run_id=answer["id"],
        strategy="manual",
        beam_count=2,
        record=to_record(value),
        outline_record=to_record(value),
        delivery_file=stand_in.delivery_file,
    )


def test_the_list_shows_the_approved_plan_or_else_the_last_real_comparison(
    run, tape, what_if, team, user_client
):
    doctor, other = (Person(name, team, "clinician") for name in ("doctor", "other"))
    even = run.plans.first()

    def result():
        return user_client.get(f"/api/patients/{run.patient_id}").json()["result"]

    words, address = _listed(user_client)
    assert (run.verdict.headline in words, address) == (True, f"/runs/{run.pk}/comparison/")
    assert "The cost:" in words
    assert not re.search(f"{JARGON}|What-if", words)

    send(user_client, f"plans/{what_if.pk}/review-requests")
    assert "Waiting for review What-if" in _listed(user_client)[0]

    send(doctor, f"plans/{even.pk}/sign-offs", is_approved=True)
    newer = tape.finish(run.patient, None)
    words, address = _listed(user_client)
    assert f"Approved Equispaced, 2 beams, of run {run.pk}" in words
    assert f"Newer: Run {newer.pk}" in words
    assert "clear gain" not in words  # that is another plan's
    assert address.endswith(f"of=plan-{even.pk}")
    assert result() == {"run_id": run.pk, "approved_plan_id": even.pk}
    export = f"/patients/{run.patient_id}/export/?{query_of(*run.plans.all())}"
    assert user_client.get(export).context["chosen"] == even.pk

    send(other, f"plans/{even.pk}/sign-offs", is_approved=False, reason="Cord")
    failed = queueing.start_run(run.patient, tape.settings, user=None)
    Run.objects.filter(pk=failed.pk).update(status=Status.FAILED)
    words = _listed(user_client)[0]
    assert "Approved" not in words
    assert f"Rejected Equispaced, 2 beams, of run {run.pk}" in words
    assert f"Newer: Run {failed.pk} Failed" in words
    assert result() == {"run_id": newer.pk, "approved_plan_id": None}

    send(doctor, f"plans/{what_if.pk}/sign-offs", is_approved=True)
    assert re.search("Approved What-if.*The new angles are worse", _listed(user_client)[0])


def test_a_what_if_is_marked_and_stands_against_its_old_plan(run, what_if, user_client):
    patient, old = run.patient, run.plans.last()
    address = f"/runs/{what_if.run_id}/comparison/"
    comparison = user_client.get(address).context["comparison"]
    assert (comparison.selection.plan_rows, comparison.baseline.row) == ([old, what_if], old)
    made = send(user_client, f"patients/{patient.pk}/links", plan_ids=[what_if.pk, old.pk])
    for url in (
        address,
        made.json()["url"],
        f"/runs/{what_if.run_id}/",
        f"/patients/{patient.pk}/",
    ):
        assert re.search("What-if.*The new angles are worse", _first_screen(user_client, url)), url
    assert not re.search(JARGON, _first_screen(user_client, address))
    assert "Edited from another plan" in _first_screen(user_client, compare_url(patient, what_if))
    answer = user_client.get(api_url(patient, old, what_if)).json()
    assert answer["what_if"].startswith("The new angles are worse")
    titles = [f"Multistart BAO (run {run.pk})", f"Manual (run {what_if.run_id})"]
    assert [entry["title"] for entry in answer["entries"]] == titles


def test_the_papers_comparison_shows_its_cost_beside_its_gain(run, user_client):
    rows, case = list(run.plans.all()), run.patient.load_case()
    answer = user_client.get(api_url(run.patient, *rows)).json()
    best = Plan.objects.get(pk=answer["best"].removeprefix("plan-"))
    old_gy, new_gy = (row.load_plan_dose().dose_gy for row in (rows[0], best))
    found = answer["tradeoff"]
    means = [organ for organ in found["organs"] if organ["metric"] == "Mean[Gy]"]
    assert len(means) > 1
    for organ in means:
        voxels = case.structure(organ["structure"]).voxels
        rise_gy = (new_gy - old_gy).ravel()[voxels].mean()
        assert organ["plan_gy"] - organ["baseline_gy"] == pytest.approx(rise_gy, abs=1)
    worst = max(found["organs"], key=lambda organ: organ["plan_gy"] - organ["baseline_gy"])
    cost = f"Gy more, from {worst['baseline_gy']:.1f} to {worst['plan_gy']:.1f} Gy"
    assert user_client.get(f"/api/runs/{run.pk}/comparison").json()["tradeoff"] == found

    page = _first_screen(user_client, f"/runs/{run.pk}/comparison/")
    assert not re.search(JARGON, page)
    report = user_client.get(compare_url(run.patient, *rows, part="report/")).content
    first_page = _words(PdfReader(io.BytesIO(report)).pages[0].extract_text().replace("\0", ""))
    for text in (page, first_page):
        for words in (cost, "Spared most:", "Coverage (D95)", "outside the targets"):
            assert words in text
    assert "cost in Gy shows only" in _first_screen(user_client, compare_url(run.patient, best))


def test_an_untrusted_plan_has_no_gain_and_an_unknown_goal_is_not_met(run):
    row = next(row for row in run.plans.all() if row.is_clear_gain)
    row.outline = replace(row.outline, objections=("the beam at 90°/270° may collide",))
    assert not row.is_clear_gain
    organs = {goal.structure for goal in row.outline.assessment.goals}
    run.outside = dict.fromkeys(organs, "It lies outside the scanned patient")
    assert run.verdict.best.assessment.goals_met == 0 < row.outline.assessment.goals_met


def test_rows_of_the_first_release_gain_their_marks_and_organs(run, what_if):
    outlines = {row.pk: row.outline_record for row in run.plans.all()}
    for pk, record in outlines.items():
        bare = record | {"assessment": record["assessment"] | {"structures": []}}
        Plan.objects.filter(pk=pk).update(outline_record=bare)
    Run.objects.update(edited_from=None)
    _earlier.mark_what_ifs(apps, None)
    _earlier.add_structures_to_outlines(apps, None)
    assert {row.pk: row.outline_record for row in run.plans.all()} == outlines
    sources = dict(Run.objects.values_list("pk", "edited_from"))
    assert sources == {run.pk: None, what_if.run_id: run.plans.last().pk}
