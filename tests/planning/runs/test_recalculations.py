"""A synthetic clinic plan recalculated on the site: from its upload to its deletion."""

import io

import numpy as np
import pytest
from playwright.sync_api import expect

from optimizer.formats.dataset import load_dataset
from optimizer.verification.recalculation import recalculate
from planning.jobs import lifecycle
from planning.models import ClinicDelivery, Machine, Recalculation
from planning.patients.deletion import delete_patient
from planning.runs import recalculations
from planning.storage import inventory
from tests.planning.datasets import zipped
from tests.planning.people import send
from tests.planning.rows import import_now, queued_on, stored_files
from tests.support.openkbp import write_folder
from tests.support.rtplan import metered_beam, metered_files

pytestmark = pytest.mark.django_db(transaction=True)


def imported(admin, *arguments, **options):
    return import_now(zipped(metered_files(*arguments, **options)), admin)


def start_path(delivery):
    return f"patients/{delivery.patient_id}/clinic-deliveries/{delivery.pk}/recalculations"


def test_a_job_gives_the_librarys_numbers_and_goes_with_its_patient(
    shipped, admin_user, admin_client, tmp_path
):
    patient = imported(admin_user).patient
    (delivery,) = patient.clinic_deliveries.all()
    job_id = send(admin_client, start_path(delivery)).json()["id"]
    assert send(admin_client, start_path(delivery)).json()["id"] == job_id
    assert len(queued_on()) == 2  # the upload's message, and one for the job
    lifecycle.attempt(Recalculation, job_id, recalculations.execute)

    dataset = load_dataset(write_folder(tmp_path / "in", metered_files()))
    stored, machine = dataset.reference_doses[0].dose, Machine.default().value
    expected = recalculate(dataset.case, dataset.clinic_deliveries[0], machine, stored)
    answer = admin_client.get(f"/api/recalculations/{job_id}").json()
    assert (answer["status"], answer["warnings"]) == ("finished", list(expected.warnings))
    assert answer["gamma"]["mean_difference_pct"] == expected.agreement.mean_difference_pct
    dose = patient.reference_doses.get(pk=answer["dose_id"])
    assert np.array_equal(dose.load_dose().dose_gy, expected.dose.dose_gy)
    assert all(word in dose.name for word in ("recalculated", "uncalibrated"))
    gamma = np.load(io.BytesIO(admin_client.get(f"/api/recalculations/{job_id}/gamma.npz").content))
    assert np.nanmean(gamma["gamma"]) == pytest.approx(answer["gamma"]["mean_gamma"])
    listed = admin_client.get(f"/api/patients/{patient.pk}/clinic-deliveries").json()
    assert listed["items"][0]["recalculations"] == [answer]

    assert (len(stored_files()), inventory.orphans()) == (5, [])
    delete_patient(patient)
    assert (stored_files(), Recalculation.objects.count()) == ([], 0)


def test_refusals_are_named_and_queue_nothing(shipped, admin_user, admin_client):
    wedged = metered_beam(0)
    wedged.NumberOfWedges = 1
    patient = imported(admin_user, [wedged]).patient
    imported(admin_user, [metered_beam(10, NominalBeamEnergy=18)])
    assert "beam 1 has a wedge" in admin_client.get(patient.get_absolute_url()).text
    for delivery, cause in zip(patient.clinic_deliveries.all(), ("a wedge", "18 MV"), strict=True):
        assert cause in send(admin_client, start_path(delivery)).json()["detail"]
        assert cause in admin_client.post(f"/{start_path(delivery)}/", follow=True).text
    assert not Recalculation.objects.exists()


def test_a_patient_from_before_gets_leaves_by_the_same_files(shipped, admin_user, admin_client):
    patient = imported(admin_user).patient
    ClinicDelivery.objects.all().delete()
    assert "Upload the same files again" in admin_client.get(patient.get_absolute_url()).text
    assert imported(admin_user).notes[0] == "Added the leaves of “Clinic plan”."
    assert "Upload the same files again" not in admin_client.get(patient.get_absolute_url()).text
    assert imported(admin_user).outcome == imported(admin_user, with_dose=False).outcome
    (delivery,) = patient.clinic_deliveries.all()
    assert delivery.stored_dose == patient.reference_doses.get()


def test_the_page_waits_for_the_job_and_steps_through_the_slices(site, admin_user):
    patient = imported(admin_user).patient
    site.goto(patient.get_absolute_url())
    site.get_by_role("button", name="Recalculate").click()
    expect(site.get_by_text("are being computed")).to_be_visible()
    lifecycle.attempt(Recalculation, Recalculation.objects.get().pk, recalculations.execute)
    agreement = Recalculation.objects.get().agreement
    expect(site.locator("#agreement h2")).to_contain_text(agreement.shown_pass_pct)
    place = site.locator("#slices output")
    expect(place).to_have_text(f"z = {agreement.worst_mm[2]:.1f} mm")
    site.get_by_role("button", name="Sagittal").click()
    expect(place).to_have_text(f"x = {agreement.worst_mm[0]:.1f} mm")
    site.get_by_label("Slice", exact=True).press("Home")
    expect(place).to_have_text("x = -60.0 mm")
    gamma = site.get_by_alt_text("Gamma on the CT")
    assert "layer=gamma&plane=sagittal&at_mm=-60" in gamma.get_attribute("src")
