"""From an invitation to the audit trail, in Chromium."""

from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from django.test import Client
from playwright.sync_api import expect

from tests.planning.people import MARKUP, log_in

PASSWORD = "correct horse battery"


def _check(page):
    """It fits the screen, and axe-core finds nothing serious."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    found = Axe().run(page).response["violations"]
    assert [each["id"] for each in found if each["impact"] in ("serious", "critical")] == []


def test_invite_accept_token_audit(page, live_server, admin_client, team):
    expect.set_options(timeout=30_000)
    team.name = MARKUP
    team.save()
    page.set_viewport_size({"width": 1366, "height": 768})
    log_in(page, live_server, admin_client)
    page.goto("/teams/")
    assert page.locator("header.top").bounding_box()["height"] < 60  # one row, with every link
    page.get_by_role("link", name=MARKUP).click()
    _check(page)
    page.get_by_label("Clinician").check()
    page.get_by_role("button", name="Make invitation link").click()
    link = page.get_by_label("One-time link").input_value()
    page.wait_for_url(team.get_absolute_url())
    page.reload()
    expect(page.get_by_role("button", name="Revoke")).to_have_count(1)

    log_in(page, live_server, None)
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto(link)
    page.get_by_label("User name").fill("newcomer")
    page.get_by_label("Password", exact=True).fill(PASSWORD)
    page.get_by_label("Password confirmation").fill(PASSWORD)
    page.get_by_role("button", name="Create account and join").click()
    expect(page.get_by_text(f"You have joined {MARKUP}.")).to_be_visible()
    page.get_by_role("button", name="Account of newcomer").click()
    page.get_by_role("link", name="API tokens").click()
    page.get_by_label("Name", exact=True).fill("Nightly")
    page.get_by_role("button", name="Make token").click()
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.wait_for_url("/tokens/")
    page.get_by_role("button", name="Copy").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    token = page.evaluate("navigator.clipboard.readText()")
    me = Client().get("/api/me", headers={"Authorization": f"Bearer {token}"}).json()
    assert (me["username"], me["memberships"][0]["roles"]) == ("newcomer", ["clinician"])
    page.get_by_role("link", name="Done").click()
    expect(page.get_by_role("row", name="Nightly").locator("time")).to_have_count(2)

    log_in(page, live_server, admin_client)
    page.goto(team.get_absolute_url())
    page.get_by_role("link", name="Audit trail").click()
    page.get_by_label("User", exact=True).fill("newcomer")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("tbody tr")).to_contain_text(["Made API token", "Joined by invitation"])
    expect(page.locator("tbody tr")).to_have_count(2)
    _check(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert len(Path(download.value.path()).read_text().splitlines()) == 3
