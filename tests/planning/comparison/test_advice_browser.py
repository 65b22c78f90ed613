"""A recommendation in Chromium: from the button to the slice of its cost, and its leaves."""

import re

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from planning.comparison.advice import advise_run
from planning.models import Run, Status
from tests.support.browser import SLOW_MS
from tests.support.overflow import PHONE, phone_overflows


def _numbers(path):
    return np.array(re.findall(r"-?[\d.]+(?:e-?\d+)?", path.get_attribute("d")), dtype=float)


def test_from_the_first_button_to_the_verdict(site, patient, worker):
    patient.clinic_plans.create(name="Ours", gantry_deg=[60, 180, 240, 300])
    site.goto(patient.get_absolute_url())
    site.get_by_label("Beams", exact=True).fill("3")
    site.get_by_label("Delivery").select_option("ideal")
    site.get_by_text("More settings").click()
    site.get_by_label("Beamlet size").fill("20")
    site.get_by_label("Budget").fill("15")
    site.get_by_role("button", name="Recommend").click()
    expect(site.get_by_role("button", name="Cancel")).to_be_visible()
    site.evaluate("window.wasNotReloaded = true")
    expect(site.locator("#more-beams")).to_contain_text("near an arc", timeout=SLOW_MS)
    worker.join()
    run = Run.objects.get()
    assert (run.status, site.evaluate("window.wasNotReloaded")) == (Status.FINISHED, True)
    expect(site.locator("#verdict h2")).to_have_text(run.recommendation.headline)
    expect(site.locator("#best-so-far")).to_contain_text("Organs’ dose (Gy)")
    expect(site.locator("[data-strategy=clinic] .beam")).to_have_count(4)
    baseline = site.locator("[data-strategy=equispaced]")
    expect(baseline.locator(".beam")).to_have_count(3)
    expect(baseline).to_contain_text(f"{run.outlines[0].fmo_value:.1f} Gy")
    assert not re.search("FMO|obust|Exchange", site.locator("main").inner_text())
    site.get_by_role("link", name="See the organs and the dose").click()
    expect(site.locator("#verdict")).to_contain_text("clinic’s four beams")
    expect(site.locator(".plan-card")).to_have_count(3)


def test_the_lines_follow_and_the_cost_leads_to_its_slice(site, recommend_tape, patient):
    places = [place for place, call in enumerate(recommend_tape.calls) if call[0] == "on_plan"]
    run = recommend_tape.begin(patient, None)
    recommend_tape.play(run, slice(places[2] + 1))
    increase = advise_run(Run.objects.get()).verdict.largest_increase

    def shows_the_increase():
        dose = site.locator(".stage.of output")
        expect(dose).to_have_text(f"+{increase.recommended_gy - increase.baseline_gy:.1f} Gy")
        expect(dose).to_be_in_viewport()

    site.goto(run.get_absolute_url())
    site.get_by_role("link", name="See that slice").click()
    shows_the_increase()
    site.goto(f"/runs/{run.pk}/comparison/")
    expect(site.locator("#more-beams")).to_contain_text("Planning more equispaced beams")
    recommend_tape.play_to_the_end(run, slice(places[2] + 1, None))
    expect(site.locator("#more-beams p")).to_contain_text(["Nine equispaced", "36 equispaced"])
    site.get_by_role("link", name="See that slice").click()
    shows_the_increase()
    site.set_viewport_size(PHONE)
    assert phone_overflows(site) == []
    assert site.locator(".stage.of .pane").first.bounding_box()["width"] > 350
    found = Axe().run(site).response["violations"]
    assert [each["help"] for each in found if each["impact"] in ("serious", "critical")] == []


def test_the_leaves_play_over_the_fluence(site, recommended):
    row = recommended.plans.get(strategy="manual")
    field, *others = (f for f in row.load_plan_dose().fields if f.gantry_deg == 40)
    assert not others
    boundaries_mm = np.array(recommended.machine.value.collimator.leaf_boundaries_mm)
    site.goto(f"/runs/{recommended.pk}/comparison/")
    section = site.locator("#beams")
    section.scroll_into_view_if_needed()
    figure = section.locator("figure", has_text="Gantry 40°")
    slider = section.get_by_label("Meterset given")
    expect(figure.locator(".jaws")).to_be_hidden()
    for pct in (0, 37.5, 100):
        slider.fill(str(pct))
        expect(figure).to_contain_text(f"{field.mu * pct / 100:.0f} of {field.mu:.0f} MU")
        for bank, path in enumerate(figure.locator(".bank").all()):
            leaves = _numbers(path).reshape(-1, 5)
            assert len(leaves) >= 8  # The target is 40 mm long.
            for tip_mm, lower_mm, back_mm, *_ in leaves:
                track_mm = field.leaves_mm[:, bank, np.searchsorted(boundaries_mm, lower_mm)]
                wanted_mm = np.interp(pct / 100, field.meterset_weights, track_mm)
                assert tip_mm == pytest.approx(wanted_mm, abs=0.1)
                assert (back_mm > tip_mm) == bool(bank)
    section.get_by_role("button", name="Play the leaves").click()
    expect(figure.locator(".jaws")).to_be_visible()
    expect(slider).to_have_value(re.compile(r"^[1-9]\d?(\.\d)?$"))
    section.get_by_role("button", name="Pause").click()
    stopped = slider.input_value()
    site.wait_for_timeout(200)
    assert slider.input_value() == stopped
