"""Step and shoot, with the leaves optimized for the dose."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from optimizer.delivery.fluence import CELL_MM, as_fluence
from optimizer.delivery.sequencers import sequence
from optimizer.errors import InputError
from optimizer.fmo.aim_problem import build_aim_problem
from optimizer.fmo.descent import Descent
from optimizer.fmo.fitting import Fitting
from optimizer.fmo.holds import asked_holds, reached_holds
from optimizer.fmo.leaf_ends import LeafEnds
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import Request
from optimizer.fmo.solver import FluenceProblem
from optimizer.formats.machines import default_machine
from optimizer.model.collimator import Collimator
from optimizer.model.constraints import equispaced
from optimizer.model.delivery import SegmentLimits, Sequencing, Technique
from tests.support.leaves import check_deliverable, check_segments
from tests.support.phantom import small_phantom

BEAMS = equispaced(3)
STEPPING, LIMITS = Technique.STEP_AND_SHOOT, SegmentLimits(8, 4.0, 400.0)


def planner_for(limits=LIMITS, beamlet_mm=5.0, **collimator):
    case, intent = small_phantom()
    machine = replace(default_machine(), collimator=Collimator(**collimator))
    problem = replace(build_problem(case, intent), sequencing=Sequencing(STEPPING, 35, limits))
    return Planner(case, problem, machine, beamlet_mm), problem, machine


def value_of(fields, planner, problem, machine):
    """From the stored control points alone."""
    case, _ = small_phantom()
    dose_gy = np.zeros(case.hu.size)
    for gantry_deg in BEAMS:
        own = [field for field in fields if field.gantry_deg == gantry_deg]
        dose_gy[case.body.voxels] += planner.body_dose_gy(as_fluence(own, machine, 35, CELL_MM))
    return problem.value(dose_gy)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beamlet_mm": 7.5, "jaw_speed_mm_s": 0, "carriage_reach_mm": 80},
        {"interdigitates": False, "least_gap_mm": 2},
    ],
)
def test_optimized_leaves_keep_every_limit_and_beat_those_that_were_cut(options):
    planner, problem, machine = planner_for(**options)
    solution = planner.deliver(Request(BEAMS))
    assert sum(field.control_points for field in solution.fields) <= 2 * 8 * len(BEAMS)
    for field in solution.fields:
        check_deliverable(field, machine)
        check_segments(field, machine.collimator, LIMITS)
    value = value_of(solution.fields, planner, problem, machine)
    assert solution.value == pytest.approx(value, rel=0.1)
    cut = [f for each in solution.fluences for f in sequence(STEPPING, each, machine, 35, LIMITS)]
    assert value < 0.9 * value_of(cut, planner, problem, machine)


def test_the_gradient_is_that_of_finite_differences():
    planner, problem, machine = planner_for()
    beams, _ = planner._begin(Request(BEAMS))
    ends = LeafEnds(beams, planner.deliver(Request(BEAMS)).segments, machine.collimator, 0.3)
    fluence_problem = FluenceProblem([beam.operator for beam in beams], problem.penalties())
    function = partial(ends.value_and_gradient, fluence_problem, 0.5)
    gradient, random = function(ends.start)[1], np.random.default_rng(0)
    is_mu = np.arange(gradient.size) < 8 * len(BEAMS)
    for part in (is_mu, ~is_mu):
        step = 0.05 * random.random(gradient.size) * np.sign(gradient) * part
        change = function(ends.start + step)[0] - function(ends.start - step)[0]
        assert change == pytest.approx(2 * gradient @ step, rel=0.01)


def test_a_solve_goes_on_from_the_segments_that_it_is_given():
    planner, _, _ = planner_for()
    first = planner.deliver(Request(BEAMS))
    second = planner.deliver(Request(BEAMS, first.fluences, segments=first.segments))
    assert [own.wanted for own in second.segments] == [own.wanted for own in first.segments]
    assert second.value <= 1.01 * first.value


def test_limits_that_allow_no_segment_get_a_plain_error():
    planner, _, _ = planner_for(SegmentLimits(8, 50.0, 10_000.0))
    with pytest.raises(InputError, match="a segment of 50 MU and 10000 mm²"):
        planner.deliver(Request(equispaced(12)))


def test_other_angles_reach_the_first_beams_coverage():
    case, intent = small_phantom()
    sequencing = Sequencing(STEPPING, 35, SegmentLimits())
    problem = replace(build_aim_problem(case, intent), sequencing=sequencing)
    planner = Planner(case, problem, default_machine(), 10.0)
    asked = asked_holds(intent.protocol)
    _, first = planner.fit(Request(equispaced(5)), Fitting(asked, {}, None))
    holds = reached_holds(asked, first.values_gy, intent.protocol)
    fitting = Fitting(holds, first.multipliers, first.fall_off)
    _, other = planner.fit(Request((20.0, 95.0, 170.0, 230.0, 300.0)), fitting)
    for target in ("PTV70", "PTV59.4"):
        for metric, near_gy in (("D95%[Gy]", 0.2), ("D99%[Gy]", 0.5)):
            key = target, metric
            assert other.values_gy[key] == pytest.approx(first.values_gy[key], abs=near_gy)


def test_the_descent_finds_a_bounded_least_squares_solution():
    random = np.random.default_rng(0)
    matrix, wanted = random.normal(size=(40, 20)), random.normal(size=40)

    def function(x):
        return np.sum((matrix @ x - wanted) ** 2), 2 * (matrix @ x - wanted) @ matrix

    descent = Descent(np.zeros(20), np.full(20, -0.1), np.full(20, 0.2), np.ones(20))
    for _ in range(8):
        descent.go_on(function, 10)
    assert descent.vector == pytest.approx(lsq_linear(matrix, wanted, (-0.1, 0.2)).x, abs=1e-3)
