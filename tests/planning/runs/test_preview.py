"""A what-if plan's doses show before its shifted grids are planned."""

import re

from optimizer.comparison.penalty_method import PenaltyMethod
from planning.jobs import lifecycle
from planning.models import Preview, Run
from planning.runs import execution


def test_the_page_shows_the_final_doses_early_and_no_verdict(
    run, user_client, settings, monkeypatch
):
    settings.BAO_WORKERS = 1
    path = f"/plans/{run.plans.first().pk}/what-if"
    asked = user_client.post(f"/api{path}", {"gantry_deg": [40, 300]}, "application/json")
    new_id, robust, pages = asked.json()["run"]["id"], PenaltyMethod.robust, []

    def look():
        pages.append(user_client.get(f"{path}/?run={new_id}", headers={"HX-Request": "1"}).text)

    monkeypatch.setattr(PenaltyMethod, "robust", lambda *a, **k: look() or robust(*a, **k))
    look()
    lifecycle.attempt(Run, new_id, execution.execute)
    look()
    waiting, early, ended = pages
    assert ['id="preview"' in page for page in pages] == [False, True, False]
    assert ["The new angles are" in page for page in (waiting, early, ended)] == [0, 0, 1]
    final = Run.objects.get(pk=new_id).plans.get().value.assessment
    means_gy = [dose.metrics["Mean[Gy]"] for dose in final.structures if dose.role == "parallel"]
    assert means_gy
    assert all(re.search(rf"{mean_gy:.1f}(\s|&nbsp;)Gy", early) for mean_gy in means_gy)
    assert not Preview.objects.exists()
