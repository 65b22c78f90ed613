"""Comments, requests for a review, and sign-offs."""

import io

import pytest
from django.db import IntegrityError, connection, transaction
from django.test.utils import CaptureQueriesContext
from pypdf import PdfReader

from planning.models import AuditEntry, Comment, Link, ReviewRequest, Run, Share, SignOff, Team
from planning.patients.deletion import delete_patient
from tests.planning.compared import compare_url
from tests.planning.people import MARKUP, Person, listed, refusal, send


@pytest.fixture
def plan(run):
    return run.plans.last()


@pytest.fixture
def doctor(team):
    return Person("doctor", team, "clinician")


def _waiting(client):
    return [row["id"] for row in listed(client, "review-requests/waiting")]


def test_comments_and_their_pins(plan, user_client):
    path = f"plans/{plan.pk}/comments"
    send(user_client, path, text=" Hot\r\nhere ", point_mm=[4, -12, 12])
    user_client.post(f"/{path}/", {"text": "Not pinned", "at": "1_2_3"})
    for body, word in [
        ({"text": " \n"}, "Write the comment"),
        ({"text": "x" * 2001}, "2,001 characters"),
        ({"text": "a\0"}, "control character"),
        ({"text": "a\ud800"}, "control character"),
        ({"text": "a", "point_mm": [900, 0, 0]}, "outside the patient"),
        ({"text": "a", "point_mm": [0, 0]}, "point_mm"),
        ({"text": "a", "point_mm": [0, 0, float("nan")]}, "finite"),
    ]:
        assert word in refusal(send(user_client, path, **body))
    assert "no crosshair" in user_client.post(f"/{path}/", {"text": "a", "is_pinned": "on"}).text
    said = [(row["user"], row["text"], row["point_mm"]) for row in listed(user_client, path)]
    assert said == [("planner", "Hot\nhere", [4, -12, 12]), ("planner", "Not pinned", None)]
    assert [row["text"] for row in listed(user_client, f"{path}?limit=1&offset=1")] == [
        "Not pinned"
    ]
    assert AuditEntry.objects.filter(action="comment").count() == 2


def test_a_request_waits_for_those_whom_it_asks(plan, team, user_client, doctor):
    other, stranger = Person("other", team, "clinician"), Person("far", "Thorax", "clinician")
    path = f"plans/{plan.pk}/review-requests"
    for name in ("far", "admin", "planner", "\0"):
        assert "doctor, other" in refusal(send(user_client, path, reviewer=name))
    named = send(user_client, path, reviewer="doctor").json()["id"]
    to_any = send(user_client, path).json()["id"]
    assert "already waiting for any" in refusal(send(user_client, path))
    assert [_waiting(c) for c in (doctor, other, stranger)] == [[named, to_any], [to_any], []]
    assert 'Waiting for me <span class="badge cancelled">2<' in doctor.get("/").text

    answer = send(other, f"plans/{plan.pk}/sign-offs", is_approved=True).json()["id"]
    assert [_waiting(c) for c in (doctor, other)] == [[named], []]
    assert [row["sign_off_id"] for row in listed(doctor, path)] == [None, answer]
    assert "answered" in refusal(user_client.delete(f"/api/review-requests/{to_any}"))
    assert user_client.delete(f"/api/review-requests/{named}").status_code == 204
    assert "Nothing is waiting" in doctor.get("/waiting/").text
    assert [entry.detail for entry in AuditEntry.objects.filter(action="sign_off")][::-1] == [
        f"Asked doctor to review plan {plan.pk}",
        f"Asked any clinician to review plan {plan.pk}",
        f"Approved plan {plan.pk}",
        f"Withdrew the request that doctor review plan {plan.pk}",
    ]


def test_nobody_approves_their_own_run_unless_the_team_allows_it(plan, user_client, doctor):
    Run.objects.update(created_by=doctor.user)
    path, ask = f"plans/{plan.pk}/sign-offs", f"plans/{plan.pk}/review-requests"
    assert send(doctor, path, is_approved=True).status_code == 403
    assert doctor.post(f"/{path}/", {"decision": "approve"}).status_code == 403
    assert "another clinician must" in doctor.get(compare_url(plan.run.patient, plan)).text
    assert "No other clinician" in refusal(send(user_client, ask))
    assert send(doctor, path, is_approved=False, reason="My slip").status_code == 201

    Team.objects.update(allows_self_approval=True)
    asked = send(user_client, ask).json()["id"]
    assert _waiting(doctor) == [asked]
    Team.objects.update(allows_self_approval=False)
    assert _waiting(doctor) == []
    Run.objects.update(created_by=None)  # as a command starts one
    assert _waiting(doctor) == [asked]
    Run.objects.update(created_by=doctor.user)
    Team.objects.update(allows_self_approval=True)
    assert doctor.post(f"/{path}/", {"decision": "approve"}).status_code == 200
    assert [row.is_approved for row in SignOff.objects.all()] == [False, True]


def test_a_sign_off_needs_an_ended_run_and_never_changes(plan, user_client, doctor):
    path = f"plans/{plan.pk}/sign-offs"
    Run.objects.update(status="running")
    assert "still going" in refusal(send(doctor, path, is_approved=True))
    assert "still going" in refusal(send(user_client, f"plans/{plan.pk}/review-requests"))
    Run.objects.update(status="finished")
    assert "reason" in refusal(send(doctor, path, is_approved=False, reason=" "))
    assert "is_approved" in refusal(send(doctor, path, is_approved="no"))
    assert "Choose to approve" in doctor.post(f"/{path}/", {"reason": "Hm"}).text
    send(doctor, path, is_approved=True)
    assert "already approved" in refusal(send(doctor, path, is_approved=True))
    with pytest.raises(IntegrityError, match="never changes"), transaction.atomic():
        SignOff.objects.update(plan=plan.run.plans.first())

    send(doctor, path, is_approved=False, reason="On second thoughts")
    rows = listed(doctor, f"patients/{plan.run.patient_id}/sign-offs")
    assert [(r["is_approved"], r["is_superseded"]) for r in rows] == [(True, True), (False, False)]
    page = doctor.get(plan.run.patient.get_absolute_url()).text
    assert "Rejected</span>" in page
    assert "Approved" not in page


def test_markup_stays_text_and_all_goes_with_the_patient(plan, user_client, doctor):
    patient = plan.run.patient
    send(user_client, f"plans/{plan.pk}/comments", text=MARKUP)
    send(doctor, f"plans/{plan.pk}/sign-offs", is_approved=True)
    send(doctor, f"plans/{plan.pk}/sign-offs", is_approved=False, reason=MARKUP)
    send(user_client, f"plans/{plan.pk}/review-requests", note=MARKUP)
    for url, count in {
        compare_url(patient, plan): 5,
        f"/patients/{patient.pk}/": 1,
        "/waiting/": 1,
    }.items():
        page = doctor.get(url).text
        assert page.count("&lt;img src=x") == count
        assert "<img src=x" not in page
    pages = PdfReader(io.BytesIO(doctor.get(compare_url(patient, plan, part="report/")).content))
    text = " ".join(word for page in pages.pages for word in page.extract_text().split())
    assert text.count(MARKUP) == 3
    assert "Approved by doctor (superseded)" in text

    send(user_client, f"patients/{patient.pk}/shares", user=Person("guest").user.username)
    send(user_client, f"patients/{patient.pk}/links", plan_ids=[plan.pk])
    delete_patient(patient)
    assert not any(each.objects.exists() for each in (Comment, SignOff, ReviewRequest, Share, Link))


def test_no_list_takes_more_queries_for_more_rows(run, team, user_client, doctor):
    patient, plans = run.patient, list(run.plans.all())

    def add_rows(name, plan):
        colleague = Person(name, team, "clinician")
        send(colleague, f"plans/{plan.pk}/comments", text="Hm", point_mm=[0, 0, 0])
        send(colleague, f"plans/{plan.pk}/sign-offs", is_approved=True)
        send(colleague, f"plans/{plan.pk}/review-requests", reviewer="doctor")
        send(user_client, f"plans/{plan.pk}/review-requests", reviewer=name)
        Person(f"guest-{name}", name, "viewer")
        send(colleague, f"patients/{patient.pk}/shares", user=f"guest-{name}")
        send(colleague, f"patients/{patient.pk}/shares", team=name)
        send(colleague, f"patients/{patient.pk}/links", plan_ids=[plan.pk])

    def count(url):
        doctor.get(url)  # the first visit of a sitting may be audited apart
        with CaptureQueriesContext(connection) as queries:
            assert doctor.get(url).status_code == 200
        return len(queries)

    urls = ["/waiting/", patient.get_absolute_url(), compare_url(patient, *plans)]
    urls += [f"/api/patients/{patient.pk}/{part}" for part in ("shares", "links", "sign-offs")]
    urls += [f"/api/plans/{plans[0].pk}/{p}" for p in ("comments", "review-requests", "sign-offs")]
    urls += ["/api/review-requests/waiting"]
    add_rows("first", plans[0])
    before = {url: count(url) for url in urls}
    for place, plan in enumerate(plans):
        add_rows(f"more{place}", plan)
    assert len(_waiting(doctor)) == 3
    assert Share.objects.count() == 8
    assert {url: count(url) for url in urls} == before


def test_the_question_stays_at_the_top_with_its_answer(plan, user_client, doctor):
    def top():
        page = doctor.get(f"/runs/{plan.run_id}/comparison/").text
        return page.partition('id="verdict"')[0]

    send(user_client, f"plans/{plan.pk}/review-requests", note="Is the cord safe?")
    assert all(words in top() for words in ("Is the cord safe?", "Waiting for review", "or reject"))
    send(doctor, f"plans/{plan.pk}/sign-offs", is_approved=False, reason="Not yet.")
    send(doctor, f"plans/{plan.pk}/sign-offs", is_approved=True, reason="It is.")
    assert all(words in top() for words in ("Is the cord safe?", "Approved", "It is."))
    assert not any(words in top() for words in ("Waiting for review", "or reject", "Not yet."))
