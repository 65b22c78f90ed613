"""DVHs of contours, doses on grids of their own, and what follows for goals and indices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.analysis.assess import assess, goal_spot_mm
from optimizer.analysis.sampling import sample_contours
from optimizer.analysis.tables import dose_tables
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.dose import DoseGrid
from optimizer.model.protocol import Goal, Intent, Objective, Protocol, Region, Role
from tests.support.shapes import box, circle, prism
from tests.support.values import ROW_VOXELS, row_case

GRID = Grid.centred((20, 20, 20), (4.0, 4.0, 4.0))


def dose_of(function, grid=GRID):
    x, y, z = grid.axes_mm
    return DoseGrid.on(grid, function(*np.broadcast_arrays(x, y[:, None], z[:, None, None])) + 0.0)


def case_of(**contours):
    structures = tuple(Structure.from_contours(name, c, GRID) for name, c in contours.items())
    body = Structure.from_mask(BODY, np.ones(GRID.shape, dtype=bool))
    return Case("boxes", GRID, np.zeros(GRID.shape, dtype=np.int16), body, structures)


def intent_of(*goals, **targets_gy):
    regions = [Region(name, Role.TARGET, gy) for name, gy in targets_gy.items()]
    regions += [Region(name, Role.PARALLEL) for name in {g.region for g in goals} - set(targets_gy)]
    objectives = tuple(Objective(name, gy, 1, 1, 1) for name, gy in targets_gy.items())
    protocol = Protocol("p", "P", tuple(regions), objectives, goals)
    return Intent(protocol, {region.name: region.name for region in regions})


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("side_mm", [0.5, 10, 36])
def test_a_cube_in_a_gradient_has_a_straight_dvh(axis, side_mm):
    samples = sample_contours(box([1] * 3, [1 + side_mm] * 3), dose_of(lambda *xyz: 49 + xyz[axis]))
    shares = {"Min[Gy]": 0, "D95%[Gy]": 0.05, "Mean[Gy]": 0.5, "D2%[Gy]": 0.98, "Max[Gy]": 1}
    for metric, share in shares.items():
        assert samples.value(metric) == pytest.approx(50 + share * side_mm, abs=side_mm / 300)
    assert samples.value(f"V{50 + side_mm / 4}Gy[%]") == pytest.approx(75, abs=0.3)
    assert samples.value("V1Gy[%]") == 100
    assert samples.value("V1Gy[cc]") == pytest.approx(side_mm**3 / 1000)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.floats(0.01, 30), st.integers(0, 1000))
def test_dx_never_rises_with_x_however_small_the_structure(radius_mm, seed):
    dose = DoseGrid.on(GRID, np.random.default_rng(seed).uniform(0, 70, GRID.shape))
    samples = sample_contours(
        prism([circle(radius_mm)], np.arange(3) * (0.1 + radius_mm / 3)), dose
    )
    for unit in "%", "cc":
        values = [samples.value(f"D{x}{unit}[Gy]") for x in (0, 0.001, 0.03, 1, 50, 99.9, 100)]
        assert values == sorted(values, reverse=True)
        assert (values[0], values[-1]) == (samples.value("Max[Gy]"), samples.value("Min[Gy]"))


def test_a_small_hot_spot_in_a_whole_body_is_resolved():
    grid = Grid((41, 41, 41), (1.0, 1.0, 1.0), (-20, -20, -20))
    cone = dose_of(lambda x, y, z: np.maximum(80 - 4 * np.sqrt(x**2 + y**2 + z**2), 0), grid)
    samples = sample_contours(prism([circle(150)], np.arange(-200, 200, 10)), cone)
    assert samples.value("Max[Gy]") == 80
    for volume_cc in 0.03, 2:
        radius_mm = (750 * volume_cc / np.pi) ** (1 / 3)
        assert samples.value(f"D{volume_cc}cc[Gy]") == pytest.approx(80 - 4 * radius_mm, abs=0.5)


def test_the_vacuum_beside_the_skin_lowers_no_dose():
    case = case_of(T=box((0, 0, 0), (12, 12, 12)))
    case = replace(case, body=Structure(BODY, case.structure("T").voxels))
    (target, _) = assess(case, intent_of(T=70), 70.0 * case.body.mask(GRID)).structures
    assert (target.metrics["D95%[Gy]"], target.uncovered_pct) == (70, 0)


@pytest.mark.parametrize(
    ("goal", "outcome", "margin"),
    [
        (Goal("T", "Mean[Gy]", "<=", 56, 57), "pass", 1),
        (Goal("T", "Mean[Gy]", "<=", 54, 56), "tolerated", -1),
        (Goal("T", "Mean[Gy]", "<=", 53, 54), "fail", -2),
        (Goal("T", "V52Gy[%]", ">=", 90, 75), "tolerated", -10),
        (Goal("T", "V52Gy[%]", ">=", 90), "fail", -10),
    ],
)
def test_outcome_margin_and_spot(goal, outcome, margin):
    case, dose = case_of(T=box((0, 0, 0), (10, 10, 10))), dose_of(lambda x, y, z: 50 + x)
    (result,) = assess(case, intent_of(goal, T=50), dose).goals
    assert (result.outcome, result.passed) == (outcome, outcome == "pass")
    assert result.margin == pytest.approx(margin, abs=0.1)
    spot_mm = goal_spot_mm(case, intent_of(goal, T=50), dose, result)
    assert spot_mm[0] == pytest.approx(10 if goal.relation == "<=" else 0, abs=0.01)


@pytest.mark.parametrize("is_mask", [False, True])
@pytest.mark.parametrize(
    ("metric", "relation", "limit", "outcome"),
    [
        ("Max[Gy]", "<=", 45, "unknown"),
        ("Mean[Gy]", "<=", 26, "unknown"),
        ("V20Gy[%]", "<=", 20, "unknown"),
        ("V20Gy[%]", "<=", 30, "pass"),
        ("Max[Gy]", "<=", 5, "fail"),
        ("D95%[Gy]", ">=", 9, "unknown"),
        ("D50%[Gy]", ">=", 9, "pass"),
    ],
)
def test_no_goal_is_settled_by_a_dose_that_is_not_known(is_mask, metric, relation, limit, outcome):
    case = case_of(T=box((-12, 0, 0), (4, 8, 8)))
    if is_mask:
        case = replace(case, structures=(Structure("T", case.structure("T").voxels),))
    known = np.broadcast_to(GRID.axes_mm[0] < 0, GRID.shape)
    dose = DoseGrid.on(GRID, np.full(GRID.shape, 10.0), known)
    assessment = assess(case, intent_of(Goal("T", metric, relation, limit), T=10), dose)
    (result,), target = assessment.goals, assessment.structures[0]
    assert (result.outcome, result.passed) == (outcome, outcome == "pass")
    assert "not known in 25.0 % of T" in result.explanation
    assert (target.volume_cc, target.uncovered_pct) == pytest.approx((1.024, 25), rel=1e-3)
    assert target.conformity_index is target.homogeneity_index is None
    assert {row.texts for row in dose_tables([assessment], ("Clinic",))[0].rows} == {("–",)}


def test_a_structure_off_the_dose_has_no_spot():
    goal, far = Goal("T", "Max[Gy]", "<=", 45), replace(GRID, origin_mm=(500, 0, 0))
    arguments = case_of(T=box((0, 0, 0), (8, 8, 8))), intent_of(goal, T=50)
    dose = DoseGrid.on(far, np.ones(GRID.shape))
    assert goal_spot_mm(*arguments, dose, goal) is None
    assert [each.uncovered_pct for each in assess(*arguments, dose).structures] == [100, 100]


def test_indices_of_a_cube_inside_a_slab_of_dose():
    # 57 Gy is reached from x = 2 mm to the grid's end at 40 mm.
    case, dose = case_of(T=box((0, 0, 0), (20, 20, 20))), dose_of(lambda x, y, z: 55 + x)
    assessment = assess(case, intent_of(T=60), dose)
    target = assessment.structures[0]
    assert target.conformity_index == pytest.approx(0.9 * 7200 / (38 * 80 * 80), rel=0.01)
    assert target.homogeneity_index == pytest.approx(0.96 * 20 / 65, rel=0.01)
    rows = dose_tables([assessment], ("Plan",))[0].rows[-2:]
    assert {row.label: row.texts for row in rows} == {
        "T conformity index": ("0.03",),
        "T homogeneity index": ("0.30",),
    }


def test_a_lower_dose_level_is_not_blamed_for_the_boosts_isodose():
    dose_gy = np.zeros(ROW_VOXELS)
    dose_gy[:100], dose_gy[:25] = 50, 70
    case = row_case({"Boost": range(20), "Wide": range(10, 100)})
    boost, wide, _ = assess(case, intent_of(Boost=70, Wide=50), dose_gy).structures
    assert (boost.conformity_index, wide.conformity_index) == pytest.approx((0.8, 1))


def test_an_overlap_of_contours_explains_a_failure():
    case = case_of(T=box((0, 0, 0), (20, 20, 20)), Gland=box((15, 0, 0), (25, 10, 10)))
    intent = intent_of(Goal("Gland", "Mean[Gy]", "<=", 26), T=70)
    (result,) = assess(case, intent, np.full(GRID.shape, 70.0)).goals
    assert result.explanation.startswith("50.0 % of Gland (0.50 cc) lies inside T")
