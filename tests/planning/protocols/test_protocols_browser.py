"""The protocol editor and the export page in Chromium."""

import zipfile

import pytest
from django.urls import reverse
from playwright.sync_api import expect

from optimizer.model.protocol import Goal, Objective
from planning.models import Protocol
from tests.planning.people import log_in


@pytest.fixture
def planner(page, live_server, user_client, shipped):
    log_in(page, live_server, user_client)
    return page


def fill(row, **texts):
    for field, text in texts.items():
        row.locator(f"td.{field} input").fill(text)


def test_a_protocol_is_edited_row_by_row(planner, team):
    planner.goto("/")
    planner.get_by_role("link", name="Protocols").click()
    planner.get_by_role("link", name="Any site").click()
    planner.get_by_role("link", name="Edit", exact=True).click()
    regions = planner.locator("[data-table=regions] tbody tr")
    goals = planner.locator("[data-table=goals] tbody tr")
    fill(regions.first, name="PTV_High", prescription_gy="66")
    planner.get_by_role("button", name="Add serial organ").click()
    fill(regions.last, name="Brainstem")
    planner.get_by_label("Weights (optional)").check()
    fill(regions.last, threshold_gy="50,5")
    for _ in range(3):
        planner.get_by_role("button", name="Add goal").click()
    goals.last.get_by_role("button", name="Remove").click()
    fill(goals.last, region="Brainstem", metric="Dmax?", limit="54", variation="60")
    planner.get_by_role("button", name="Save as a new version").click()

    expect(goals.last).to_contain_text("is not a metric")
    expect(goals.last.get_by_label("Metric")).to_be_focused()
    fill(goals.last, metric="d0.03 cc [gy]")
    planner.get_by_role("button", name="Add goal").click()
    fill(goals.last, region="Brainstem", metric="Mean[Gy]", limit="30")
    planner.get_by_role("button", name="Save as a new version").click()
    expect(planner.get_by_text("Version 2 is saved")).to_be_visible()

    saved = Protocol.current(team).get(name="generic").value
    assert Objective("PTV_High", 66, 30, 15, 2) in saved.objectives
    assert Objective("Brainstem", 50.5, 0, 30, 1) in saved.objectives
    assert Goal("PTV_High", "D95%[%]", ">=", 95) in saved.goals
    assert saved.goals[-2:] == (
        Goal("Brainstem", "D0.03cc[Gy]", "<=", 54, 60),
        Goal("Brainstem", "Mean[Gy]", "<=", 30),
    )


def test_a_protocol_is_written_with_no_weight(planner, team):
    planner.goto(reverse("new-protocol"))
    planner.get_by_label("Title").fill("Rectum")
    planner.get_by_label("Short name").fill("rectum")
    regions = planner.locator("[data-table=regions] tbody tr")
    fill(regions.first, prescription_gy="60")
    planner.get_by_role("button", name="Add other organ").click()
    fill(regions.last, name="Rectum", geud_a="8,5")
    regions.last.get_by_label("Priority").select_option("High")
    planner.get_by_label("Derived structures").check()
    fill(regions.first, union="CTV; GTV", margin_mm="70")
    planner.get_by_role("button", name="Save protocol").click()
    expect(regions.first.get_by_text("from 0 to 50 mm")).to_be_visible()
    fill(regions.first, margin_mm="7")
    planner.get_by_role("button", name="Save protocol").click()
    expect(planner.get_by_text("made of CTV and GTV, grown by 7 mm")).to_be_visible()
    saved = Protocol.current(team).get(name="rectum").value
    assert saved.objectives == ()
    assert (saved.region("Rectum").priority, saved.region("Rectum").geud_a) == ("high", 8.5)


def test_one_plan_after_another_is_downloaded(planner, run):
    planner.goto(reverse("comparison", args=[run.pk]))
    planner.get_by_role("link", name="Export", exact=True).click()
    planner.get_by_text("Or type them").click()
    planner.get_by_label("Patient ID").fill("0012345")
    for title, stem in ("Equispaced", "equispaced"), ("Searched plan A", "iterative"):
        planner.get_by_role("radio", name=title).check()
        with planner.expect_download() as download:
            planner.get_by_role("button", name="Download DICOM").click()
        assert f"RP.{stem}-2.dcm" in zipfile.ZipFile(download.value.path()).namelist()
        assert "0012345" not in download.value.url
