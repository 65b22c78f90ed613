"""The table of structures, the maximum and set-up error: on pages, in the PDF and in the API."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.test import Client
from pypdf import PdfReader

from optimizer.formats.arrays import dump_dose
from optimizer.formats.records import to_record
from optimizer.model.dose import DoseGrid
from optimizer.model.dose_model import DoseModel
from planning.jobs import lifecycle
from planning.models import Plan, SetupCheck
from planning.runs import setup_checks
from tests.planning.compared import add_sloped_dose, api_url, compare_url, plan_now, sloped_gy
from tests.planning.datasets import patient_zip
from tests.planning.people import send
from tests.planning.rows import import_now

POLL = {"HX-Request": "true"}


def _words(response):
    if response["Content-Type"] == "application/pdf":
        pages = PdfReader(io.BytesIO(response.content)).pages
        return " ".join(" ".join(page.extract_text() for page in pages).replace("\0", "").split())
    text = re.sub(r"<script.*?</script>|<[^>]+>|&nbsp;", " ", response.text, flags=re.DOTALL)
    return " ".join(text.split())


def _stored_as_by_the_first_release(row):
    plan = row.value
    doses = tuple(
        replace(dose, metrics={k: v for k, v in dose.metrics.items() if k != "Min[Gy]"})
        for dose in plan.assessment.structures
    )
    assessment = replace(plan.assessment, structures=doses)
    record = to_record(replace(plan, assessment=assessment, dose_model=DoseModel.DEPTH_SCALED))
    Plan.objects.filter(pk=row.pk).update(record=record, outline_record=record)


def test_every_structure_has_its_volume_and_doses_under_one_name(patient, user_client):
    rows = plan, dose = plan_now(patient)[1], add_sloped_dose(patient)
    _stored_as_by_the_first_release(plan)
    case, dose_gy = patient.load_case(), plan.load_plan_dose().dose_gy.ravel()
    own_gy = dose_gy[case.structure("LeftParotid").voxels]
    planned = [f"{gy:.1f}" for gy in (own_gy.min(), own_gy.mean(), own_gy.max())]
    sloped = [f"{sloped_gy(*mm):.1f}" for mm in ((-4, -20, 4), (8, -8, 12), (20, 4, 20))]
    page, pdf = (
        _words(user_client.get(compare_url(patient, *rows, part=part))) for part in ("", "report/")
    )
    assert " ".join(["LeftParotid 24.6 cc", *planned, *sloped]) in page  # 48 voxels of 8 mm
    assert f"LeftParotid 24.6 {' / '.join(planned)} {' / '.join(sloped)}" in pdf
    assert re.search(r"RightParotid 18.4 cc [\d. ]+ – – –", page)
    assert f"maximum {dose_gy.max():.1f} Gy" in page
    for text in (page, pdf):
        assert "PTV70 70 Gy · fractions not stated" in text
        assert "Parotid_L" not in text
    assert "Parotid_L Mean" in user_client.get(api_url(patient, *rows)).text

    shown = user_client.get(compare_url(patient, plan, dose))
    place = re.search(r'data-hottest="(\d+)"', shown.text)[1]
    spot = compare_url(patient, *rows, part="spot/") + f"&of=plan-{plan.pk}&hottest="
    hottest_mm = case.grid.centres_mm(np.array([dose_gy.argmax()]))[0].tolist()
    assert user_client.get(spot + place).json()["point_mm"] == hottest_mm
    assert user_client.get(spot + "99").status_code == 404


def test_an_organ_that_the_dose_covers_in_part_is_not_shown_as_met(patient, user_client):
    """One of its 36 voxels is unknown, and even 200 Gy there would leave its mean under 26 Gy."""
    case = patient.load_case()
    covered = np.full(case.grid.shape, True)
    covered.ravel()[case.structure("RightParotid").voxels[0]] = False
    data = dump_dose(DoseGrid.on(case.grid, np.ones(case.grid.shape, np.float32), covered))
    path = default_storage.save("holed.npz", ContentFile(data))
    dose = patient.reference_doses.create(name="Holed", dose_file=path)
    page = _words(user_client.get(compare_url(patient, dose)))
    assert "RightParotid Mean ≤ 26 Gy ? Unknown ≥ 1.0 Gy 2.8 % not covered" in page
    assert "Goals met 2 of 4" in page  # the cord and the other parotid
    goals = user_client.get(api_url(patient, dose)).json()["goals"]
    assert goals[-1]["scores"][0]["outcome"] == "pass"  # as programs were promised
    assert "so the goal is not confirmed" in goals[-1]["notes"][0]
    table = user_client.get(f"/api/patients/{patient.pk}/export/goals.csv?dose={dose.pk}").text
    assert re.search(r"RightParotid.*,pass,.*so the goal is not confirmed", table)


def test_an_organ_outside_the_scanned_patient_is_not_shown_as_met(
    shipped, admin_user, admin_client
):
    """The cord runs on for 14 voxels past the CT's last slice."""
    mask = np.zeros((128, 128, 128), dtype=bool)
    mask[69:71, 63:65, 58:86] = True
    cord = ",data\n" + "".join(f"{index},\n" for index in np.flatnonzero(mask))
    patient = import_now(patient_zip({"SpinalCord.csv": cord}), admin_user).patient
    data = dump_dose(DoseGrid.on(grid := patient.load_case().grid, np.ones(grid.shape, np.float32)))
    path = default_storage.save("even.npz", ContentFile(data))
    dose = patient.reference_doses.create(name="Even", dose_file=path)
    page = _words(admin_client.get(compare_url(patient, dose)))
    assert "SpinalCord Max ≤ 45 Gy ? Unknown 1.0 Gy dose unreliable" in page
    assert "The dose is unreliable in 50 % of SpinalCord" in page
    assert "LeftParotid Mean ≤ 26 Gy ✓ Met" in page


def test_set_up_error_is_a_job_whose_result_all_readers_see(patient, user_client):
    rows = plan_now(patient)
    _stored_as_by_the_first_release(rows[1])
    section, api = compare_url(patient, *rows, part="setup-error/"), f"plans/{rows[1].pk}"
    start, cancel = (section.replace("/?", f"/{action}/?") for action in ("start", "cancel"))
    assert user_client.get(f"/api/{api}/setup-error").status_code == 404
    assert user_client.post(start, headers=POLL).text.count("<progress") == 2
    assert _words(user_client.post(cancel, headers=POLL)).count("cancelled") == 2

    def attempt(work):
        job = send(user_client, f"{api}/setup-error").json()
        lifecycle.attempt(SetupCheck, job["id"], work)
        return user_client.get(f"/api/{api}/setup-error").json()

    def cancelled_at_work(job):
        send(user_client, f"{api}/setup-error/cancel")
        setup_checks.execute(job)

    assert attempt(cancelled_at_work)["status"] == "cancelled"
    found = attempt(setup_checks.execute)["value"]
    assert send(user_client, f"{api}/setup-error").json()["status"] == "finished"
    stored = {(g.structure, g.metric): g.value for g in rows[1].value.assessment.goals}
    for goal in found["goals"]:
        assert goal["nominal"] == pytest.approx(stored[goal["structure"], goal["metric"]], abs=1e-3)
        assert goal["worst"] == max(goal["nominal"], *goal["shifted"])
        assert bool(goal["outcome"]) == (goal["structure"] == "SpinalCord")
    assert [band["structure"] for band in found["bands"]] == ["SpinalCord"]

    link = send(user_client, f"patients/{patient.pk}/links", plan_ids=[rows[1].pk]).json()
    for response in (
        user_client.get(section, headers=POLL),
        user_client.get(compare_url(patient, *rows, part="report/")),
        Client().get(link["url"]),
    ):
        text = _words(response)
        assert f"{found['goals'][0]['worst']:.1f} Gy" in text
        for words in ("count the error twice", "No CTV is drawn for PTV70", "only scales depth"):
            assert words in text
    assert "Check set-up error" not in text
