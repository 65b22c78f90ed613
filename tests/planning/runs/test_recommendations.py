"""Starting a recommendation, a what-if plan on its aim, and a study of recommendations."""

from dataclasses import replace

import pytest

from optimizer.model.delivery import SegmentLimits, Technique
from optimizer.model.settings import Settings
from planning.comparison.outcomes import what_if_verdict
from planning.jobs import lifecycle
from planning.models import AuditEntry, Landscape, Run, Study
from planning.runs import execution, studies
from planning.views.forms import RecommendForm
from tests.planning.cohort import other_patient
from tests.planning.compared import SPARING_DEG
from tests.planning.people import refusal, send

USUAL = Settings(beam_count=7, recommend=True, more_beams=True, delivery=Technique.SLIDING_WINDOW)


def test_the_list_the_form_and_the_api_start_the_same(patient, user_client):
    address = f"/patients/{patient.pk}/recommend/"
    assert f'action="{address}"' in user_client.get("/").text
    page = user_client.get(patient.get_absolute_url()).text
    assert f'action="{address}"' in page
    assert "Exchange" not in page
    untouched = {field.name: field.value() for field in RecommendForm(patient)}
    user_client.post(address)
    user_client.post(address, {name: v for name, v in untouched.items() if v is not None})
    send(user_client, "recommendations", patient_id=patient.pk)
    send(user_client, "runs", patient_id=patient.pk, settings={"recommend": True})
    assert [run.settings for run in Run.objects.all()] == [USUAL] * 4
    assert AuditEntry.objects.filter(action="run").count() == 4
    send(user_client, "runs", patient_id=patient.pk)
    assert Run.objects.latest("id").settings == Settings()


def test_its_options_reach_the_run(patient, user_client):
    fields = {"beam_count": 12, "delivery": "step-and-shoot", "fractions": 33}
    user_client.post(f"/patients/{patient.pk}/recommend/", fields | {"segments": 8})
    body = fields | {"segment_limits": {"segments": 8}}
    send(user_client, "recommendations", patient_id=patient.pk, settings=body)
    wanted = replace(USUAL, **fields, segment_limits=SegmentLimits(segments=8))
    assert [run.settings for run in Run.objects.all()] == [wanted] * 2


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"beam_count": 2}, "From 3 to 12"),
        ({"beam_count": 13}, "From 3 to 12"),
        ({"fractions": 0}, "number of fractions"),
        ({"delivery": "arc"}, "valid choice"),
        ({"segments": 0}, "1 to 100 segments"),
    ],
)
def test_a_refusal_stands_at_its_field(fields, words, patient, user_client):
    response = user_client.post(f"/patients/{patient.pk}/recommend/", fields)
    assert list(response.context["form"].errors) == list(fields)
    assert words in response.text
    assert not Run.objects.exists()


def test_the_api_refuses_a_sweep_and_adds_the_baselines(patient, user_client):
    def start(**settings):
        return send(user_client, "recommendations", patient_id=patient.pk, settings=settings)

    assert "no sweep" in refusal(start(sweep=True))
    assert "beam_count" in refusal(start(beam_count=2))
    patient.clinic_plans.create(name="Split fields", gantry_deg=[30, 30, 200, 290])
    patient.clinic_plans.create(name="Boost", gantry_deg=[0, 90])
    run = start(strategies=["iterative"]).json()
    assert run["settings"]["strategies"] == ["equispaced", "iterative", "clinic"]
    assert run["settings"]["clinic_deg"] == [30, 200, 290]
    assert any("not of Boost" in warning for warning in run["warnings"])


def test_a_what_if_plan_stays_on_the_aim(recommended, user_client):
    baseline, _, manual, *_ = recommended.plans.all()
    answer = send(user_client, f"plans/{baseline.pk}/what-if", gantry_deg=SPARING_DEG).json()
    lifecycle.attempt(Run, answer["run"]["id"], execution.execute)
    run = Run.objects.get(origin=recommended)
    new = run.plans.get()
    assert new.value.fmo_value == pytest.approx(manual.value.fmo_value, abs=0.05)

    def outcome(old):
        return user_client.get(f"/plans/{old.pk}/what-if/?run={run.pk}").text

    page = outcome(baseline)
    assert "The new angles are better: the organs get" in page
    assert "See that slice" in page
    assert not any(word in page for word in ("FMO", "obust", "How sensitive"))
    assert "the old plan’s own angles" in outcome(manual)
    comparison = user_client.get(f"/runs/{run.pk}/comparison/").context["comparison"]
    assert (comparison.what_if, comparison.best.row) == ((baseline, new), new)
    judged = user_client.get(f"/api/runs/{run.pk}/recommendation").json()
    assert new.pk in [judged["plans"][rival["plan"]]["id"] for rival in judged["verdict"]["rivals"]]

    send(user_client, f"plans/{new.pk}/what-if", gantry_deg=baseline.value.gantry_deg)
    assert Run.objects.latest("id").origin == recommended
    assert what_if_verdict(new, baseline).headline.startswith("The new angles are worse")


def test_a_plan_on_an_aim_has_no_maps(recommended, user_client):
    plan = recommended.plans.first()
    assert "no maps" in refusal(send(user_client, f"plans/{plan.pk}/landscapes/beams"))
    assert user_client.get(f"/plans/{plan.pk}/sensitivity/").status_code == 404
    assert user_client.post(f"/plans/{plan.pk}/sensitivity/beams/start/").status_code == 404
    assert not Landscape.objects.exists()


def test_a_study_is_of_recommendations_unless_the_papers_is_asked_for(patient, user_client):
    assert 'name="recommend"' in user_client.get("/studies/new/").text
    assert 'name="recommend"' not in user_client.get("/studies/new/?comparison").text
    user_client.post("/studies/new/", {"recommend": "", "patients": [patient.pk]})
    send(user_client, "studies", patient_ids=[patient.pk], settings={"recommend": True})
    assert [s.settings for s in Study.objects.all()] == [replace(USUAL, more_beams=False)] * 2


def test_a_study_tables_the_verdicts(recommend_tape, patient, admin_user, team, user, user_client):
    cohort = [patient, other_patient(admin_user, "second", 7)]
    study = studies.start_study(team, cohort, recommend_tape.settings, user=user)
    for run in study.runs:
        lifecycle.attempt(Run, run.pk, recommend_tape.play_to_the_end)
    baseline, _, manual, *_ = recommend_tape.reported("on_plan")
    result = user_client.get(f"/api/studies/{study.pk}/result").json()["cohort"]
    assert result["columns"] == ["Baseline", "Recommended"]
    means = [mean["value"] for mean in result["tables"][0]["rows"][0]["means"]]
    assert means == pytest.approx([baseline.fmo_value, manual.fmo_value])
    page = user_client.get(study.get_absolute_url()).text
    assert f"{manual.fmo_value:.1f}\u00a0Gy" in page
    assert "A clear gain for 2 of 2 patients" in page
    assert "obust" not in page
    assert "Right parotid mean" in user_client.get(f"/studies/{study.pk}/export.csv").text
