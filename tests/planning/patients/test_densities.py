"""Density overrides and metal on the patient's page, in runs and in the API."""

import pytest
from django.urls import reverse
from playwright.sync_api import expect

from optimizer.model.density import Density
from planning.jobs import lifecycle
from planning.models import Patient, Run
from planning.runs import execution
from tests.planning.datasets import zipped
from tests.planning.rows import import_now
from tests.support.materials import with_gas_and_metal


@pytest.fixture
def implanted(shipped, admin_user):
    patient = import_now(zipped(with_gas_and_metal()), admin_user).patient
    Patient.objects.update(needs_confirmation=False)
    return patient


def test_the_page_lists_both_and_starts_a_run_with_other_densities(site, live_server, implanted):
    site.goto(live_server.url + implanted.get_absolute_url())
    expect(site.locator("#densities")).to_contain_text("0.29 cc at (53, 20, 0) mm")
    expect(site.locator("#densities tbody")).to_contain_text("Gas")
    site.get_by_label("Electron densities").fill("Air = 1")
    site.get_by_label("Keep beams from entering").check()
    site.get_by_role("button", name="Recommend").click()
    expect(site.get_by_role("alert")).to_contain_text("There is no structure 'Air'")
    site.get_by_label("Electron densities").fill("Gas = 0,5\n")
    site.get_by_role("button", name="Recommend").click()
    site.wait_for_url("**/runs/**")
    settings = Run.objects.get().settings
    assert settings.densities == (Density("Gas", 0.5),)
    assert 90 in settings.constraints.forbidden[0]


def test_runs_of_the_api_record_their_densities_and_leave_the_patient(implanted, user_client):
    found = user_client.get(f"/api/patients/{implanted.pk}").json()
    assert [row["structure"] for row in found["density_overrides"]] == ["Gas"]
    assert any("density table" in warning for warning in found["warnings"])
    stored = implanted.case_file.read()

    def plan(**more):
        quick = {"strategies": ["equispaced"], "beam_count": 1, "beamlet_mm": 10}
        body = {"patient_id": implanted.pk, "settings": quick | {"tune_weights": False} | more}
        run = user_client.post("/api/runs", body, content_type="application/json").json()
        lifecycle.attempt(Run, run["id"], execution.execute)
        return Run.objects.get(pk=run["id"])

    plain = plan()
    dense = plan(densities=[{"structure": "Gas", "relative_electron_density": 3}], metal_density=4)
    assert any("density table" in warning for warning in plain.warnings)
    assert not any("density table" in warning for warning in dense.warnings)
    lifted = plan(densities=[{"structure": "Gas", "relative_electron_density": None}])
    assert "Used for its density alone, with no objective: Gas." in dense.warnings
    assert not any("density alone" in warning for warning in lifted.warnings)
    first, second = plain.plans.get(), dense.plans.get()
    assert second.load_plan_dose().dose_gy.max() > 1.2 * first.load_plan_dose().dose_gy.max()
    address = reverse("compare", args=[implanted.pk])
    page = user_client.get(f"{address}?plan={first.pk}&plan={second.pk}").text
    assert "Gas = 1 (the structure set)" in page
    assert "Gas = 3 (the user); Metal in the CT = 4 (the user)" in page
    assert "The plans differ in densities" in page
    assert Patient.objects.get().case_file.read() == stored
