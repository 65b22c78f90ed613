"""Every route and method, as every kind of visitor, against tests/planning/access_rules.py."""

import re
from copy import deepcopy

import pytest
from django.db import transaction
from django.test import Client
from django.urls import URLResolver, get_resolver, reverse

from planning.models import Run, Status
from planning.report import document
from planning.runs import queueing
from tests.planning.access_rules import EVERYONE, IGNORE_THE_METHOD, READERS, RULES, USERS
from tests.planning.clinic import LABEL, Clinic

METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


@pytest.fixture
def clinic(run):
    return Clinic(run)


def _paths(resolver, start="/"):
    for entry in resolver.url_patterns:
        path = start + re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", str(entry.pattern))
        yield from _paths(entry, path) if isinstance(entry, URLResolver) else [path]


def _ask(clinic, who, method, path, *, client=None, headers=None, **ids):
    """Whatever it does to the rows or the visitor's cookies is undone."""
    visitor, body = client or clinic.visitors[who], clinic.body(path)
    options = {"headers": headers}
    if method != "GET":
        options["data"] = body
        if (path.startswith("/api/") and "file" not in body) or method != "POST":
            options |= {"content_type": "application/json", "data": {} if "file" in body else body}
    cookies, visitor.cookies = visitor.cookies, deepcopy(clinic.visitors[who].cookies)
    with transaction.atomic():
        response = getattr(visitor, method.lower())(clinic.url(path, who, **ids), **options)
        transaction.set_rollback(True)
    visitor.cookies = cookies
    return response


def _outcome(response):
    if response.headers.get("Location", "").startswith("/login/?next="):
        return "login"
    return "served" if response.status_code < 400 else response.status_code


def _wanted(who, method, path):
    rule, status = RULES[method, path]
    if who in rule.allowed:
        return status or "served"
    if who not in USERS:
        return 401 if path.startswith("/api/") and path not in ("/api/", "/api/docs") else "login"
    return 403 if who in rule.seeing else 404


def test_every_route_has_a_rule():
    assert set(_paths(get_resolver())) == {path for _, path in RULES}


def _only_once(function):
    results = []

    def first_result(*args):
        results[:] = results or [function(*args)]
        return results[0]

    return first_result


def test_every_visitor_gets_what_the_rules_say(clinic, monkeypatch):
    assert set(clinic.visitors) == EVERYONE
    # The PDF is slow to make, and access is decided before it is.
    monkeypatch.setattr(document, "report_pdf", _only_once(document.report_pdf))
    deletion = ("DELETE", "/api/patients/{patient_id}")  # last: no rollback brings back the files
    wrong = []
    for method, path in sorted(RULES, key=lambda key: key == deletion):
        for who in clinic.visitors:
            response, wanted = _ask(clinic, who, method, path), _wanted(who, method, path)
            if _outcome(response) != wanted:
                wrong.append(f"{method} {path} as {who}: {_outcome(response)}, not {wanted}")
            may_read = who in READERS or (who == "link holder" and "/compare/" in path)
            if not may_read and LABEL.encode() in response.getvalue():
                wrong.append(f"{method} {path} shows the patient to {who}")
    assert not wrong, "\n".join(wrong)


def test_no_route_takes_a_method_that_has_no_rule(clinic):
    paths = {path for _, path in RULES} - IGNORE_THE_METHOD
    unruled = {(method, path) for path in paths for method in METHODS} - set(RULES)
    assert [key for key in unruled if _ask(clinic, "admin", *key).status_code != 405] == []


def test_an_outsider_cannot_tell_a_row_from_none(clinic):
    """Nor does an id past 64 bits, or a poll, get any further."""
    absent = dict.fromkeys(clinic.ids, 10**30)
    for method, path in RULES:
        # Machines are open to all teams.
        is_open = method == "GET" and re.search("{(machine|commissioning)_id}", path)
        if "_id}" in path and not is_open:
            wanted = _wanted("outsider", method, path)
            assert _outcome(_ask(clinic, "outsider", method, path, **absent)) == wanted, path
            poll = _ask(clinic, "outsider", method, path, headers={"HX-Request": "true"})
            assert _outcome(poll) == wanted, path


def test_a_session_needs_the_csrf_token_to_write(clinic):
    client = Client(enforce_csrf_checks=True)
    for (method, path), (rule, _) in RULES.items():
        if method != "GET":
            who = min(rule.allowed & USERS)
            assert _ask(clinic, who, method, path, client=client).status_code == 403, path


@pytest.mark.parametrize("name", ["cancel-run", "api:cancel_run"])
def test_a_planner_cancels_only_their_own_run(name, patient, tape, user, user_client):
    for author, status in ((None, Status.QUEUED), (user, Status.CANCELLED)):
        run = queueing.start_run(patient, tape.settings, user=author)
        assert (">Cancel<" in user_client.get(run.get_absolute_url()).text) == (author == user)
        user_client.post(reverse(name, args=[run.pk]))
        assert Run.objects.get(pk=run.pk).status == status
