import pytest

from optimizer.formats.records import to_record
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.settings import Settings
from planning.intake import importing
from planning.jobs import lifecycle
from planning.models import Run, Upload
from planning.runs import queueing
from tests.planning.datasets import as_upload


def _start(client, patient, **body):
    body = {"patient_id": patient.pk} | body
    return client.post("/api/runs", body, content_type="application/json")


def test_an_upload_is_followed_to_its_patient(shipped, admin_client, dataset):
    form = {"file": as_upload(dataset.read_bytes()), "label": "Seven"}
    upload = admin_client.post("/api/uploads", form).json()
    assert (upload["status"], upload["patient_id"]) == ("queued", None)
    lifecycle.attempt(Upload, upload["id"], importing.execute)
    patient_id = admin_client.get(f"/api/uploads/{upload['id']}").json()["patient_id"]
    patient = admin_client.get(f"/api/patients/{patient_id}").json()
    assert patient["label"] == "Seven"
    assert patient["structures"][0]["name"] == "PTV70"
    assert "Brainstem" in " ".join(patient["warnings"])


def test_an_upload_meets_the_forms_limits(shipped, admin_client):
    response = admin_client.post("/api/uploads", {"file": as_upload(b"x"), "label": "x" * 81})
    assert response.status_code == 422
    assert response.json()["detail"].startswith("label: ")


def test_a_run_has_the_shared_defaults_and_takes_every_setting(patient, user_client):
    assert _start(user_client, patient).status_code == 202
    assert Run.objects.get().settings == Settings()
    constraints = Constraints((Sector(350, 10),), 20, (90,), 5)
    settings = Settings(("exchange", "manual"), 4, (5, 50), 10, False, constraints, True, 99, 30)
    body = {k: v for k, v in to_record(settings).items() if k not in ("format", "version")}
    run = _start(user_client, patient, settings=body).json()
    assert run["settings"] == body
    assert Run.objects.get(pk=run["id"]).settings == settings


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"settings": {"beams": 3}}, "settings.beams: "),
        ({"settings": {"beam_count": "many"}}, "settings.beam_count: "),
        ({"settings": {"strategies": ["luck"]}}, "no strategy 'luck'"),
        ({"settings": {"constraints": {"min_separation_deg": 80}}}, "room for 4 of the 5 beams"),
        ({"settings": {"constraints": {"forbiden": []}}}, "settings.constraints.forbiden: "),
        ({"machine_id": 0}, "no machine"),
        ({"protocol_id": 10**30}, "no protocol"),
    ],
)
def test_a_bad_run_gets_one_sentence(body, words, patient, user_client):
    response = _start(user_client, patient, **body)
    assert response.status_code == 422
    assert words in response.json()["detail"]
    assert not Run.objects.exists()


def test_a_run_gives_its_plans_weights_and_tables(run, tape, user_client):
    found = user_client.get(f"/api/runs/{run.pk}").json()
    plans = tape.reported("on_plan")
    for given, plan in zip(found["plans"], plans, strict=True):
        assert given["gantry_deg"] == list(plan.gantry_deg)
        assert given["fmo_value"] == plan.fmo_value
        assert given["robust_decrease_pct"] == pytest.approx(sum(plan.robust.shifts_pct) / 6)
        assert given["is_clear_gain"] == plan.robust.is_clear_gain
        assert [g["passed"] for g in given["goals"]] == [g.passed for g in plan.assessment.goals]
    tuned = tape.reported("on_intent")[0].protocol.objectives
    assert [o["over_weight"] for o in found["objectives"]] == [o.over_weight for o in tuned]
    detail = user_client.get(f"/api/plans/{found['plans'][-1]['id']}").json()
    dvh = plans[-1].assessment.structures[0].dvh
    assert detail["structures"][0]["dvh"]["volume_pct"] == list(dvh.volume_pct)
    comparison = user_client.get(f"/api/runs/{run.pk}/comparison").json()
    assert comparison["verdict"]["best_strategy"] == run.verdict.best.strategy
    rows = {row["label"]: row["values"] for row in comparison["tables"][0]["rows"]}
    assert rows["FMO value"] == [plan.fmo_value for plan in plans]
    assert user_client.get(f"/api/runs/{run.pk}/comparison?beams=7").status_code == 422


def test_events_are_paged_by_a_cursor(run, tape, user_client):
    kinds, page = [], {"cursor": 0, "is_complete": False}
    while not page["is_complete"]:
        page = user_client.get(f"/api/runs/{run.pk}/events?limit=20&after={page['cursor']}").json()
        kinds += [event["detail"]["kind"] for event in page["items"]]
    assert kinds == [event.detail.kind for event in tape.reported("on_event")]


def test_lists_are_paged(patient, user_client):
    ids = [queueing.start_run(patient, Settings(), user=None).pk for _ in range(3)]
    page = user_client.get(f"/api/runs?patient_id={patient.pk}&limit=1&offset=2").json()
    assert (page["count"], [run["id"] for run in page["items"]]) == (3, ids[:1])
    for query in ("limit=501", "limit=0", f"offset={10**30}"):
        assert user_client.get(f"/api/patients?{query}").status_code == 422
    assert user_client.get(f"/api/runs/{ids[0]}/comparison").json()["verdict"] is None
