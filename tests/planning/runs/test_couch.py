"""Beams out of the plane on the pages and in the API, and their two pictures in Chromium."""

import io
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from PIL import Image
from playwright.sync_api import expect
from pypdf import PdfReader

from optimizer.comparison import compare
from optimizer.comparison.landscapes import beam_sensitivity
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching.regions import apply_protocol, choose_protocol
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.direction import Direction
from optimizer.model.objection import Reason
from optimizer.model.settings import RECOMMENDATION
from planning.jobs import lifecycle
from planning.models import Landscape, Run, Study
from planning.runs import landscapes
from planning.runs.recommendations import with_baselines
from tests.planning.compared import compare_url, plan_now
from tests.planning.datasets import zipped
from tests.planning.people import log_in, refusal, send
from tests.planning.rows import Tape, import_now
from tests.support import rtplan

GANTRY_DEG, COUCH_DEG = [40, 40, 90], [0, 30, 270]
LISTED = "40°, 40°/30°, 90°/270°"


@pytest.fixture(scope="module")
def couch_tape(loaded):
    """Two of the manual beams share a gantry angle, and the third enters at the vertex."""
    settings = replace(
        RECOMMENDATION,
        strategies=("equispaced", "exchange", "manual"),
        manual_deg=tuple(GANTRY_DEG),
        manual_couch_deg=tuple(COUCH_DEG),
        constraints=Constraints((Sector(170, 190),)),
        noncoplanar=True,
        beam_count=3,
        beamlet_mm=20,
        max_evaluations=10,
        more_beams=False,
    )
    tape, case = Tape(settings), loaded.case
    intent = apply_protocol(case, choose_protocol(case, shipped_protocols()))
    compare(case, intent, settings, workers=1, observer=tape)
    return tape


@pytest.fixture
def turned(couch_tape, patient, user):
    return couch_tape.finish(patient, user)


def test_the_forms_and_the_api_ask_for_the_same(patient, user_client):
    typed = {"noncoplanar": "on", "couch_positions": 4, "fixed_deg": "80° / −20°"}
    typed["manual_deg"] = "10, 80/270"
    sent = {
        "strategies": ["equispaced", "exchange", "manual"],
        "noncoplanar": True,
        "couch_positions": 4,
        "manual_deg": [10, 80],
        "manual_couch_deg": [0, 270],
        "constraints": {"fixed_deg": [80], "fixed_couch_deg": [-20]},
    }
    user_client.post(f"/patients/{patient.pk}/recommend/", typed)
    send(user_client, "recommendations", patient_id=patient.pk, settings=sent)
    user_client.post("/studies/new/", {"recommend": "", "patients": [patient.pk], **typed})
    send(user_client, "studies", patient_ids=[patient.pk], settings=sent | {"recommend": True})
    first, *others = (replace(run.settings, more_beams=False) for run in Run.objects.all())
    assert (others, Study.objects.count()) == ([first] * 3, 2)
    assert (first.noncoplanar, first.couch_positions) == (True, 4)
    assert first.given("manual") == (Direction(10), Direction(80, 270))
    assert first.constraints.fixed_directions == (Direction(80, 340),)


def test_refusals(patient, user_client):
    for fields, words in [
        ({"manual_deg": "80/270/5"}, "“80/270/5” is not an angle"),
        ({"manual_deg": "80/"}, "“80/” is not an angle"),
        ({"manual_deg": "80/20, 80/380"}, "80°/20° twice"),
        ({"noncoplanar": "on", "couch_positions": 0}, "couch positions must be from 1"),
    ]:
        assert words in user_client.post(f"/patients/{patient.pk}/recommend/", fields).text
    asked = send(user_client, "runs", patient_id=patient.pk, settings={"noncoplanar": True})
    assert "stays coplanar" in refusal(asked)
    assert not Run.objects.exists()


def test_a_clinics_couch_angles_reach_its_plans(shipped, admin_user, admin_client):
    beams = [rtplan.metered_beam(40), rtplan.metered_beam(40, PatientSupportAngle=30)]
    patient = import_now(zipped(rtplan.metered_files(beams, with_dose=False)), admin_user).patient
    [plan] = admin_client.get(f"/api/patients/{patient.pk}").json()["clinic_plans"]
    assert (plan["gantry_deg"], plan["couch_deg"]) == ([40, 40], [0, 30])
    assert "40°, 40°/30°" in admin_client.get(patient.get_absolute_url()).text
    both = (Direction(40), Direction(40, 30))
    assert patient.clinic_plans.get().settings().given("manual") == both
    assert with_baselines(RECOMMENDATION, patient)[0].given("clinic") == both


def test_a_turned_beam_is_never_listed_as_coplanar(turned, user_client):
    row = turned.plans.get(strategy="manual")
    plan = user_client.get(f"/api/plans/{row.pk}").json()
    assert (plan["gantry_deg"], plan["couch_deg"]) == (GANTRY_DEG, COUCH_DEG)
    views = user_client.get(f"/api/plans/{row.pk}/beams").json()["beams"]
    assert [view["couch_deg"] for view in views] == COUCH_DEG
    mu = sum(field["mu"] for view in views for field in view["fields"])
    assert mu == pytest.approx(plan["delivery"]["mu"]), "each field is in one view alone"
    assert sorted(views[2]["letters"].values()) == ["A", "L", "P", "R"], "seen from the vertex"
    assert any("90°/270°" in text for text in plan["objections"])
    assert plan["delivery"]["total_s"] > plan["delivery"]["beam_on_s"]

    page = user_client.get(f"/runs/{turned.pk}/comparison/").text
    assert all(words in page for words in (LISTED, "Couch moves", "not a guarantee"))
    assert LISTED in user_client.get(f"/plans/{row.pk}/what-if/").text
    report = user_client.get(compare_url(turned.patient, row, part="report/")).content
    text = " ".join(each.extract_text() for each in PdfReader(io.BytesIO(report)).pages)
    assert LISTED in " ".join(text.replace("\0", "").split())


def test_the_api_has_the_map_live_and_on_the_plan(turned, user_client):
    answer = user_client.get(f"/api/runs/{turned.pk}/recommendation").json()
    found = answer["plans"][answer["verdict"]["couch"]["plan"]]
    final = user_client.get(f"/api/plans/{found['id']}").json()["direction_map"]
    assert [beam["couch_deg"] for beam in final["chosen"]] == found["couch_deg"]
    forbidden = {each["gantry_deg"] for each in final["directions"] if each["is_forbidden"]}
    assert forbidden == {170, 180, 190}
    events = user_client.get(f"/api/runs/{turned.pk}/events?limit=500").json()["items"]
    assert any(event["detail"]["kind"] == "directions" for event in events)


def test_a_what_if_takes_its_own_couch_angles_and_none_of_the_old(turned, user_client):
    path = f"plans/{turned.plans.get(strategy='manual').pk}/what-if"
    for body, beams in [
        ({}, (Direction(10), Direction(200))),
        ({"couch_deg": [-20, 0]}, (Direction(10), Direction(200, 340))),
    ]:
        started = send(user_client, path, gantry_deg=[200, 10], **body).json()["run"]
        settings = Run.objects.get(pk=started["id"]).settings
        assert (settings.given("manual"), settings.planned) == (beams, (("manual", 2),))
    assert "not 1 for 2" in refusal(send(user_client, path, gantry_deg=[1, 2], couch_deg=[5]))


def test_sensitivity_keeps_each_beams_couch(patient, user_client, monkeypatch, settings):
    settings.BAO_WORKERS = 1
    monkeypatch.setattr(landscapes, "beam_sensitivity", partial(beam_sensitivity, step_deg=180))
    row = plan_now(patient, angles=(60, 60), manual_couch_deg=(0, 40))[1]
    user_client.post(f"/plans/{row.pk}/sensitivity/beams/start/")
    lifecycle.attempt(Landscape, Landscape.objects.get().pk, landscapes.execute)
    own = [beam.value_at(60) for beam in Landscape.objects.get().value.beams]
    assert own == pytest.approx([row.outline.fmo_value] * 2, rel=1e-3)
    page = user_client.get(f"/plans/{row.pk}/sensitivity/").text
    assert all(words in page for words in ("Beam at 60°, couch 40°", "pairs are at couch 0°"))


def _blue(canvas):
    """How far the turned beams reach to the left, right, top and bottom, in half sides."""
    canvas.page.evaluate("new Promise(requestAnimationFrame)")
    pixels = np.asarray(Image.open(io.BytesIO(canvas.screenshot())).convert("RGB"), int)
    red, _, blue = pixels[4:-4, 4:-4].T  # within the focus ring
    across, down = 2 * np.array(np.nonzero(blue > red + 60)) / len(red) - 1
    return -across.min(), across.max(), -down.min(), down.max()


def test_the_pictures_live_and_through_a_link(site, live_server, couch_tape, patient, admin_client):
    def shows(found):
        legend = site.locator(".map-legend")
        for reason, count in Counter(
            each.reason for each in found.directions if each.reason
        ).items():
            expect(legend).to_contain_text(f"{reason.label} ({count})")
            expect(site.locator(f".map .sign.{reason}")).to_have_count(count)
        expect(site.locator(".map .chosen")).to_have_count(3)

    details = [getattr(call[1], "detail", None) for call in couch_tape.calls]
    first = next(n for n, each in enumerate(details) if each and each.kind == "directions")
    assert Reason.COUCH in {each.reason for each in details[first].map.directions}
    run = couch_tape.begin(patient, None)
    couch_tape.play(run, slice(first))
    site.goto(run.get_absolute_url())
    expect(site.locator("#direction-map")).to_contain_text("Nothing to show yet")
    expect(site.locator("[data-strategy=manual] .beam.turned")).to_have_count(2)
    couch_tape.play(run, slice(first, first + 1))
    shows(details[first].map)
    couch_tape.play_to_the_end(run, slice(first + 1, None))

    manual, searched = (run.plans.get(strategy=name) for name in ("manual", "noncoplanar"))
    site.goto(f"/plans/{manual.pk}/what-if/")
    site.get_by_role("slider").last.press("PageUp")
    site.get_by_label("Couch of the chosen beam").fill("-45")
    expect(site.get_by_label("Beam angles")).to_have_value("40, 40/30, 100/315")

    link = send(admin_client, f"patients/{patient.pk}/links", plan_ids=[manual.pk, searched.pk])
    log_in(site, live_server, None)
    site.set_viewport_size({"width": 390, "height": 800})
    query = link.json()["url"].partition("?")[2]
    site.goto(f"/patients/{patient.pk}/compare/?{query}&fluence=plan-{manual.pk}&show=")
    view = site.locator("#patient-view")
    view.get_by_role("button", name="Front").click()
    expect(view.locator(".caption")).to_have_text("From anterior")
    shows(searched.value.direction_map)
    # The vertex beam is straight up. Couch 30° brings gantry 40° from the left and the feet.
    canvas = view.locator("canvas")
    left, right, top, bottom = _blue(canvas)
    assert left < 0.25 < bottom < right < top
    canvas.focus()
    for _ in range(18):
        canvas.press("ArrowLeft")
    expect(view.locator(".caption")).to_have_text("From posterior")
    assert _blue(canvas) == pytest.approx((right, left, top, bottom), abs=0.05)
    box = canvas.bounding_box()
    site.mouse.move(box["x"] + 20, box["y"] + 100)
    site.mouse.down()
    site.mouse.move(box["x"] + 20 + 0.45 * box["width"], box["y"] + 100, steps=2)
    site.mouse.up()
    expect(view.locator(".caption")).to_have_text("From left")
    expect(site.locator("#beams")).to_contain_text("Gantry 90°, couch 270°")
    assert site.evaluate("document.documentElement.scrollWidth <= innerWidth")
    found = Axe().run(site, context="#beams").response["violations"]
    assert [each["help"] for each in found if each["impact"] in ("serious", "critical")] == []
