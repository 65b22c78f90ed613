"""Every route, as a stranger, an ordinary user and an admin."""

from base64 import b64encode

import pytest
from django.test import Client
from django.urls import URLResolver, reverse

from planning import runs, urls
from planning.models import Run, Status
from tests.web.datasets import as_upload

OPEN, USER, ADMIN = "open", "user", "admin"

# For each route and method: who may use it, and the status that they get.
RULES = {
    ("login", "get"): (OPEN, 200),
    ("logout", "post"): (USER, 302),
    ("password", "get"): (USER, 200),
    ("patients", "get"): (USER, 200),
    ("patient", "get"): (USER, 200),
    ("upload", "post"): (ADMIN, 302),
    ("dismiss-upload", "post"): (ADMIN, 302),
    ("start-run", "post"): (USER, 200),
    ("run", "get"): (USER, 200),
    ("run-progress", "get"): (USER, 286),
    ("cancel-run", "post"): (USER, 302),
    ("comparison", "get"): (USER, 200),
    ("machines", "get"): (USER, 200),
    ("add-machine", "post"): (ADMIN, 200),
    ("users", "get"): (ADMIN, 200),
    ("add-user", "post"): (ADMIN, 200),
    ("api:openapi-json", "get"): (OPEN, 200),
    ("api:openapi-view", "get"): (USER, 200),
    ("api:api-root", "get"): (USER, 404),
    ("api:list_patients", "get"): (USER, 200),
    ("api:get_patient", "get"): (USER, 200),
    ("api:upload_patient", "post"): (ADMIN, 202),
    ("api:get_upload", "get"): (ADMIN, 200),
    ("api:list_protocols", "get"): (USER, 200),
    ("api:list_machines", "get"): (USER, 200),
    ("api:add_machine", "post"): (ADMIN, 422),
    ("api:list_runs", "get"): (USER, 200),
    ("api:start_run", "post"): (USER, 422),
    ("api:get_run", "get"): (USER, 200),
    ("api:cancel_run", "post"): (USER, 200),
    ("api:list_events", "get"): (USER, 200),
    ("api:get_comparison", "get"): (USER, 200),
    ("api:get_plan", "get"): (USER, 200),
}


def _routes():
    """The names of each route's parameters, by the route's name."""
    routes = {}
    for entry in urls.urlpatterns:
        is_api = isinstance(entry, URLResolver)
        for route in entry.url_patterns if is_api else [entry]:
            routes["api:" * is_api + route.name] = list(route.pattern.converters)
    return routes


def _ask(client, name, method, ids):
    url = reverse(name, kwargs={key: ids[key] for key in _routes()[name]})
    if method == "get":
        return client.get(url)
    if name == "api:start_run":
        return client.post(url, {}, content_type="application/json")
    return client.post(url, {"file": as_upload(b"text")})


def test_every_route_has_a_rule():
    assert set(_routes()) == {name for name, _ in RULES}


@pytest.mark.parametrize("who", ["stranger", USER, ADMIN])
def test_every_route_follows_its_rule(who, run, user, admin_user):
    ids = {
        "patient_id": run.patient.pk,
        "upload_id": run.patient.upload.pk,
        "run_id": run.pk,
        "plan_id": run.plans.first().pk,
    }
    found, wanted = {}, {}
    for (name, method), (rule, status) in RULES.items():
        client = Client()
        if who != "stranger":
            client.force_login(admin_user if who == ADMIN else user)
        response = _ask(client, name, method, ids)
        goes_to_login = response.headers.get("Location", "").startswith("/login/?next=")
        found[name] = "login" if goes_to_login else response.status_code
        if who == "stranger" and rule != OPEN:
            wanted[name] = 401 if name.startswith("api:") and "_" in name else "login"
        else:
            wanted[name] = 403 if (who, rule) == (USER, ADMIN) else status
    assert found == wanted


def test_a_row_that_does_not_exist_is_not_found(shipped, admin_client):
    for name, method in RULES:
        if _routes()[name] and name != "dismiss-upload":
            ids = dict.fromkeys(_routes()[name], 10**30)
            assert _ask(admin_client, name, method, ids).status_code == 404, name


def test_a_page_that_changes_something_refuses_get(run, admin_client):
    for name in ("cancel-run", "start-run", "dismiss-upload"):
        assert admin_client.get(reverse(name, args=[run.pk])).status_code == 405


@pytest.mark.parametrize("name", ["cancel-run", "api:cancel_run"])
def test_only_an_admin_cancels_the_run_of_another(name, patient, tape, user_client, admin_client):
    run = runs.start_run(patient, tape.settings, user=None)
    assert user_client.post(reverse(name, args=[run.pk])).status_code == 403
    assert b">Cancel<" not in user_client.get(run.get_absolute_url()).content
    assert Run.objects.get().status == Status.QUEUED
    assert b">Cancel<" in admin_client.get(run.get_absolute_url()).content
    admin_client.post(reverse(name, args=[run.pk]))
    assert Run.objects.get().status == Status.CANCELLED


@pytest.mark.parametrize("name", ["cancel-run", "api:cancel_run"])
def test_a_session_needs_the_csrf_token_to_write(name, run, user):
    client = Client(enforce_csrf_checks=True)
    client.force_login(user)
    url = reverse(name, args=[run.pk])
    assert client.post(url).status_code == 403
    client.get("/")
    token = client.cookies["csrftoken"].value
    assert client.post(url, headers={"X-CSRFToken": token}).status_code in (200, 302)


def test_a_script_needs_only_its_password_and_gets_only_its_rights(run, user):
    def post(url, login):
        header = {"Authorization": f"Basic {b64encode(login).decode()}"}
        client = Client(enforce_csrf_checks=True)
        return client.post(url, {"file": as_upload(b"text")}, headers=header).status_code

    cancel = f"/api/runs/{run.pk}/cancel"
    assert post(cancel, b"planner:password") == 200
    assert post("/api/uploads", b"planner:password") == 403
    assert post(cancel, b"planner:wrong") == post(cancel, b"plan\0ner:password") == 401
    user.is_active = False
    user.save()
    assert post(cancel, b"planner:password") == 401


def test_an_admin_adds_an_ordinary_user(admin_client, client, shipped):
    password = "correct horse battery"
    form = {"username": "new", "password1": password, "password2": password, "is_staff": "on"}
    assert admin_client.post("/users/add/", form).status_code == 302
    assert client.login(username="new", password=password)
    assert client.get("/").status_code == 200
    assert client.get("/users/").status_code == 403
