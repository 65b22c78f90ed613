"""What if, how sensitive and how many beams."""

from dataclasses import replace
from functools import partial

import pytest

from optimizer.analysis.sweep import beam_count_matches
from optimizer.analysis.what_if import judge_edit
from optimizer.comparison import landscapes as maps
from optimizer.fmo.request import Effort
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.landscape import BeamSensitivity
from optimizer.model.plan import RobustDecrease
from optimizer.model.settings import Settings
from optimizer.search.evaluator import Trial
from planning.figures.sweep import sweep_figure
from planning.jobs import lifecycle
from planning.models import Landscape, Run, Status
from planning.runs import execution, landscapes
from tests.support.phantom import small_phantom


@pytest.fixture
def plan(run):
    return run.plans.get(strategy="multistart")


def _what_if(client, plan, gantry_deg):
    body = {"gantry_deg": gantry_deg}
    return client.post(f"/api/plans/{plan.pk}/what-if", body, content_type="application/json")


def test_the_old_angles_give_the_old_plan_again(plan, user_client):
    started = _what_if(user_client, plan, plan.outline.gantry_deg).json()["run"]
    lifecycle.attempt(Run, started["id"], execution.execute)
    run = Run.objects.get(pk=started["id"])
    assert run.queue == "short"
    assert run.shared_intent == plan.run.shared_intent != plan.run.intent
    [new] = run.outlines
    assert new.fmo_value == pytest.approx(plan.outline.fmo_value, rel=1e-4)
    assert new.robust.mean_pct == pytest.approx(plan.outline.robust.mean_pct, abs=0.05)
    page = user_client.get(f"/runs/{run.pk}/comparison/").text
    weights = page.partition(f"Objective weights of run {run.pk}")[2].partition("</table>")[0]
    assert "Threshold" in weights
    assert ">Protocol</th>" not in weights, "those that it took over are not the protocol's"


def test_angles_that_make_no_plan_are_refused(plan, user_client):
    for gantry_deg, words in [
        ([], "at least one beam"),
        ([10, 370], "10° twice"),
        (list(range(16)), "at most 15"),
        ([float("inf")], "numbers of degrees"),
    ]:
        assert words in _what_if(user_client, plan, gantry_deg).json()["detail"]
    assert Run.objects.count() == 1


@pytest.mark.parametrize(
    ("shifts_pct", "words"),
    [
        ((12, 22, 12, 22), "better: their penalty is 17.0\u00a0% lower than that of"),
        ((7, 17, 7, 17), "worse: their penalty is 12.0\u00a0% lower"),
        ((20, 12, 20, 12), "about as good"),
    ],
)
def test_the_outcome_pairs_the_shifts(tape, shifts_pct, words):
    old = replace(tape.reported("on_plan")[-1], robust=RobustDecrease((10, 20, 10, 20)))
    new = replace(old, gantry_deg=(1.5, 2.5), robust=RobustDecrease(shifts_pct))
    assert words in judge_edit(old, new, Constraints()).headline


def test_forbidden_angles_are_no_gain(tape):
    old = replace(tape.reported("on_plan")[-1], robust=RobustDecrease((10, 20, 10, 20)))
    new = replace(old, gantry_deg=(5, 180), robust=RobustDecrease((12, 22, 12, 22)))
    assert judge_edit(old, new, Constraints()).is_clear_gain
    verdict = judge_edit(old, new, Constraints((Sector(170, 190),)))
    assert not verdict.is_clear_gain
    assert "it breaks a constraint" in verdict.headline


def test_other_beam_counts_are_compared_by_value(tape):
    old = replace(tape.reported("on_plan")[-1], fmo_value=50)
    new = replace(old, gantry_deg=(0, 90, 180), fmo_value=40)
    assert "20.0 % lower" in judge_edit(old, new, Constraints()).headline


def test_a_map_is_cancelled_fails_and_is_tried_again(plan, user_client, monkeypatch):
    path = f"/api/plans/{plan.pk}/landscapes/beams"

    def attempt(work):
        assert user_client.post(path).json()["status"] == Status.QUEUED
        lifecycle.attempt(Landscape, Landscape.objects.get().pk, work)
        return user_client.get(path).json()

    def cancelled_meanwhile(landscape):
        user_client.post(f"{path}/cancel")
        landscapes.execute(landscape)

    cancelled = attempt(cancelled_meanwhile)
    assert (cancelled["status"], cancelled["value"]) == (Status.CANCELLED, None)
    assert attempt(lambda _: 1 / 0)["status"] == Status.FAILED
    assert "Try again" in user_client.get(f"/plans/{plan.pk}/sensitivity/").text
    coarse = partial(maps.beam_sensitivity, step_deg=120)
    monkeypatch.setattr(landscapes, "beam_sensitivity", coarse)
    for beam in attempt(landscapes.execute)["value"]["beams"]:
        own = beam["fmo_values"][beam["gantry_deg"].index(beam["beam_deg"])]
        assert own == pytest.approx(plan.outline.fmo_value, rel=5e-3)
    assert user_client.post(path).json()["status"] == Status.FINISHED


def test_a_solve_that_is_cut_short_gives_no_value(monkeypatch):
    monkeypatch.setattr(maps, "Trial", partial(Trial, effort=Effort(1e-12, max_iterations=2)))
    [beam] = maps.beam_sensitivity(
        *small_phantom(), Settings(beamlet_mm=20), (0,), workers=1, step_deg=180
    ).beams
    assert set(beam.fmo_values) == {None}
    assert beam.worst_rise_pct(5) is None


def test_the_worst_rise_looks_across_zero():
    beam = BeamSensitivity(2, (2, 7, 90, 357), (100, 101, 150, 104))
    assert beam.worst_rise_pct(5) == pytest.approx(4)


def test_the_sweeps_figure_agrees_with_its_sentences(tape):
    """Nominally three chosen beams beat five equispaced ones, but robustly only four."""
    plans = [
        replace(
            tape.reported("on_plan")[0],
            strategy="exchange",
            gantry_deg=tuple(range(count)),
            equispaced_value=value,
            fmo_value=value / 2,
            robust=RobustDecrease((14, 16)),
        )
        for count, value in {3: 100, 4: 90, 5: 60}.items()
    ]
    equispaced, chosen = sweep_figure(plans)["data"]
    assert beam_count_matches(plans) == {3: 4}
    assert equispaced["y"] == [100, 90, 60]
    assert chosen["y"] == pytest.approx([85, 76.5, 51])
