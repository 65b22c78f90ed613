import json
from dataclasses import asdict, replace

from django.core.files.uploadedfile import SimpleUploadedFile

from optimizer.formats.machines import default_machine
from optimizer.formats.records import to_record
from planning.intake.first_start import store_shipped
from planning.models import Machine, Team
from planning.models.audit import AuditEntry


def edit(client, machine, **changes):
    value = machine.value
    boundaries = "\\".join(map(str, value.collimator.leaf_boundaries_mm))
    typed = asdict(value.collimator) | asdict(value.calibration) | asdict(value.clearance)
    typed |= {"leaf_boundaries_mm": boundaries, "is_confirmed": False} | changes
    form = {key: each for key, each in typed.items() if each is not None and each is not False}
    return client.post(f"/machines/{machine.pk}/edit/", form, follow=True)


def test_an_upgraded_site_keeps_its_machine_and_gains_the_other(db, user_client):
    record = {**to_record(default_machine()), "version": 1}
    del record["collimator"], record["calibration"], record["clearance"]
    stored = Machine.store(record["name"], record, is_shipped=True)
    store_shipped()
    assert Machine.default() == stored
    assert sorted(each.value.collimator.pairs for each in Machine.objects.all()) == [60, 80]
    assert user_client.get("/machines/").text.count("Uncalibrated") == 2
    page = user_client.get(f"/machines/{stored.pk}/").text
    assert "<dt>Leaf transmission (%)</dt><dd>1.5</dd>" in page
    assert "Save as a new version" not in page


def test_a_change_is_a_new_version_in_the_trail_that_a_restart_keeps(shipped, admin_client):
    first, team = Machine.default(), Team.objects.create(name="Lung")
    name = "<b>TB1</b>"
    page = edit(admin_client, first, gy_per_mu=0.0085, treatment_machine_name=name, is_confirmed=1)
    assert "Calibration confirmed" in page.text
    assert name not in page.text
    store_shipped()
    second = Machine.default()
    assert (second.version, second.value.calibration.gy_per_mu) == (2, 0.0085)
    assert replace(second.value, calibration=first.value.calibration) == default_machine()
    entry = AuditEntry.objects.get(team_id=team.pk)
    assert (entry.actor, entry.detail) == ("admin", "Machine Generic 6 MV, version 2, confirmed")

    assert "Uncalibrated" in edit(admin_client, second, jaw_speed_mm_s=0).text
    assert "has been changed meanwhile" in edit(admin_client, second, ssd_mm=900).text
    assert Machine.default().version == 3


def test_an_impossible_machine_is_refused_at_its_field(shipped, admin_client):
    page = edit(
        admin_client, Machine.default(), leaf_speed_mm_s=2.5, gy_per_mu=1, margin_mm=-1
    ).text
    assert "margin must be from 0 to 150 mm, not -1" in page
    assert "speed must be from 5 to 200 mm/s, not 2.5" in page
    assert "0.002 to 0.05 Gy per MU" in page
    assert "is no number" in edit(admin_client, Machine.default(), leaf_boundaries_mm="5 mm").text
    assert Machine.default().version == 1


def test_the_api_takes_back_what_it_gives(shipped, admin_client):
    def post(pk):
        return admin_client.post(f"/api/machines/{pk}/versions", body, "application/json")

    stored = Machine.default()
    shown = admin_client.get(f"/api/machines/{stored.pk}").json()
    body = {part: shown[part] for part in ("collimator", "calibration", "clearance")}
    assert all(list(body[part]) == list(asdict(getattr(stored.value, part))) for part in body)
    assert post(stored.pk).json()["id"] == stored.pk
    body["collimator"]["interdigitates"] = False
    body["clearance"]["head_distance_mm"] = 450
    changed = post(stored.pk).json()
    assert changed["clearance"]["head_distance_mm"] == 450
    assert not Machine.objects.get(pk=changed["id"], version=2).value.collimator.interdigitates
    body["collimator"]["carriage_reach_mm"] = 15
    refused = post(changed["id"])
    assert (refused.status_code, "reach must be from 60" in refused.text) == (422, True)


def test_new_beam_data_keep_the_collimator_and_calibration_on_the_site(shipped, admin_client):
    def add(**changes):
        record = to_record(replace(default_machine(), name="Linac 2", **changes))
        file = SimpleUploadedFile("machine.json", json.dumps(record).encode())
        return Machine.objects.get(
            pk=admin_client.post("/api/machines", {"file": file}).json()["id"]
        )

    edit(admin_client, add(), transmission_pct=1.2, is_confirmed=1, head_distance_mm=450)
    refitted = add(penumbra_sigma_mm=3.0).value
    assert (refitted.penumbra_sigma_mm, refitted.collimator.transmission_pct) == (3, 1.2)
    assert refitted.calibration.is_confirmed
    assert refitted.clearance.head_distance_mm == 450
