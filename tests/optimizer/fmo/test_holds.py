"""From a protocol's goals to what an aim holds and lowers."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.analysis.distances import distance_mm
from optimizer.analysis.indices import geud_gy
from optimizer.fmo.aim_problem import build_aim_problem
from optimizer.fmo.holds import MATCHED, PRICES, asked_holds, is_missed, prices, reached_holds
from optimizer.formats.phantom import make_pelvis, make_phantom
from optimizer.formats.protocols import load_protocol, shipped_protocols
from optimizer.matching import apply_protocol, choose_protocol
from optimizer.model.aim import Control
from optimizer.model.case import Grid
from optimizer.model.protocol import Goal, Objective, Priority, Protocol, Region, Role

PROTOCOL = Protocol(
    "test",
    "Test",
    (
        Region("PTV", Role.TARGET, 60.0),
        Region("Cord", Role.SERIAL),
        Region("Gland", Role.PARALLEL),
        Region("Voice", Role.PARALLEL),
        Region("Bone", Role.PARALLEL),
    ),
    (
        Objective("PTV", 60, 10, 10, 0),
        Objective("Cord", 45, 0, 5, 1),
        Objective("Gland", 20, 0, 4, 2),
        Objective("Voice", 40, 0, 1, 3),
        Objective("Bone", 60, 0, 9, 4),
    ),
    (
        Goal("PTV", "V100%[%]", ">=", 95),
        Goal("Gland", "Mean[cGy]", "<=", 2600),
        Goal("Bone", "Max[%]", "<=", 105),
    ),
)


def levels(holds, control, region):
    return {h.metric: h.level_gy for h in holds if (h.control, h.region) == (control, region)}


def test_goals_in_any_unit_are_held_in_gray_on_their_safe_side():
    holds = [hold for hold in asked_holds(PROTOCOL) if hold.goal is not None]
    assert 60 < levels(holds, Control.COVERAGE, "PTV")["D95%[Gy]"] < 60.2
    assert 25.7 < levels(holds, Control.PRICE, "Gland")["Mean[Gy]"] < 26
    assert 62.4 < levels(holds, Control.LIMIT, "Bone")["Max[Gy]"] < 63


def test_a_serial_organ_with_no_goal_is_held_at_its_objective():
    assert levels(asked_holds(PROTOCOL), Control.LIMIT, "Cord") == {"Max[Gy]": 45}


@pytest.mark.parametrize(("limit_gy", "ceilings"), [(50, {}), (20, {"Max[Gy]": 45})])
def test_a_threshold_under_a_volume_goal_is_no_ceiling(limit_gy, ceilings):
    protocol = replace(PROTOCOL, goals=(Goal("Cord", "D10%[Gy]", "<=", limit_gy),))
    assert levels(asked_holds(protocol), Control.LIMIT, "Cord") == ceilings


def test_a_protocol_with_no_priorities_gets_them_from_its_goals_and_weights():
    high, medium, low = (PRICES[each] for each in Priority)
    assert prices(PROTOCOL) == {"Gland": high, "Voice": medium, "Bone": low}
    regions = tuple(
        replace(each, priority=Priority.HIGH) if each.name == "Bone" else each
        for each in PROTOCOL.regions
    )
    assert prices(replace(PROTOCOL, regions=regions))["Bone"] == high


def test_later_plans_match_the_baselines_coverage_and_do_no_worse_on_what_it_missed():
    values_gy = dict(zip((("PTV", m) for m in MATCHED.values()), (60.1, 57.0, 63.0), strict=True))
    values_gy |= {("Gland", "Mean[Gy]"): 35.0, ("Bone", "Max[Gy]"): 50, ("Cord", "Max[Gy]"): 30}
    holds = reached_holds(asked_holds(PROTOCOL), values_gy, PROTOCOL)
    assert levels(holds, Control.NEAR_MINIMUM, "PTV") == {"D99%[Gy]": 57.0}
    assert levels(holds, Control.PRICE, "Gland") == {"Mean[Gy]": pytest.approx(35.6)}
    assert levels(holds, Control.LIMIT, "Cord") == {"Max[Gy]": 45}


def test_the_geud_runs_from_the_mean_toward_the_maximum():
    doses_gy, volumes_cc = np.array([0.0, 60.0]), np.array([3.0, 1.0])
    assert [geud_gy(doses_gy, volumes_cc, a) for a in (1, 2)] == pytest.approx([15, 30])


def test_distances_are_those_of_a_search_through_all_voxels():
    grid = Grid.centred((7, 8, 9), (2.0, 3.0, 5.0))
    voxels = np.arange(7 * 8 * 9)
    centres_mm = grid.centres_mm(voxels)
    inside = voxels[np.linalg.norm(centres_mm - 2, axis=1) < 7]
    nearest_mm = np.linalg.norm(centres_mm[:, None] - centres_mm[inside], axis=2).min(axis=1)
    expected_mm = np.where(nearest_mm <= 10, nearest_mm, np.inf)
    assert distance_mm(grid, inside, voxels, 10.0) == pytest.approx(expected_mm)


@pytest.mark.parametrize(
    ("goal", "control"),
    [
        (Goal("Cord", "V40Gy[%]", "<=", 50), Control.PRICE),
        (Goal("Cord", "V40Gy[cc]", "<=", 2), Control.LIMIT),
        (Goal("Bone", "V58Gy[cc]", "<=", 0.03), Control.LIMIT),
        (Goal("Bone", "V58Gy[%]", "<=", 0), Control.LIMIT),
        (Goal("PTV", "Max[%]", ">=", 111), None),
        (Goal("PTV", "D2%[Gy]", ">=", 66), None),
    ],
)
def test_only_a_goal_on_the_hot_end_is_a_ceiling_and_none_raises_it(goal, control):
    holds = asked_holds(replace(PROTOCOL, goals=(goal,)))
    assert next((hold.control for hold in holds if hold.goal == 0), None) is control


def test_a_limit_that_the_baseline_breaks_may_not_be_broken_much_further():
    asked = asked_holds(replace(PROTOCOL, goals=(Goal("Cord", "Max[Gy]", "<=", 45),)))
    values_gy = {(hold.region, hold.metric): hold.level_gy for hold in asked}
    holds = reached_holds(asked, values_gy | {("Cord", "Max[Gy]"): 46.0}, PROTOCOL)
    [limit] = [hold for hold in holds if hold.control is Control.LIMIT]
    assert [is_missed(limit, gy, PROTOCOL) for gy in (46.0, 46.3)] == [False, True]


def test_a_target_within_another_of_its_dose_keeps_its_voxels():
    case = make_pelvis(8.0)
    intent = apply_protocol(case, load_protocol("prostate"), {"PTV": 78, "CTV": 78})
    problem = build_aim_problem(case, intent)
    shares = {own: problem.own_share(r) for r, own in intent.structure_names.items() if "TV" in own}
    assert shares["CTV"] == pytest.approx(1)
    assert 0.2 < shares["PTV"] < 0.9


@pytest.mark.parametrize(("target", "is_beside_a_higher"), [("PTV70", False), ("PTV59.4", True)])
def test_a_hot_spot_is_pressed_only_where_it_can_lie(target, is_beside_a_higher):
    case = make_phantom(4.0)
    intent = apply_protocol(case, choose_protocol(case, shipped_protocols()))
    region = next(region for region, own in intent.structure_names.items() if own == target)
    problem = build_aim_problem(case, intent)
    before = problem.penalties()
    after = problem.reweighted({Control.HOT_SPOT.key(region): 4.0}).penalties()
    owner = [each.region for each in problem.objectives].index(region)
    own, is_pressed = problem.owners == owner, (after != before).any(axis=0)
    apart_mm = distance_mm(case.grid, case.structure("PTV70").most_voxels, problem.voxels, 50.0)
    assert not is_pressed[~own].any()
    assert (before - after)[3].max() == pytest.approx(0.04 * 70, abs=1e-4)
    if is_beside_a_higher:
        assert 0 < is_pressed.sum() < own.sum() / 2
        assert apart_mm[is_pressed].max() < 10
    else:
        assert is_pressed[own].all()
