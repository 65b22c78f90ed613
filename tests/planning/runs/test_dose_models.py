"""Results of an earlier dose model stay as they are, and are never mixed with new ones unsaid."""

import pytest

from optimizer.errors import InputError
from optimizer.model.dose_model import DOSE_MODEL, DoseModel
from planning.models import Plan, Run
from planning.runs import execution

OLD = DoseModel.DEPTH_SCALED


def as_released(row):
    """With no word of its model, as release 0.1.0 wrote a plan."""
    records = {
        field: {key: each for key, each in getattr(row, field).items() if key != "dose_model"}
        | {"version": 1}
        for field in ("record", "outline_record")
    }
    Plan.objects.filter(pk=row.pk).update(**records)


def test_plans_of_two_models_are_compared_with_a_note(run, user_client):
    old, new = run.plans.all()[:2]
    address = f"/patients/{run.patient_id}/compare/?plan={old.pk}&plan={new.pk}"
    assert "different dose models" not in user_client.get(address).text
    as_released(old)
    page = user_client.get(address).text
    assert "different dose models" in page
    assert "The plans differ in dose model" in page
    plans = user_client.get(f"/api/runs/{run.pk}").json()["plans"]
    assert [plan["dose_model"] for plan in plans[:2]] == [OLD, DOSE_MODEL]


def test_the_list_gives_no_gain_in_gy_between_two_models(run, user_client):
    assert "The cost:" in user_client.get("/").text
    as_released(run.plans.get(strategy="equispaced"))
    assert "The cost:" not in user_client.get("/").text


def test_a_run_that_resumes_on_a_new_model_says_so(run):
    as_released(run.plans.first())
    run.code_digest = "earlier"
    run.begin()
    assert OLD.description in run.engine_warnings[-1]


def test_no_plan_is_held_to_the_aim_of_another_model(recommended, user_client):
    old = recommended.plans.first()
    as_released(old)
    asked = user_client.post(
        f"/api/plans/{old.pk}/what-if", {"gantry_deg": [0, 120, 240]}, "application/json"
    )
    assert "earlier dose model" in asked.json()["detail"]
    with pytest.raises(InputError, match="earlier dose model"):
        execution.execute(Run.objects.get(pk=recommended.pk))
