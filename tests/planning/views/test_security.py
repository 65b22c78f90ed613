"""Forgery, caching, throttling, idle sessions and logs. See also test_deploy.py."""

import logging
import re
import time
from datetime import timedelta

import pytest
from axes.models import AccessAttempt
from django.db.models import F
from django.test import Client
from django.urls import URLResolver, get_resolver, resolve
from playwright.sync_api import expect

from bao_site.config import environment, exposure
from bao_site.config.logs import Discreet
from optimizer.errors import InputError

POLL = {"HX-Request": "true"}
WRITES = ("post", "put", "patch", "delete")
PUBLIC = {"BAO_PUBLIC_URL": "https://bao.example.org"}


def _addresses(patterns=None, prefix="/"):
    """One for each route. The rows need not exist, as these checks come before any look-up."""
    for entry in get_resolver().url_patterns if patterns is None else patterns:
        route = prefix + str(entry.pattern)
        if isinstance(entry, URLResolver):
            yield from _addresses(entry.url_patterns, route)
        else:
            yield re.sub(r"<[^>]+>", "1", route)


def test_no_write_with_a_cookie_passes_without_its_token(admin_user, client):
    browser = Client(enforce_csrf_checks=True)
    browser.force_login(admin_user)
    refused = set()
    for address in _addresses():
        for method in WRITES:
            response = getattr(browser, method)(address)
            if response.status_code != 405:
                assert response.status_code == 403, (method, address)
                assert re.search("CSRF|form has expired", response.text), (method, address)
                refused.add((method, address))
    operations = {
        (method, re.sub(r"\{\w+\}", "1", path))
        for path, methods in client.get("/api/openapi.json").json()["paths"].items()
        for method in methods
        if method in WRITES
    }
    assert {("post", "/uploads/"), ("post", "/api/uploads"), *operations} <= refused


def test_only_static_files_may_be_cached(admin_client, shipped):
    for address in _addresses():
        assert "no-store" in admin_client.get(address)["Cache-Control"], address
    assert "no-store" not in admin_client.get("/static/bao/site.css")["Cache-Control"]


def test_a_lockout_explains_itself_and_passes(client, admin_user):
    def log_in(password):
        return client.post("/login/", {"username": "admin", "password": password})

    for _ in range(5):
        log_in("wrong")
    refusal = log_in("password")
    assert refusal.status_code == 429
    assert "wrong 5 times" in refusal.text
    assert "for 15 minutes" in refusal.text
    assert not AccessAttempt.objects.filter(post_data__contains="wrong").exists()
    AccessAttempt.objects.update(attempt_time=F("attempt_time") - timedelta(minutes=16))
    assert log_in("password").status_code == 302


@pytest.fixture
def wait(monkeypatch):
    """Moves the clock of the idle time-out."""

    class Clock:
        ahead_s = 0

        def time(self):
            return time.time() + self.ahead_s

        def __call__(self, minutes):
            self.ahead_s += 60 * minutes

    monkeypatch.setattr("bao_site.logins.time", clock := Clock())
    return clock


def test_work_keeps_a_session_and_polling_does_not(admin_client, wait):
    for _ in range(2):
        wait(minutes=29)
        assert admin_client.get("/").status_code == 200
    wait(minutes=29)
    assert "HX-Refresh" not in admin_client.get("/", headers=POLL)
    wait(minutes=2)
    poll = admin_client.get("/", headers=POLL)
    assert (poll["HX-Refresh"], poll.content) == ("true", b"")
    assert "logged out after 30 minutes" in admin_client.get("/", follow=True).text
    assert admin_client.get("/api/patients").status_code == 401


def test_a_page_stays_while_it_is_used_and_is_cleared_when_left(page, admin_user, shipped, wait):
    def half_a_minute_later():
        with page.expect_response("**/session/"):
            page.clock.run_for(30_000)

    page.clock.install()
    page.goto("/machines/")
    page.fill("[name=username]", "admin")
    page.fill("[name=password]", "password")
    page.keyboard.press("Enter")
    page.wait_for_url("/machines/")
    for _ in range(2):
        wait(minutes=20)
        page.keyboard.press("Shift")
        half_a_minute_later()
    wait(minutes=20)
    half_a_minute_later()
    expect(page.locator("h1")).to_have_text("Machines")
    wait(minutes=20)
    page.clock.run_for(30_000)
    expect(page.get_by_role("status")).to_contain_text("logged out after 30 minutes")
    assert page.input_value("[name=next]") == "/machines/"


def test_a_log_line_names_the_route_and_the_kind_of_error_alone(rf):
    request = rf.get("/plans/1/sensitivity/Zebedee/start/")
    request.resolver_match = resolve(request.path)
    error = ValueError("Zebedee")
    of_django = {"request": request, "status_code": 500, "exc_info": (ValueError, error, None)}
    lines = [
        Discreet().format(logging.makeLogRecord({"msg": f"Failed: {request.path}", **details}))
        for details in (of_django, {"name": "waitress"})
    ]
    assert lines[0].startswith("500 for /plans/<int:plan_id>/sensitivity/<str:kind>/start/")
    assert lines[0].endswith("ValueError")
    assert "Zebedee" not in "".join(lines)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"BAO_PUBLIC_URL": "http://bao.example.org"}, "must look like https://HOST"),
        ({"BAO_PUBLIC_URL": "https://example.org/bao"}, "with no path"),
        ({"BAO_PUBLIC_URL": "https://example.org:70000"}, "BAO_PUBLIC_URL"),
        ({"BAO_BIND": "everywhere"}, "BAO_BIND must be an IPv4 address"),
        ({"BAO_BIND": "0.0.0.0"}, "in the clear"),
        ({"BAO_BIND": "0.0.0.0", **PUBLIC}, "BAO_PROXY"),
        ({"BAO_PROXY": "nginx", **PUBLIC}, "BAO_PROXY must be an IPv4 address"),
        ({"BAO_SECRET_KEY": "secret"}, "50 random characters"),
        ({"BAO_SECRET_KEY": "x" * 60}, "50 random characters"),
        ({"BAO_SECRET_KEY_FILE": "missing"}, "cannot be read"),
        ({"BAO_SECRET_KEY": "a", "BAO_SECRET_KEY_FILE": "b"}, "not both"),
        ({"BAO_IDLE_MINUTES": "1"}, "from 2 to 1440"),
    ],
)
def test_an_unsafe_setting_is_refused(monkeypatch, variables, words):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=words):
        environment.check()


def test_the_public_address_is_written_as_a_browser_writes_it(monkeypatch):
    assert exposure.trusted_proxy() is None
    monkeypatch.setenv("BAO_PUBLIC_URL", "https://BAO.example.org:443/")
    assert exposure.public_address().url == "https://bao.example.org"
    assert exposure.trusted_proxy() == "127.0.0.1"


def test_a_body_past_the_limit_is_refused(admin_client):
    text = "name=" + "x" * 3 * 2**20
    assert admin_client.post("/api/teams", {"name": text}, "application/json").status_code == 400
    assert (
        admin_client.post("/login/", text, "application/x-www-form-urlencoded").status_code == 400
    )
