"""A cord that is not drawn on every slice, in a plan that release 0.1.0 passed."""

import csv
import io

import pytest
from openpyxl import load_workbook
from pypdf import PdfReader

from optimizer.analysis import assess
from planning.models import Run
from tests.planning.compared import api_url, compare_url, plan_now
from tests.planning.datasets import patient_files, patient_zip
from tests.planning.rows import import_now


@pytest.fixture
def old_plan(shipped, admin_user, monkeypatch):
    header, *rows = patient_files()["SpinalCord.csv"].splitlines()
    kept = [row for row in rows if not 58 <= int(row.strip(",")) % 128 < 68]
    data = patient_zip({"SpinalCord.csv": "\n".join([header, *kept])})
    with monkeypatch.context() as patch:
        patch.setattr(assess, "open_gaps", lambda _: {})
        _, plan = plan_now(import_now(data, admin_user).patient)
    Run.objects.update(code_version="0.1.0")
    return plan


def _cord(goals):
    return [goal for goal in goals if goal["structure"] == "SpinalCord"]


def test_its_pass_is_shown_as_unknown_and_the_record_stays(old_plan, admin_client):
    patient = old_plan.run.patient
    shown = _cord(admin_client.get(f"/api/plans/{old_plan.pk}").json()["goals"])
    assert {(goal["passed"], goal["is_known"]) for goal in shown} == {(False, False)}
    rows = _cord(admin_client.get(api_url(patient, old_plan)).json()["goals"])
    assert {row["scores"][0]["outcome"] for row in rows} == {"unknown"}
    page = admin_client.get(compare_url(patient, old_plan)).text
    assert "SpinalCord is not drawn at z from" in page
    old_plan.refresh_from_db()
    assert all(goal["passed"] for goal in _cord(old_plan.record["assessment"]["goals"]))


def test_the_report_and_the_sheets_say_unknown_too(old_plan, admin_client):
    patient = old_plan.run.patient

    def fetched(name):
        return admin_client.get(f"/patients/{patient.pk}/export/{name}?plan={old_plan.pk}").content

    def rows(name):
        return list(csv.DictReader(io.StringIO(fetched(name).decode("utf-8-sig"))))

    report = admin_client.get(compare_url(patient, old_plan, part="report/"))
    pages = PdfReader(io.BytesIO(report.content)).pages
    text = " ".join(" ".join(page.extract_text() for page in pages).split())
    assert "not drawn on every slice" in text
    assert "SpinalCord is not drawn at z from" in text
    assert {(row["outcome"], row["value"]) for row in _cord(rows("goals.csv"))} == {("unknown", "")}
    goals = load_workbook(io.BytesIO(fetched("tables.xlsx")))["Goals"].values
    assert all("unknown" in row for row in goals if "SpinalCord" in row)
    (maximum,) = [row for row in rows("tables.csv") if row["Metric"] == "SpinalCord Max"]
    assert set(list(maximum.values())[3:]) == {""}
