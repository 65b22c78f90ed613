"""Each branch of the paper's Algorithm 1, with one beam, so that a hypercube is a quadrant."""

from math import comb

import pytest

from optimizer.model.constraints import Constraints
from optimizer.model.progress import HypercubesPolled, HypercubeStatus
from optimizer.search import multistart
from optimizer.search.evaluator import Evaluator
from tests.support.analytic import AnalyticSolver

ACTIVE, CONVERGED, LEFT, TAKEN_OVER = HypercubeStatus


def histories(values):
    """For each quadrant, (angle, step, status) after each iteration. Other angles are worth 100."""
    solver, details = AnalyticSolver(lambda beams: values.get(beams[0], 100)), []
    multistart.search(Evaluator(solver, details.append), 1, Constraints())
    courses = {quadrant: {} for quadrant in range(4)}
    for detail in details:
        for cube in detail.hypercubes if isinstance(detail, HypercubesPolled) else ():
            courses[cube.quadrants[0]][detail.iteration] = (
                *cube.gantry_deg,
                cube.step_deg,
                cube.status,
            )
    return courses, [request.beams[0].gantry_deg for request in solver.requests]


def test_there_are_20_hypercubes_for_three_beams_and_56_for_five():
    assert (len(multistart.hypercubes(3)), len(multistart.hypercubes(5))) == (20, 56)


@pytest.mark.parametrize("beam_count", range(1, 10))
def test_each_hypercube_has_a_start_of_its_own_on_whole_degrees(beam_count):
    cubes = multistart.hypercubes(beam_count)
    assert len(set(cubes)) == comb(beam_count + 3, 3)
    for cube in cubes:
        start = multistart.start_of(cube)
        assert multistart.hypercube_of(start) == cube
        assert len({int(angle) for angle in start if angle.is_integer()}) == beam_count


def test_a_hypercube_is_that_of_the_sorted_angles_mod_360():
    assert multistart.hypercube_of([370, -10, 90, 89]) == (0, 0, 1, 3)


def test_failure_halves_the_step_until_it_falls_below_one_degree():
    courses, _ = histories({})
    steps = [(45, step, ACTIVE) for step in (32, 16, 8, 4, 2, 1)]
    assert list(courses[0].values()) == [*steps, (45, 0.5, CONVERGED)]


def test_success_in_the_hypercube_moves_and_keeps_the_step():
    courses, _ = histories({13: 90})
    assert [courses[0][n] for n in (1, 2)] == [(13, 32, ACTIVE), (13, 16, ACTIVE)]


def test_the_first_success_wins_and_ends_the_poll():
    courses, asked = histories({77: 90, 13: 50})
    assert courses[0][1] == (77, 32, ACTIVE)
    assert 13 not in asked


def test_a_search_that_leaves_stops_and_takes_over_with_its_step():
    courses, _ = histories({77: 90, 109: 80})
    assert courses[0] == {0: (45, 32, ACTIVE), 1: (77, 32, ACTIVE), 2: (77, 32, LEFT)}
    assert [courses[1][n] for n in (1, 2, 3)] == [
        (135, 16, ACTIVE),
        (109, 32, TAKEN_OVER),
        (109, 16, ACTIVE),
    ]


def test_a_search_that_leaves_for_a_better_hypercube_just_stops():
    courses, _ = histories({77: 90, 109: 80, 135: 70})
    assert max(courses[0].items()) == (2, (77, 32, LEFT))
    assert courses[1][2] == (135, 8, ACTIVE)


def test_an_arrival_meets_what_the_hypercube_found_in_the_same_iteration():
    courses, _ = histories({77: 90, 109: 80, 151: 75})
    assert courses[1][2] == (151, 16, ACTIVE)


def test_a_take_over_wakes_a_hypercube_that_had_converged():
    slope = {angle: 100 - (angle - 45) for angle in (77, 85, 87, 88, 89, 90)}
    courses, _ = histories(slope)
    statuses = [status for _, _, status in courses[1].values()]
    assert statuses[-3:] == [CONVERGED, TAKEN_OVER, CONVERGED]
    assert max(courses[1].items())[1][0] == 90


def test_a_search_crosses_zero_degrees():
    courses, _ = histories({13: 90, 341: 80})
    assert courses[3][2] == (341, 32, TAKEN_OVER)
