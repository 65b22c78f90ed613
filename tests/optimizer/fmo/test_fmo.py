from dataclasses import replace

import numpy as np
import pytest

from benchmarks import explicit
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import Alignment, Effort, Request
from optimizer.formats.machines import default_machine
from optimizer.formats.phantom import make_phantom
from optimizer.model.constraints import equispaced
from optimizer.model.plan import SolverStop
from tests.support.phantom import small_phantom

BEAMS = equispaced(3)


def planner_for(objectives=None, **options):
    case, intent = small_phantom()
    problem = build_problem(case, intent)
    problem = problem.reweighted(objectives(problem.objectives)) if objectives else problem
    return Planner(case, problem, default_machine(), 10.0, **options)


@pytest.fixture(scope="module")
def planner():
    return planner_for()


def test_a_voxel_belongs_to_the_structure_of_first_priority():
    case, intent = small_phantom()
    problem = build_problem(case, intent, sampled=False)
    owners = np.full(case.hu.size, -1)
    for index, objective in sorted(enumerate(problem.objectives), key=lambda o: -o[1].priority):
        owners[case.structure(intent.structure_names[objective.region]).voxels] = index
    assert sorted(problem.voxels) == list(case.body.voxels)
    assert np.array_equal(problem.owners, owners[problem.voxels])


def test_weights_are_divided_by_volume():
    case, intent = small_phantom()
    problem = build_problem(case, intent)
    only_cord = tuple(
        replace(
            each, under_weight=0, over_weight=3 * (each.region == "SpinalCord"), threshold_gy=40
        )
        for each in problem.objectives
    )
    assert problem.reweighted(only_cord).value(np.full(case.grid.shape, 42.0)) == pytest.approx(
        3 * 2**2
    )


def test_only_the_body_is_sampled_and_its_sample_stands_for_all_of_it():
    case, intent = make_phantom(3.0), small_phantom()[1]
    sampled, whole = (build_problem(case, intent, sampled=flag) for flag in (True, False))
    counts, all_counts = np.bincount(sampled.owners), np.bincount(whole.owners)
    body = [each.region for each in sampled.objectives].index("Body")
    assert np.array_equal(np.delete(counts, body), np.delete(all_counts, body))
    assert counts[body] < all_counts[body] / 3
    assert sampled.shares.sum() == pytest.approx(whole.shares.sum(), abs=0.02)


def test_gradient_matches_finite_differences(planner):
    problem, random = planner.fluence_problem(BEAMS), np.random.default_rng(1)
    weights = [w * random.uniform(0.5, 1.5, w.shape) for w in problem.cold_start()]
    _, gradient = problem.value_and_gradient(weights)
    for _ in range(5):
        step = [0.05 * random.uniform(-0.5, 1, w.shape) for w in weights]
        ahead, behind = (
            problem.value_and_gradient([w + sign * s for w, s in zip(weights, step, strict=True)])[
                0
            ]
            for sign in (1, -1)
        )
        slope = sum(np.vdot(g, s) for g, s in zip(gradient, step, strict=True))
        assert (ahead - behind) / 2 == pytest.approx(slope, rel=5e-3)


@pytest.mark.parametrize(
    ("beams", "serial_factor"), [((100.0,), 1), (BEAMS, 1), ((0.0, 1.0, 180.0, 270.0), 100)]
)
def test_optimum_is_scipys_on_the_explicit_matrix(beams, serial_factor):
    def stiffened(objectives):
        serial = ("SpinalCord", "Brainstem")
        return tuple(
            replace(each, over_weight=each.over_weight * serial_factor)
            if each.region in serial
            else each
            for each in objectives
        )

    problem = planner_for(stiffened).fluence_problem(beams)
    optimum = problem.solve()
    reference = explicit.solve(explicit.dose_matrix(problem), problem.penalties)
    assert optimum.stop is SolverStop.CONVERGED
    assert optimum.values[-1] == pytest.approx(reference.fun, rel=1e-3)
    assert problem.value_and_gradient(optimum.weights)[0] == pytest.approx(
        optimum.values[-1], rel=1e-5
    )
    assert min(weights.min() for weights in optimum.weights) >= 0


@pytest.mark.parametrize("moved", [(2.0, 120.0, 240.0), (120.0, 180.0, 240.0)])
def test_a_near_or_opposed_beam_is_a_warm_start_to_the_same_optimum(planner, moved):
    start, briefly = planner.solve(Request(BEAMS)).fluences, Effort(0, 3)
    cold, warm = (planner.solve(Request(moved, each)) for each in ((), start))
    assert warm.value == pytest.approx(cold.value, rel=1e-3)
    without = planner.solve(Request(moved, start[1:], briefly))
    assert planner.solve(Request(moved, start, briefly)).value < without.value / 1.5


def test_each_stop_has_its_reason(planner):
    whole = planner.solve(Request(BEAMS))
    cut_off = planner.solve(Request(BEAMS, cut_off=whole.value / 2))
    narrow = planner.solve(Request(BEAMS, cut_off=whole.value * 1.002))
    limited = planner.solve(Request(BEAMS, effort=Effort(0, 20)))
    assert (cut_off.stop, narrow.stop, limited.stop) == (
        SolverStop.CUT_OFF,
        SolverStop.CONVERGED,
        SolverStop.ITERATION_LIMIT,
    )
    assert cut_off.iterations < whole.iterations / 2
    assert cut_off.value > whole.value
    assert abs(limited.estimate - whole.value) < limited.value - whole.value


def test_an_objective_that_can_be_met_in_full_converges():
    def coverage_alone(objectives):
        return tuple(replace(each, over_weight=0) for each in objectives)

    solution = planner_for(coverage_alone).solve(Request(BEAMS))
    assert solution.stop is SolverStop.CONVERGED
    assert solution.value < 1e-4


def test_a_grid_offset_is_like_a_shift_of_the_isocentre_and_repeats_with_each_beamlet():
    # Without the airway, as the isocentre also moves the rays that electrons are followed on.
    case, intent = small_phantom()
    case = replace(case, hu=case.hu.clip(min=0))
    planner = Planner(case, build_problem(case, intent), default_machine(), 10.0)

    def value(**alignment):
        return planner.solve(Request(BEAMS, alignment=Alignment(**alignment))).value

    # The source moves with the isocentre, so the shift is a short one.
    nominal, shifted = value(), value(isocentre_shift=(0, 0, 0.25))
    assert abs(value(grid_offset=(0, 0.25)) - shifted) < abs(nominal - shifted) / 3
    assert value(grid_offset=(1, -1)) == pytest.approx(nominal, rel=2e-3)
    assert value(grid_offset=(0.5, 0)) != pytest.approx(nominal, rel=1e-2)


def test_a_cache_too_small_for_one_plan_changes_nothing(planner):
    cramped = planner_for(cache_bytes=1)
    assert cramped.solve(Request(BEAMS)).value == planner.solve(Request(BEAMS)).value
    assert len(cramped._set_ups) == len(cramped._views) == 1
