"""What every search must do, and what sets each apart, on analytic functions."""

from itertools import combinations
from math import cos, pi, radians

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from optimizer.errors import InputError
from optimizer.model.constraints import Constraints, Sector, equispaced
from optimizer.model.direction import gantry_angles, separation_deg
from optimizer.model.plan import SearchStop
from optimizer.model.progress import CandidatesScanned, SearchAdvanced
from optimizer.model.settings import COPLANAR_SEARCHES
from optimizer.search.evaluator import Evaluator
from optimizer.search.robust import REPORTING_SHIFTS
from optimizer.search.strategies import run_search
from tests.support.analytic import AnalyticSolver, rugged

FREE = Constraints()
every_search = pytest.mark.parametrize("name", COPLANAR_SEARCHES)


def search(name, beam_count=3, constraints=FREE, solver=None, **options):
    solver, details = solver or AnalyticSolver(), []
    evaluator = Evaluator(solver, details.append, **options)
    evaluator.stop = run_search(name, evaluator, beam_count, constraints)
    return evaluator, solver, details


def held(evaluator):
    return gantry_angles(evaluator.best.beams)


def advances(details):
    return [detail for detail in details if isinstance(detail, SearchAdvanced)]


@every_search
def test_course_is_the_same_for_any_worker_count(name):
    def course(size):
        evaluator, _, details = search(name, solver=AnalyticSolver(size=size))
        steps = [(a.evaluations, a.best_gantry_deg, a.best_value) for a in advances(details)]
        return evaluator.best, steps, [d for d in details if not isinstance(d, SearchAdvanced)]

    assert course(1) == course(2) == course(5)


@every_search
def test_counts_each_distinct_beam_set_once(name):
    evaluator, solver, _ = search(name)
    assert evaluator.evaluations == len({request.beams for request in solver.requests})


@every_search
@pytest.mark.parametrize("beam_count", [1, 2, 4])
def test_holds_a_full_set_at_its_true_value_and_beats_equispaced(name, beam_count):
    evaluator, _, details = search(name, beam_count)
    best = evaluator.best
    assert len(set(best.beams)) == beam_count
    assert best.value == rugged(held(evaluator)) < rugged(equispaced(beam_count))
    assert evaluator.stop is SearchStop.COMPLETED
    fractions = [advance.fraction_done for advance in advances(details)]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert all(a.best_value == rugged(a.best_gantry_deg) for a in advances(details) if a.best_value)


@every_search
def test_never_uses_the_reporting_shifts(name):
    _, solver, _ = search(name, 2)
    assert {request.alignment.isocentre_shift for request in solver.requests} == {(0, 0, 0)}
    assert all(shift.isocentre_shift != (0, 0, 0) for shift in REPORTING_SHIFTS)


@every_search
@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    sectors=st.lists(st.tuples(st.integers(0, 359), st.integers(0, 150)), max_size=2),
    least_deg=st.sampled_from([0, 12.5, 40, 85]),
    fixed=st.sets(st.sampled_from([7.5, 100, 200]), max_size=2),
    grid_deg=st.sampled_from([4, 15, 90]),
    beam_count=st.integers(2, 4),
)
def test_every_proposal_honours_the_constraints(
    name, sectors, least_deg, fixed, grid_deg, beam_count
):
    forbidden = tuple(Sector(start, (start + width) % 360) for start, width in sectors)
    try:
        constraints = Constraints(forbidden, least_deg, tuple(fixed), grid_deg)
        constraints.check_room_for(beam_count)
    except InputError:
        assume(False)
    evaluator, solver, _ = search(name, beam_count, constraints, budget=60)
    assert len(evaluator.best.beams) == beam_count
    for beams in {gantry_angles(request.beams) for request in solver.requests}:
        assert fixed <= set(beams)
        assert all(angle % grid_deg == 0 for angle in set(beams) - fixed)
        assert all((a - start) % 360 > width for a in beams for start, width in sectors)
        assert all(separation_deg(a, b) >= max(least_deg, 0.1) for a, b in combinations(beams, 2))


@every_search
def test_cancel_ends_it_at_once_with_the_best_so_far(name):
    whole, solver = search(name)[1], AnalyticSolver()
    at = len(whole.requests) * 9 // 10
    evaluator, _, _ = search(name, solver=solver, is_cancelled=lambda: len(solver.requests) >= at)
    assert evaluator.stop is SearchStop.CANCELLED
    assert len(solver.requests) <= at + 1
    assert len(evaluator.best.beams) == 3
    assert evaluator.best.value == rugged(held(evaluator))


@every_search
def test_cancel_before_any_solve_holds_nothing(name):
    evaluator, solver, _ = search(name, is_cancelled=lambda: True)
    assert (evaluator.stop, evaluator.best, solver.requests) == (SearchStop.CANCELLED, None, [])


@every_search
def test_a_flat_or_perfect_objective_ends_too(name):
    evaluator, _, _ = search(name, 2, solver=AnalyticSolver(lambda beams: 0.0))
    assert evaluator.best.value == 0


def test_iterative_takes_1790_evaluations_and_adds_the_best_beam_each_time():
    evaluator, _, details = search("iterative", 5)
    chosen = []
    for _ in range(5):
        others = (angle for angle in range(360) if angle not in chosen)
        chosen.append(min(others, key=lambda angle: rugged([*chosen, angle])))
    assert evaluator.evaluations == 1790
    assert held(evaluator) == tuple(sorted(chosen))

    scans = [detail for detail in details if isinstance(detail, CandidatesScanned)]
    assert scans[-1].chosen_deg == tuple(chosen[:4])
    points = [(scan.chosen_deg, point) for scan in scans for point in scan.candidates]
    assert {point.is_upper_bound for _, point in points} == {True, False}
    for before, point in points:
        is_exact = point.fmo_value == pytest.approx(rugged([*before, point.gantry_deg]))
        assert point.is_upper_bound != is_exact


@pytest.mark.parametrize("name", ["multistart", "exchange"])
def test_finds_the_optimum_of_exhaustive_search(name):
    constraints = Constraints(grid_deg=15)
    best = min(map(rugged, combinations(constraints.candidates_deg, 3)))
    assert search(name, 3, constraints)[0].best.value == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("budget", [1, 2, 17, 100])
def test_exchange_keeps_to_its_budget_and_always_holds_a_plan(budget):
    evaluator, _, details = search("exchange", budget=budget)
    assert evaluator.stop is SearchStop.BUDGET
    assert budget / 3 <= evaluator.evaluations <= budget
    assert all(advance.best_gantry_deg for advance in advances(details))
    assert evaluator.best.value <= rugged(equispaced(3))


def test_exchange_holds_a_plan_however_short_its_time():
    evaluator, _, _ = search("exchange", time_limit_s=1e-9)
    assert (evaluator.stop, held(evaluator)) == (SearchStop.TIME_LIMIT, equispaced(3))


def test_exchange_averages_out_a_grid_effect_that_multistart_follows():
    def aliased(beams, alignment):
        """Around 300° the nominal alignment is favourable, and the mean over alignments is poor."""
        [angle] = beams
        grid_effect = (
            12 * cos(radians(angle - 300) / 2) ** 40 * cos(2 * pi * alignment.grid_offset[0])
        )
        return 100 - 3 * cos(radians(angle - 120)) - grid_effect

    def choice(name):
        return held(search(name, 1, solver=AnalyticSolver(aliased, with_alignment=True))[0])

    assert separation_deg(*choice("multistart"), 300) <= 1
    assert separation_deg(*choice("exchange"), 120) < 30
