"""A margin and derived structures, from a run's form to its pages and files."""

import io
import json
import zipfile
from dataclasses import replace

import pydicom
import pytest
from django.urls import reverse

from optimizer.formats.phantom import make_pelvis
from optimizer.matching.proposals import Reading
from optimizer.model.dataset import Dataset
from optimizer.model.protocol import Role
from planning.intake import importing, roles
from planning.jobs import lifecycle
from planning.models import Protocol, Run
from planning.runs import execution
from tests.planning.rows import import_now

PTV = "PTV (CTV + 8 mm)"
QUICK = {"strategies": ["equispaced"], "beam_count": 3, "beamlet_mm": 20}


@pytest.fixture
def ctv_patient(shipped, dataset, admin_user, django_capture_on_commit_callbacks, monkeypatch):
    pelvis = make_pelvis(10)
    bare = Dataset(replace(pelvis, structures=pelvis.structures[1:]))
    monkeypatch.setattr(importing, "load_dataset", lambda *_, **__: bare)
    with django_capture_on_commit_callbacks(execute=True):
        patient = import_now(dataset.read_bytes(), admin_user).patient
    prostate = Protocol.current().get(name="prostate")
    roles.confirm(patient, prostate, {"CTV": Reading("CTV", Role.TARGET, 78)}, admin_user)
    return patient


def test_a_patient_with_a_ptv_is_offered_no_margin(user_client, patient):
    assert 'name="margin_mm"' not in user_client.get(patient.get_absolute_url()).text


def test_a_margin_from_the_form_reaches_every_view_of_the_run(user_client, ctv_patient):
    page = user_client.get(ctv_patient.get_absolute_url()).text
    assert "Grows CTV into a PTV" in page
    assert "CTV is planned with no margin" in page
    stored = ctv_patient.case_sha256
    user_client.post(reverse("start-run", args=[ctv_patient.pk]), QUICK | {"margin_mm": 8})
    lifecycle.attempt(Run, Run.objects.get().pk, execution.execute)
    run = Run.objects.get()
    plan = run.plans.get()

    shown = user_client.get(reverse("comparison", args=[run.pk]))
    assert "no margin" not in shown.text
    setup = shown.context["setup"]
    assert setup["structures"][0]["name"] == PTV
    packet = user_client.get(setup["anatomy_url"]).content
    header = json.loads(packet[4 : 4 + int.from_bytes(packet[:4], "little")])
    assert PTV in [structure["name"] for structure in header["structures"]]
    beams = user_client.get(setup["entries"][0]["beams_url"]).json()["beams"]
    assert beams[0]["outlines_mm"][PTV]
    assert user_client.get(f"{setup['spot_url']}&of=plan-{plan.pk}&goal=0").json()["point_mm"]
    report = user_client.get(reverse("report", args=[ctv_patient.pk]), {"plan": plan.pk})
    assert report.content.startswith(b"%PDF")
    export = user_client.post(f"/api/plans/{plan.pk}/dicom.zip", {}, "application/json")
    tags = pydicom.dcmread(io.BytesIO(zipfile.ZipFile(io.BytesIO(export.content)).read("RS.dcm")))
    assert PTV in [roi.ROIName for roi in tags.StructureSetROISequence]

    ctv_patient.refresh_from_db()
    assert ctv_patient.case_sha256 == stored
    assert not ctv_patient.structures.filter(name=PTV).exists()


def test_the_api_takes_a_margin_for_runs_and_studies(user_client, ctv_patient):
    for route, who in (
        ("runs", {"patient_id": ctv_patient.pk}),
        ("studies", {"patient_ids": [ctv_patient.pk]}),
    ):
        for margin_mm, status in (8, 202), (80, 422):
            body = who | {"margin_mm": margin_mm, "settings": QUICK}
            assert user_client.post(f"/api/{route}", body, "application/json").status_code == status
    assert [run.intent.structure_names["PTV"] for run in Run.objects.all()] == [PTV, PTV]
