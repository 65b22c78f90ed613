from dataclasses import replace

import numpy as np
import pytest

from optimizer.analysis.assess import assess
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import Request
from optimizer.fmo.tuning import tune_weights
from optimizer.formats.machines import default_machine
from optimizer.model.constraints import equispaced
from optimizer.model.protocol import Goal
from tests.support.phantom import small_phantom

COVERAGE = Goal("PTV70", "D95%[Gy]", ">=", 66.5)


def tuned(*goals, **changes):
    """The objectives by region, then (goal values, hottest dose) before and after tuning."""
    case, intent = small_phantom()
    objectives = tuple(
        replace(each, **changes.get(each.region, {})) for each in intent.protocol.objectives
    )
    intent = replace(intent, protocol=replace(intent.protocol, goals=goals, objectives=objectives))
    problem = build_problem(case, intent)
    planner = Planner(case, problem, default_machine(), 10.0)

    def fluences(objectives):
        planner.reweight(objectives)
        return planner.solve(Request(equispaced(5))).fluences

    def outcome(objectives):
        dose_gy = np.zeros(case.grid.shape, dtype=np.float32)
        dose_gy.ravel()[case.body.voxels] = sum(map(planner.body_dose_gy, fluences(objectives)))
        return [goal.value for goal in assess(case, intent, dose_gy).goals], dose_gy.max()

    after = tune_weights(
        case, intent, problem, lambda each: planner.problem_dose_gy(fluences(each))
    )
    factors = {
        old.region: (new.under_weight + new.over_weight) / (old.under_weight + old.over_weight)
        for old, new in zip(objectives, after.protocol.objectives, strict=True)
    }
    return factors, outcome(objectives), outcome(after.protocol.objectives)


def test_weights_that_meet_the_goals_stay():
    factors, before, after = tuned(COVERAGE)
    assert set(factors.values()) == {1}
    assert before == after


def test_a_serial_organ_is_brought_under_its_limit():
    goal = Goal("SpinalCord", "Max[Gy]", "<=", 45)
    factors, ([before], _), ([after], _) = tuned(goal, SpinalCord={"over_weight": 0.05})
    assert before > 45 >= after
    assert factors["SpinalCord"] > 1


def test_coverage_is_restored():
    _, ([before], _), ([after], _) = tuned(COVERAGE, PTV70={"under_weight": 2})
    assert before < 66.5 <= after


def test_a_mean_dose_is_lowered_but_never_at_the_cost_of_coverage_or_a_hot_spot():
    unreachable = Goal("Cavity_Oral", "Mean[Gy]", "<=", 1)
    changes = {"Cavity_Oral": {"threshold_gy": 0, "over_weight": 1}}
    _, (before, hottest_before), (after, hottest_gy) = tuned(COVERAGE, unreachable, **changes)
    assert 1 < after[1] < before[1]
    assert after[0] >= 66.5
    assert hottest_gy <= max(77, hottest_before) * 1.02


def test_a_goal_that_no_weight_can_reach_is_let_go():
    above_its_threshold = Goal("PTV70", "D50%[Gy]", ">=", 90)
    factors, _, _ = tuned(above_its_threshold)
    assert factors["PTV70"] == pytest.approx(1)
