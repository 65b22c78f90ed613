"""The settings as a visitor and the broker meet them, and the shared fixtures themselves."""

from importlib import import_module

import dramatiq
import pytest
from django.core.management import call_command
from django.templatetags.static import static
from dramatiq_postgres.django.models import Job

from bao_site.config import environment
from bao_site.launch.children import wait_until
from planning.queues import QUEUES


@pytest.mark.django_db
def test_health_needs_no_login_and_names_what_is_missing(client):
    response = client.get("/healthz")
    assert response.status_code == 503
    assert response.json() == {"ready": False, "missing": ["searches worker", "short worker"]}


def test_health_is_good_once_workers_run(client, worker):
    assert wait_until(lambda: client.get("/healthz").status_code == 200, timeout_s=60)


@pytest.mark.django_db
def test_a_message_reaches_the_tests_database():
    dramatiq.get_broker().enqueue(dramatiq.Message("short", "nothing", (), {}, {}))
    assert [job.actor_name for job in Job.objects.all()] == ["nothing"]


def test_every_queue_of_an_actor_has_a_worker():
    import_module("planning.tasks")
    assert dramatiq.get_broker().get_declared_queues() == set(QUEUES)


@pytest.mark.django_db
def test_the_migrations_match_the_models():
    call_command("makemigrations", "planning", check=True, dry_run=True)


def test_plotly_is_served_from_this_site_under_the_policy(client):
    response = client.get(static("plotly/plotly.min.js"))
    assert b"plotly.js" in next(response.streaming_content)
    assert response["Content-Security-Policy"].startswith("default-src 'self';")


def test_the_page_fixture_notices_errors_and_requests_that_leave(page, page_problems, live_server):
    page.goto("/")
    assert page_problems == []
    page.evaluate("""() => {
        const script = document.createElement("script");
        script.textContent = "window.ran = true";
        document.body.append(script);
    }""")
    assert page.evaluate("window.ran") is None
    assert "Content Security Policy" in page_problems.pop()

    same_server_by_another_name = live_server.url.replace("localhost", "127.0.0.1")
    with page.expect_event("requestfailed"):
        page.evaluate("url => { location = url }", same_server_by_another_name)
    assert page_problems[0].startswith("Request outside the site")
    page_problems.clear()


def test_each_installation_keeps_a_key_of_its_own(tmp_path):
    key = environment.secret_key(tmp_path / "one")
    assert len(key) >= 50
    assert environment.secret_key(tmp_path / "one") == key
    assert environment.secret_key(tmp_path / "other") != key


def test_the_broker_gets_the_whole_database_url(monkeypatch):
    monkeypatch.setenv("DATABASE_URL", "postgres://ann:p%40ss@localhost:6543/plans?sslmode=require")
    assert environment.libpq_keywords(environment.database()) == {
        "dbname": "plans",
        "user": "ann",
        "password": "p@ss",
        "host": "localhost",
        "port": "6543",
        "sslmode": "require",
        "connect_timeout": "10",
    }
