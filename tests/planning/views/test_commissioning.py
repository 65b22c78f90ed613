"""From a water tank's files to a machine, on the site. The linac is synthetic."""

from dataclasses import replace

from django.core.files.uploadedfile import SimpleUploadedFile
from playwright.sync_api import expect

from optimizer.formats.records import to_record
from planning.jobs import lifecycle
from planning.models import Commissioning, Machine
from planning.runs import commissioning
from tests.planning.fitted import finished_fit
from tests.support.browser import drop
from tests.support.tank_files import Line, mcc, rfa300

BEAM = Line(), Line(depth_mm=100)


def test_dropped_files_become_a_machine(site, page_problems, tmp_path):
    (tmp_path / "tank").mkdir()
    (tmp_path / "tank" / "<b>ten.mcc").write_text(mcc(*BEAM, ENERGY=10))
    (tmp_path / "<i>six.asc").write_text(rfa300(*BEAM))
    site.goto("/machines/")
    drop(site, [tmp_path / "tank", tmp_path / "<i>six.asc"])
    expect(site.locator("#scans output")).to_contain_text("<i>six.asc")
    site.get_by_label("Name").fill("Room <b>2</b>")
    site.get_by_role("button", name="Fit").click()
    expect(site.locator("[data-refusal]")).to_contain_text("mixed energies: 10 MV in <b>ten.mcc")
    assert "422" in page_problems.pop()
    site.get_by_label("Energy").fill("10")
    site.get_by_role("button", name="Fit").click()
    expect(site.get_by_text("is being fitted")).to_be_visible()
    job = Commissioning.objects.get()
    lifecycle.attempt(Commissioning, job.pk, commissioning.execute)

    expect(site.get_by_role("heading", name="within 2 % or 2 mm")).to_be_visible()
    expect(site.locator("#left-out")).to_contain_text("scan 2 of <i>six.asc: it is of 6 MV")
    expect(site.locator(".figure .scatterlayer .trace").first).to_be_attached()
    assert not job.files.exists()
    assert not Machine.objects.filter(name=job.name).exists()
    site.get_by_role("button", name="Add this machine").click()
    expect(site.get_by_role("link", name="See the residuals")).to_be_visible()
    assert Machine.objects.get(name="Room <b>2</b>").value.calibration.energy_mv == 10
    report = site.request.get(f"/api/commissionings/{job.pk}").json()["report"]
    assert [(scan["depth_mm"], scan["passed"]) for scan in report["profiles"]] == [(100, True)]


def test_a_refusal_stores_nothing(shipped, admin_client):
    def post(text, name="Room 2"):
        file = SimpleUploadedFile("a.mcc", text.encode())
        return admin_client.post("/machines/fits/", {"file": file, "name": name}).text

    assert "These scans are of electrons" in post(mcc(*BEAM, MODALITY="EL"))
    assert "give yours another" in post(mcc(*BEAM), Machine.default().name)
    assert not Commissioning.objects.exists()


def test_a_fit_is_added_once_and_keeps_what_was_typed_meanwhile(shipped, admin_client):
    job = finished_fit(Machine.default())
    typed = replace(job.fitted.calibration, gy_per_mu=0.0085, energy_mv=10)
    edited = replace(job.fitted, calibration=typed, penumbra_sigma_mm=5)
    Machine.store(job.name, to_record(edited), is_shipped=False)
    for _ in range(2):
        added = admin_client.post(f"/api/commissionings/{job.pk}/machine").json()
        assert added["version"] == 2
    assert Machine.objects.get(pk=added["id"]).value == replace(job.fitted, calibration=typed)
