"""Sharing and sign-off in Chromium. `page` fails a test on any console error."""

import pytest
from playwright.sync_api import expect

from tests.planning.people import MARKUP, Person, log_in


@pytest.fixture
def visit(page, live_server):
    page.set_viewport_size({"width": 1366, "height": 768})

    def visit_as(client, url):
        page.goto("about:blank")
        log_in(page, live_server, client)
        page.goto(url)

    return visit_as


def _await_slices(page):
    expect(page.locator("#dose")).to_have_attribute("aria-busy", "false")


def test_share_comment_request_approve_link_and_revoke(
    page, page_problems, visit, run, team, user_client
):
    guest, doctor = Person("guest", "Thorax", "clinician"), Person("doctor", team, "clinician")
    plan, patient_url = run.plans.first(), run.patient.get_absolute_url()
    comparison = f"/runs/{run.pk}/comparison/"
    thread, card = (
        page.locator(f"#thread-{plan.pk}"),
        page.locator(f"[data-key=plan-{plan.pk}].card"),
    )
    sharing, readout = page.locator("#sharing"), page.locator("#readout")

    visit(user_client, patient_url)
    sharing.get_by_label("May comment").check()
    for name, answer in (("gest", "no user named gest"), ("guest", "Shared with guest")):
        sharing.get_by_label("User or team name").fill(name)
        sharing.get_by_role("button", name="Share", exact=True).click()
        expect(sharing).to_contain_text(answer)

    visit(guest, "/")
    expect(page.get_by_text("Shared with you")).to_be_visible()
    visit(guest, f"{comparison}?at=4_-12_12")
    _await_slices(page)
    expect(thread.locator("summary")).to_have_count(0)
    thread.get_by_label("Comment").fill(MARKUP)
    thread.get_by_label("Pin to the crosshair").check()
    thread.get_by_role("button", name="Comment").click()
    expect(thread.locator(".said")).to_have_text(MARKUP)
    expect(card).to_contain_text("1 comment")

    visit(user_client, f"{comparison}?view=one&at=-20_20_-20")
    _await_slices(page)
    thread.get_by_role("button", name="Go to the pin").click()
    expect(readout).to_contain_text("x 4.0, y −12.0, z 12.0 mm")
    expect(page.get_by_label("Plan to show")).to_have_value(f"plan-{plan.pk}")
    expect(readout).to_be_in_viewport()
    thread.get_by_label("Comment").fill("Half a thought")
    thread.get_by_label("Your question").fill("Is the cord safe?")
    thread.get_by_label("From").select_option("doctor")
    thread.get_by_role("button", name="Send the request").click()
    expect(card).to_contain_text("Waiting for doctor")
    expect(thread.get_by_label("Comment")).to_have_value("Half a thought")

    visit(doctor, "/")
    page.get_by_role("link", name="Waiting for me 1").click()
    page.get_by_role("link", name="Review", exact=True).click()
    _await_slices(page)
    expect(page.locator(".question")).to_be_in_viewport()
    page.get_by_role("link", name="Approve or reject").click()
    expect(thread.get_by_role("button", name="Sign off")).to_be_in_viewport(ratio=1)
    for choice, place, answer in (
        ("Reject", thread, "Give the reason"),
        ("Approve", card, "Approved by doctor"),
    ):
        thread.get_by_role("radio", name=choice).check()
        thread.get_by_role("button", name="Sign off").click()
        expect(place).to_contain_text(answer)
    expect(page.locator(f"#review-{plan.pk}")).to_contain_text("Is the cord safe? Approved by")
    expect(page.locator("#waiting-link")).to_have_text("Waiting for me")

    page.get_by_role("button", name="Coronal").click()
    page.wait_for_url("**plane=coronal**")
    page.get_by_role("button", name="Share").click()
    page.get_by_role("button", name="Make a link").click()
    address = page.get_by_label("The link").input_value()
    page.get_by_role("button", name="Copy").click()

    referrers = []
    page.on("request", lambda request: referrers.append(request.headers.get("referer", "")))
    visit(None, address)
    _await_slices(page)
    expect(page.get_by_role("button", name="Coronal")).to_have_attribute("aria-pressed", "true")
    page.locator("button.score").first.click()
    expect(page.locator("#viewer-status")).to_contain_text("point of")
    page.get_by_role("link", name="Beams").click()
    expect(page.locator("#beams figure")).to_have_count(2)
    page.reload()
    _await_slices(page)
    assert not any("link=" in referrer for referrer in referrers)

    visit(user_client, patient_url)
    expect(page.locator("#sign-offs")).to_contain_text("Approved by doctor")
    for name, answer in (
        ("Revoke link", "link is revoked"),
        ("Revoke the share", "share is revoked"),
    ):
        sharing.get_by_role("button", name=name).click()
        expect(sharing).to_contain_text(answer)
    assert page_problems == []
    assert guest.get(comparison).status_code == 404
    visit(None, address)
    expect(page.get_by_role("heading")).to_have_text("This link shows nothing")
    assert "404" in page_problems.pop()


def test_a_comment_outlives_the_end_of_its_session(page, visit, run, user_client):
    visit(user_client, f"/runs/{run.pk}/comparison/")
    _await_slices(page)
    page.locator("#beams").scroll_into_view_if_needed()
    expect(page.locator("#beams figure")).to_have_count(2)
    thread = page.locator(".thread").first
    thread.get_by_label("Comment").fill("A long thought")
    user_client.logout()
    thread.get_by_role("button", name="Comment").click()
    expect(thread).to_contain_text("You have been logged out")
    expect(thread.get_by_label("Comment")).to_have_value("A long thought")
