"""A what-if, the maps and a cohort, in Chromium and on a real worker."""

import re
from dataclasses import replace
from functools import partial

from django.core.files.storage import default_storage
from playwright.sync_api import expect

from optimizer.comparison.landscapes import two_beam_surface
from optimizer.formats.records import to_record
from optimizer.model.constraints import Constraints, Sector
from planning.jobs import lifecycle
from planning.models import Landscape, Run
from planning.runs import landscapes
from tests.planning.cohort import other_patient
from tests.planning.compared import plan_now
from tests.planning.datasets import patient_files, patient_zip
from tests.planning.people import send
from tests.planning.rows import import_now
from tests.support.browser import SLOW_MS


def test_what_if_and_how_sensitive(site, run, worker):
    limited = replace(run.settings, constraints=Constraints((Sector(80, 100),)))
    Run.objects.filter(pk=run.pk).update(settings_record=to_record(limited))
    site.goto(f"/runs/{run.pk}/comparison/")
    site.get_by_role("link", name="What if?").first.click()
    angles = site.get_by_label("Beam angles")
    expect(angles).to_have_value("0, 180")
    site.evaluate("window.isTheSamePage = true")

    dial = site.locator("beam-dial svg").bounding_box()
    site.locator(".knob").first.hover()
    site.mouse.down()
    site.mouse.move(dial["x"] + dial["width"], dial["y"] + dial["height"] / 2, steps=3)
    site.mouse.up()
    expect(angles).to_have_value("90, 180")
    expect(site.locator("#angle-notes")).to_contain_text("90° lies in the forbidden sector")
    site.get_by_role("slider").last.press("PageUp")
    site.get_by_role("button", name="Add a beam").click()
    expect(angles).to_have_value("90, 190, 320")
    site.get_by_role("button", name="Plan these angles").click()
    result = site.locator("#what-if-result")
    expect(result).to_contain_text("no gain: it breaks a constraint", timeout=SLOW_MS)
    expect(result).to_contain_text("Breaks a constraint")
    expect(result.locator(".scatterlayer .trace")).to_have_count(8)

    angles.fill("40, 40")
    angles.press("Enter")
    expect(site.locator("#angle-notes")).to_contain_text("40° twice")
    angles.fill("40, 300, 200")
    site.get_by_role("slider").last.press("Delete")
    site.get_by_role("button", name="Plan these angles").click()
    expect(result).to_contain_text("The new angles are")
    assert site.evaluate("window.isTheSamePage")
    site.reload()
    expect(angles).to_have_value("40, 300")
    site.get_by_role("link", name="Compare in full").click()
    expect(site.locator(".plan-card")).to_have_count(2)

    site.get_by_role("link", name="How sensitive?").last.click()
    site.locator("#beams").get_by_role("button", name="Compute").click()
    expect(site.locator("#beams .js-plotly-plot")).to_have_count(2, timeout=SLOW_MS)


def test_the_two_beam_surface_appears_when_it_is_done(site, patient, monkeypatch):
    monkeypatch.setattr(landscapes, "two_beam_surface", partial(two_beam_surface, step_deg=90))
    site.goto(f"/plans/{plan_now(patient)[0].pk}/sensitivity/")
    site.locator("#surface").get_by_role("button", name="Compute").click()
    expect(site.locator("#surface progress")).to_be_visible()
    lifecycle.attempt(Landscape, Landscape.objects.get().pk, landscapes.execute)
    expect(site.locator("#surface")).to_contain_text("The search ended at")
    site.locator("#surface").scroll_into_view_if_needed()
    expect(site.locator("#surface .heatmaplayer image")).to_be_visible()


def test_markup_in_a_structures_name_stays_text_in_the_legend(site, admin_user, admin_client):
    name = "<b>Node %{x}"
    data = patient_zip({f"{name}.csv": patient_files()["SpinalCord.csv"]})
    patient = import_now(data, admin_user).patient
    target = {"name": name, "role": "target", "region": name, "prescription_gy": 40}
    assert (
        send(admin_client, f"patients/{patient.pk}/review", structures=[target]).status_code == 200
    )
    patient.refresh_from_db()
    site.goto(f"/plans/{plan_now(patient)[0].pk}/what-if/")
    expect(site.locator(".legend")).to_contain_text(name)


def test_a_cohort_goes_on_past_a_patient_who_fails(site, request, admin_user):
    broken, *_ = [other_patient(admin_user, f"P{size}<b>", size) for size in (7, 8, 9)]
    site.goto("/")
    site.get_by_role("link", name="Studies").click()
    site.get_by_role("link", name="New study").click()
    site.get_by_role("link", name="The paper’s comparison").click()
    site.get_by_role("button", name="Choose all").click()
    expect(site.get_by_text("3 of 3 chosen")).to_be_visible()
    site.get_by_label("Beams", exact=True).fill("2")
    site.get_by_text("More settings").click()
    site.get_by_label("Beamlet size").fill("20")
    site.get_by_label("Budget").fill("10")
    site.get_by_role("button", name="Start study").click()
    expect(site.get_by_text("0 of 3 patients finished")).to_be_visible()
    default_storage.delete(broken.case_file.name)
    request.getfixturevalue("worker")
    expect(site.get_by_text("over 2 of 3 patients")).to_be_visible(timeout=SLOW_MS)
    expect(site.get_by_role("row", name=re.compile("^P7"))).to_contain_text("Failed")
    expect(site.get_by_text("P7<b> is left out")).to_be_visible()
    lead = site.locator(".js-plotly-plot").first
    lead.evaluate("plot => Plotly.Fx.hover(plot, [{curveNumber: 0, pointNumber: 0}])")
    expect(lead.locator(".hovertext")).to_contain_text("P8<b>, Equispaced")
    site.get_by_text("A plot of each metric").first.click()
    expect(site.locator(".figure-grid .js-plotly-plot").first).to_be_visible()
    with site.expect_download() as download:
        site.get_by_role("link", name="Export Excel").click()
    assert download.value.suggested_filename.endswith(".xlsx")
