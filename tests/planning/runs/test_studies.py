"""Cohort studies in the pages and the API. test_studies_browser.py has one on a real worker."""

import csv
import io
import re
from dataclasses import asdict

import pytest
from django.test import Client
from openpyxl import load_workbook

from optimizer.analysis.indices import HOMOGENEITY_MEANING
from planning.jobs import lifecycle
from planning.models import AuditEntry, Patient, Run, Status, Study, Team
from planning.runs import studies
from tests.planning.cohort import other_patient
from tests.planning.crowd import query_count
from tests.planning.datasets import patient_files, patient_zip
from tests.planning.rows import import_now, queued_on


@pytest.fixture
def cohort(patient, admin_user):
    return [patient, other_patient(admin_user, "=second <b>", 7)]


def _post(client, patients, **body):
    body = {"patient_ids": [patient.pk for patient in patients], **body}
    return client.post("/api/studies", body, content_type="application/json")


def _finished(tape, team, patients, user):
    study = studies.start_study(team, patients, tape.settings, user=user)
    for run in study.runs:
        lifecycle.attempt(Run, run.pk, tape.play_to_the_end)
    return study


def test_even_a_study_with_no_search_waits_with_the_searches(
    cohort, user_client, django_capture_on_commit_callbacks
):
    before = queued_on()
    with django_capture_on_commit_callbacks(execute=True):
        response = _post(user_client, cohort, settings={"strategies": ["equispaced"]})
    assert response.status_code == 202
    assert queued_on() == sorted([*before, "searches", "searches"])


def test_the_result_and_its_exports(cohort, tape, team, user, user_client):
    study = _finished(tape, team, cohort, user)
    expected = [plan.robust.mean_pct for plan in tape.reported("on_plan")]
    result = user_client.get(f"/api/studies/{study.pk}/result").json()["cohort"]
    robust = result["tables"][0]["rows"][0]
    assert robust["label"] == "Robust decrease"
    assert [mean["value"] for mean in robust["means"]] == pytest.approx(expected)
    assert len(result["tables"]) == 3

    page = user_client.get(study.get_absolute_url()).text
    assert "Wilcoxon p" in page
    plotted = re.findall(r'aria-label="([^"]+)" data-figure', page)
    assert ("Evaluations" in plotted, "FMO value" in plotted) == (True, False)
    assert "=second &lt;b&gt;" in page
    assert "=second <b>" not in page
    text = user_client.get(f"/studies/{study.pk}/export.csv").content.decode("utf-8-sig")
    cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
    assert "'=second <b>" in cells
    book = load_workbook(
        io.BytesIO(user_client.get(f"/api/studies/{study.pk}/export.xlsx").content)
    )
    assert len(book.sheetnames) >= 3
    assert HOMOGENEITY_MEANING in page
    for notes in (cells, result["tables"][1]["notes"], [note for (note,) in book["Notes"].values]):
        assert HOMOGENEITY_MEANING in notes
    actions = AuditEntry.objects.filter(detail=f"Study {study.pk}").values_list("action", flat=True)
    assert sorted(actions) == ["export", "export", "view", "view"]


def test_its_page_counts_no_goal_that_the_patients_page_calls_unknown(
    patient, tape, team, user, user_client
):
    study = _finished(tape, team, [patient], user)
    goals = tape.reported("on_plan")[0].assessment.goals
    organ = next(goal.structure for goal in goals if goal.passed and "PTV" not in goal.structure)
    warning = f"9 % of {organ} lies outside the body; the dose there is unreliable."
    Patient.objects.update(warnings=[warning])
    known = sum(goal.passed for goal in goals if goal.structure != organ)
    rows = user_client.get(study.get_absolute_url()).context["cohort"].tables[0].rows
    (met,) = (row for row in rows if row.label == "Goals met")
    assert met.means[0].value == pytest.approx(100 * known / len(goals))


def test_a_study_counts_all_of_its_runs_before_it_starts_any(cohort, user_client, settings):
    settings.BAO_MAX_QUEUED_RUNS = 1
    assert "no room for 2 more" in _post(user_client, cohort).json()["detail"]
    assert not Study.objects.exists()
    assert not Run.objects.exists()


def test_refusals(cohort, user_client):
    Patient.objects.filter(pk=cohort[1].pk).update(team=Team.objects.create(name="Other"))
    for patients, body, words in [
        ([], {}, "at least one patient"),
        (cohort, {}, f"no patient with the id {cohort[1].pk}"),
        (cohort[:1], {"settings": {"isocentre_mm": [0, 0, 0]}}, "no isocentre"),
        (cohort[:1], {"protocol_id": 10**30}, "no protocol"),
        (cohort[:1], {"name": "a\0"}, "name"),
    ]:
        response = _post(user_client, patients, **body)
        assert response.status_code == 422
        assert words in response.json()["detail"]
    assert not Study.objects.exists()


def test_one_patient_with_a_renamed_structure_counts_once(patient, admin_user, user_client):
    renamed = {"RightParotid.csv": None, "Larynx.csv": patient_files()["RightParotid.csv"]}
    twin = import_now(patient_zip(renamed), admin_user, "twin").patient
    members = _post(user_client, [patient, twin, patient]).json()["members"]
    assert [(m["status"], m["error"]) for m in members] == [
        ("queued", ""),
        ("failed", studies.TWICE),
    ]


def test_a_cancelled_study_keeps_the_finished(cohort, tape, team, admin_client, user_client):
    pk = _post(admin_client, cohort, settings=asdict(tape.settings)).json()["id"]
    lifecycle.attempt(Run, Study.objects.get().runs[0].pk, tape.play_to_the_end)
    assert "still going" in user_client.get(f"/api/studies/{pk}/result").json()["detail"]
    assert user_client.post(f"/api/studies/{pk}/cancel").status_code == 403
    assert admin_client.post(f"/api/studies/{pk}/cancel").json()["status"] == Status.CANCELLED
    result = user_client.get(f"/api/studies/{pk}/result").json()["cohort"]
    assert result["cases"] == [cohort[0].label]
    assert "=second <b> is left out. Its run was cancelled." in result["notes"]


def test_a_reader_sees_only_their_teams_studies_and_patients(
    cohort, tape, team, user, user_client, django_user_model
):
    study = _finished(tape, team, cohort, user)
    other = Team.objects.create(name="Other")
    outsider = Client()
    member = other.memberships.create(user=django_user_model.objects.create(), roles=["admin"])
    outsider.force_login(member.user)
    Patient.objects.filter(pk=cohort[1].pk).update(team=other)
    own = (f"/studies/{study.pk}/{end}" for end in ("", "export.csv"))
    for path in (*own, f"/api/studies/{study.pk}", f"/api/studies/{study.pk}/result"):
        assert outsider.get(path).status_code == 404
        assert cohort[0].label in user_client.get(path).text
        assert "=second" not in user_client.get(path).text
    assert outsider.get("/api/studies").json()["count"] == 0


def test_the_list_is_searched_and_paged(patient, tape, team, user, user_client):
    for name in ("Lung", *(f"H&N {number}" for number in range(21))):
        studies.start_study(team, [patient], tape.settings, user=user, name=name)
    first = user_client.get("/studies/?q=h%26n").text
    assert 'href="/studies/?q=h%26n&amp;page=2"' in first
    assert 'hx-get="/studies/?q=h%26n&amp;page=1&amp;seen=' in first
    last = user_client.get("/studies/?q=h%26n&page=2").context["page"]
    assert [study.name for study in last] == ["H&N 0"]
    assert "show all studies" in user_client.get("/studies/?q=%00_").text
    assert user_client.get("/api/studies?q=LUNG").json()["count"] == 1


def test_queries_do_not_grow_with_the_patients(cohort, tape, team, user, user_client, admin_user):
    def queries(patients):
        pk = _finished(tape, team, patients, user).pk
        pages = ("/studies/", "/studies/new/", f"/studies/{pk}/", f"/studies/{pk}/export.csv")
        routes = ("/api/studies", f"/api/studies/{pk}", f"/api/studies/{pk}/result")
        return [query_count(user_client, path) for path in (*pages, *routes)]

    one, three = queries(cohort[:1]), queries([*cohort, other_patient(admin_user, "third", 9)])
    growth = [after - before for before, after in zip(one, three, strict=True)]
    assert growth == [0, 0, 0, 2, 0, 0, 0], "only the export, for each patient's audit entry"
