"""The export page and the API's files."""

import base64
import csv
import io
import logging
import zipfile
from pathlib import Path

import openpyxl
import pydicom
import pytest
from django.conf import settings
from django.core.management import call_command
from django.test import Client
from django.urls import reverse
from playwright.sync_api import expect

from optimizer.model.settings import STRATEGY_TITLES
from planning.models import Patient, Plan, Team
from planning.models.audit import AuditEntry
from planning.storage.small_files import file_stem
from tests.support import dicom

TYPED_ID = "MRN-73914652"


def address(run, route="export"):
    query = "&".join(f"plan={row.pk}" for row in run.plans.all())
    return f"{reverse(route, args=[run.patient_id])}?{query}"


def rows_of(response):
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


def exports_audited():
    return list(AuditEntry.objects.filter(action="export").values_list("detail", flat=True))


def test_the_typed_id_is_in_every_file_and_nowhere_else(run, user_client, caplog):
    caplog.set_level(logging.DEBUG)
    row = run.plans.get(strategy="multistart")
    page = user_client.post(address(run), {"plan": row.pk, "patient_id": f" {TYPED_ID} "})
    api = user_client.post(
        f"/api/plans/{row.pk}/dicom.zip", {"patient_id": TYPED_ID}, content_type="application/json"
    )
    files, same = (
        {name: archive.read(name) for name in archive.namelist()}
        for archive in (zipfile.ZipFile(io.BytesIO(r.content)) for r in (page, api))
    )
    assert files == same
    objects = {name: pydicom.dcmread(io.BytesIO(data)) for name, data in files.items()}
    assert {file.PatientID for file in objects.values()} == {TYPED_ID}
    assert {file.Modality for file in objects.values()} == {"CT", "RTSTRUCT", "RTPLAN", "RTDOSE"}
    beams = objects["RP.multistart-2.dcm"].BeamSequence
    assert tuple(beam.ControlPointSequence[0].GantryAngle for beam in beams) == row.value.gantry_deg
    assert exports_audited() == [f"DICOM of plan {row.pk}"] * 2

    database = io.StringIO()
    call_command("dumpdata", stdout=database)
    assert "DICOM of plan" in database.getvalue()
    assert TYPED_ID not in database.getvalue() + caplog.text + str(page.headers) + str(page.cookies)
    stored = (path for path in Path(settings.MEDIA_ROOT).rglob("*") if path.is_file())
    assert not any(TYPED_ID.encode() in path.read_bytes() for path in stored)


def test_a_dicom_patient_gets_no_generated_images(run, user_client):
    uids = {"study_uid": "1.2.1", "frame_of_reference_uid": "1.2.2", "structure_set_uid": "1.2.3"}
    Patient.objects.update(**uids)
    response = user_client.post(address(run), {"plan": run.plans.first().pk})
    archive = zipfile.ZipFile(io.BytesIO(response.content))
    frames = [pydicom.dcmread(archive.open(n)).FrameOfReferenceUID for n in archive.namelist()]
    assert frames == ["1.2.2", "1.2.2"]


def of_the_same_study():
    """A CT slice of a scanner's size."""
    patient = dicom.Patient()
    uids = {"study_uid": patient.study_uid, "frame_of_reference_uid": patient.frame_uid}
    Patient.objects.update(structure_set_uid="1.2.3", **uids)
    return dicom.encoded(patient.ct([0], (512, 512))[0])


def test_the_api_copies_an_original_and_keeps_none_of_it(run, user_client, caplog):
    caplog.set_level(logging.DEBUG)

    def post(original):
        body = {"original_file": base64.encodebytes(original).decode(), "sex": "F"}
        path = f"/api/plans/{run.plans.first().pk}/dicom.zip"
        return user_client.post(path, body, content_type="application/json")

    archive = zipfile.ZipFile(io.BytesIO(post(of_the_same_study()).content))
    files = [pydicom.dcmread(archive.open(name)) for name in archive.namelist()]
    assert [(f.PatientName, f.PatientSex) for f in files] == [(dicom.PATIENT_NAME, "F")] * 2
    refused = post(dicom.encoded(dicom.Patient("another").ct([0])[0]))
    assert (refused.status_code, "another patient" in refused.text) == (422, True)
    database = io.StringIO()
    call_command("dumpdata", stdout=database)
    kept = database.getvalue() + caplog.text + refused.text
    assert not any(secret in kept for secret in dicom.SECRETS)


def test_the_page_sends_only_the_start_of_the_original(run, site):
    original = {"name": "Quillfeather.dcm", "mimeType": "", "buffer": of_the_same_study()}
    site.goto(address(run))
    expect(site.get_by_text("The beams have no leaves")).to_be_visible()
    site.get_by_label("Copy from an original file").set_input_files(original)
    with site.expect_download() as download, site.expect_request("**/export/*") as sent:
        site.get_by_role("button", name="Download DICOM").click()
    assert len(sent.value.post_data) < 2**18
    assert "Quillfeather" not in sent.value.post_data + sent.value.url
    with zipfile.ZipFile(download.value.path()) as archive:
        assert pydicom.dcmread(archive.open(archive.namelist()[0])).PatientID == dicom.PATIENT_ID


def test_a_bad_id_is_refused_at_its_field_and_the_choice_stays(run, user_client):
    row = run.plans.get(strategy="equispaced")
    page = user_client.post(address(run), {"plan": row.pk, "patient_id": "12\\34"})
    assert "cannot hold a backslash" in page.text
    assert f'value="{row.pk}" required checked' in page.text
    assert "no-store" in page["Cache-Control"]
    assert exports_audited() == []


def test_the_sheets_hold_the_plans_own_numbers(run, user_client):
    row = run.plans.get(strategy="iterative")
    plan, title = row.value, STRATEGY_TITLES["iterative"]
    tables = {r["Metric"]: r for r in rows_of(user_client.get(address(run, "export-tables-csv")))}
    assert float(tables["FMO value"][title]) == plan.fmo_value
    assert float(tables["Gantry angle 2"][title]) == plan.gantry_deg[1]

    goals = rows_of(user_client.get("/api" + address(run, "export-goals-csv")))
    assert [(float(r["value"]), r["outcome"] == "pass") for r in goals if r["plan"] == title] == [
        (goal.value, goal.passed) for goal in plan.assessment.goals
    ]

    dvhs = rows_of(user_client.get(address(run, "export-dvh-csv")))
    target = [r for r in dvhs if (r["plan"], r["structure"]) == (title, "PTV70")]
    assert float(target[0]["volume_cc"]) == pytest.approx(6 * 6 * 5 * 0.8**3)
    (dose,) = (dose for dose in plan.assessment.structures if dose.structure == "PTV70")
    area_gy = sum(float(r["volume_pct"]) for r in target) / 100 * float(target[1]["dose_gy"])
    assert area_gy == pytest.approx(dose.metrics["Mean[Gy]"], abs=0.25)

    beamlets = rows_of(user_client.get(f"/api/plans/{row.pk}/fluence.csv"))
    first = row.load_plan_dose().fluences[0]
    assert [float(r["weight"]) for r in beamlets if r["beam"] == "1"] == pytest.approx(
        first.weights.ravel().tolist()
    )
    assert [float(beamlets[n]["x_mm"]) / 10 - first.first_column for n in (0, 1)] == [0, 1]
    assert len(exports_audited()) == 4


def test_names_stay_text_in_cells_and_out_of_headers(run, user_client):
    Patient.objects.update(label='../"Zoë"\r\n;7')
    for row in Plan.objects.defer(None):
        row.record["assessment"]["goals"][0]["structure"] = "=1+1"
        Plan.objects.filter(pk=row.pk).update(record=row.record)
    response = user_client.get(address(run, "export-tables-xlsx"))
    assert response["Content-Disposition"] == 'attachment; filename="Zoe-7-tables.xlsx"'
    cell = openpyxl.load_workbook(io.BytesIO(response.content))["Goals"]["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert rows_of(user_client.get(address(run, "export-goals-csv")))[0]["structure"] == "'=1+1"
    assert file_stem("患者", "patient7") == "patient7"


def test_another_team_gets_nothing(run, django_user_model):
    outsider, client = django_user_model.objects.create_user("outsider"), Client()
    Team.objects.create(name="Thorax").memberships.create(user=outsider, roles=["admin"])
    client.force_login(outsider)
    pk = run.plans.first().pk
    sheet, fluence = address(run, "export-dvh-csv"), reverse("export-fluence", args=[pk])
    for path in address(run), sheet, fluence, f"/api{sheet}", f"/api{fluence}":
        assert client.get(path).status_code == 404
    assert client.post(address(run), {"plan": pk}).status_code == 404
    assert client.post(f"/api/plans/{pk}/dicom.zip", b"", "application/json").status_code == 404
