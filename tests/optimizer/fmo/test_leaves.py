"""What the solver does for leaves: their rows, the price of MU, and the leakage."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.delivery.fluence import CELL_MM, as_fluence
from optimizer.dose.aperture import Aperture
from optimizer.fmo.leaf_rows import Leaves, has_half_rows, under_leaves
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem, less_background, penalty_terms
from optimizer.fmo.request import Request, Smoothing
from optimizer.fmo.solver import FluenceProblem
from optimizer.formats.machines import default_machine
from optimizer.model.collimator import Collimator
from optimizer.model.constraints import equispaced
from optimizer.model.delivery import SegmentLimits, Sequencing, Technique
from tests.support.phantom import small_phantom

BEAMS = equispaced(3)
SLIDING = Sequencing(Technique.SLIDING_WINDOW, 35, SegmentLimits())


def planner_for(**collimator):
    case, intent = small_phantom()
    machine = default_machine()
    machine = replace(machine, collimator=replace(machine.collimator, **collimator))
    problem = replace(build_problem(case, intent), sequencing=SLIDING)
    return Planner(case, problem, machine, 5.0), problem, machine


def rises(weights):
    return np.maximum(np.diff(weights, axis=1, prepend=0), 0).sum(axis=1)


@pytest.fixture(scope="module")
def operator():
    return planner_for()[0].fluence_problem(BEAMS).operators[0]


def roughness(operator, smoothing, first_field):
    rows = np.arange(len(operator.transmission))
    no_penalty = np.zeros((3, operator.cells.size), dtype=np.float32)
    return FluenceProblem([operator], no_penalty, None, smoothing, [Leaves(rows, first_field)])


def test_the_price_is_that_of_each_fields_worst_row(operator):
    weights = np.zeros_like(operator.transmission)
    weights[2, 1:7] = 3, 9, 4, 4, 8, 2  # It rises by 3 + 6 + 4.
    weights[5, 1:3] = 2
    whole = roughness(operator, Smoothing(2.0, 1e-4, 0.0), np.ones(8))
    assert whole.value_and_gradient([weights])[0] == pytest.approx(2 * 13, rel=1e-3)
    split = roughness(operator, Smoothing(2.0, 1e-4, 0.0), np.array([1, 1, 1, 1, 0, 0, 0, 0.0]))
    assert split.value_and_gradient([weights])[0] == pytest.approx(2 * (9 + 8), rel=1e-3)


def test_the_roughness_has_the_gradient_of_finite_differences(operator):
    random = np.random.default_rng(3)
    problem = roughness(operator, Smoothing(1.0, 1.5, 0.01), np.linspace(1, 0, 8))
    weights, way = random.uniform(0, 10, (2, *operator.transmission.shape)).astype(np.float32)
    way -= 5
    ahead, behind = (problem.value_and_gradient([weights + h * way])[0] for h in (0.01, -0.01))
    slope = np.sum(problem.value_and_gradient([weights])[1][0] * way)
    assert (ahead - behind) / 0.02 == pytest.approx(slope, rel=0.01)


def test_numpy_and_the_kernel_agree_on_penalties_with_ceilings_and_a_background(operator):
    random = np.random.default_rng(4)
    penalties = random.uniform(0, 1, (7, operator.cells.size)).astype(np.float32)
    weights, background = random.uniform(0, 1, (2, *operator.transmission.shape)).astype(np.float32)
    plain = FluenceProblem([operator], penalties)
    lowered = FluenceProblem([operator], less_background(penalties, plain.dose([background])))
    expected = penalty_terms(penalties, plain.dose([weights + background]))[0]
    assert lowered.value_and_gradient([weights])[0] == pytest.approx(expected, rel=1e-4)


def test_rows_under_one_wide_leaf_open_together():
    # The rows are centred at 97.5, 102.5, 107.5 and 112.5 mm; leaves past 100 mm are 10 mm wide.
    aperture, leaves = under_leaves(Aperture(5.0, 19.5, 0, np.eye(4, dtype=bool)), Collimator())
    assert aperture.first_row == 19.5
    assert leaves.pairs.tolist() == [49, 50, 50, 51, 51]
    opened = [np.flatnonzero(row).tolist() for row in aperture.is_open]
    assert opened == [[0], [1, 2], [1, 2], [3], [3]]


def test_a_leaf_on_the_axis_needs_no_half_rows():
    assert has_half_rows(Collimator())
    assert not has_half_rows(Collimator(leaf_boundaries_mm=(-15.0, -5.0, 5.0, 15.0)))


def test_the_solver_keeps_rows_under_one_leaf_equal():
    planner, *_ = planner_for(leaf_boundaries_mm=tuple(np.arange(-200.0, 201, 10)))
    for fluence in planner.solve(Request(BEAMS)).fluences:
        assert (fluence.first_row - 0.5) % 2 == 0
        assert np.array_equal(fluence.weights[::2], fluence.weights[1::2])
        assert not np.array_equal(fluence.weights[1:-1:2], fluence.weights[2::2])


def test_smoothing_saves_monitor_units():
    planner, *_ = planner_for()
    smooth, ideal = (
        sum(rises(each.weights).max() for each in planner.solve(request).fluences)
        for request in (Request(BEAMS), Request(BEAMS, is_ideal=True))
    )
    assert smooth < 0.7 * ideal


def test_the_target_keeps_its_dose_however_much_the_leaves_leak():
    case, intent = small_phantom()
    target = case.structure(intent.structure_names[intent.protocol.targets[0].name])
    means_gy = []
    for transmission_pct in (0.0, 5.0):
        planner, problem, machine = planner_for(transmission_pct=transmission_pct)
        solution = planner.deliver(Request(BEAMS))
        dose_gy = np.zeros(case.hu.size)
        for angle in BEAMS:
            fields = [field for field in solution.fields if field.gantry_deg == angle]
            dose_gy[case.body.voxels] += planner.body_dose_gy(
                as_fluence(fields, machine, 35, CELL_MM)
            )
        assert solution.value == pytest.approx(problem.value(dose_gy), rel=0.05)
        means_gy.append((dose_gy[target.voxels].mean(), dose_gy[case.body.voxels].mean()))
    (tight_gy, tight_body_gy), (leaky_gy, leaky_body_gy) = means_gy
    assert leaky_gy == pytest.approx(tight_gy, abs=0.3)
    assert leaky_body_gy > tight_body_gy
