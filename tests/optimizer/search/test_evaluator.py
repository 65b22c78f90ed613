from optimizer.fmo.request import Alignment
from optimizer.search.evaluator import Evaluator, Trial
from tests.support.analytic import AnalyticSolver


def by_angle(size=1):
    solver = AnalyticSolver(lambda beams: beams[0], size)
    return Evaluator(solver), solver


def test_an_optimum_is_solved_once():
    evaluator, solver = by_angle()
    first = evaluator.evaluate([Trial((50.0,))])
    assert evaluator.evaluate([Trial((50.0,), cut_off=10)]) == first
    assert len(solver.requests) == 1


def test_a_value_cut_short_is_never_reused_against_a_weaker_incumbent():
    evaluator, solver = by_angle()
    [cut] = evaluator.evaluate([Trial((50.0,), cut_off=40)])
    assert cut.is_upper_bound
    assert evaluator.evaluate([Trial((50.0,), cut_off=30)]) == [cut]
    assert len(solver.requests) == 1
    [whole] = evaluator.evaluate([Trial((50.0,), cut_off=50.2)])
    assert (whole.value, whole.is_upper_bound, evaluator.evaluations) == (50, False, 1)


def test_another_alignment_is_another_solve_but_the_same_evaluation():
    evaluator, solver = by_angle()
    evaluator.evaluate([Trial((50.0,))])
    evaluator.evaluate([Trial((50.0,), alignment=Alignment(grid_offset=(0.5, 0.5)))])
    assert (len(solver.requests), evaluator.evaluations) == (2, 1)


def test_a_trial_starts_from_its_parent():
    evaluator, solver = by_angle()
    evaluator.evaluate([Trial((50.0,))])
    evaluator.evaluate([Trial((60.0,), parent=(50.0,))])
    assert [[f.gantry_deg for f in request.start] for request in solver.requests] == [[], [50.0]]


def test_what_idle_workers_solved_past_the_first_success_is_unseen():
    evaluator, solver = by_angle(size=4)
    poll = [Trial((angle,), cut_off=45) for angle in (50.0, 40.0, 30.0, 20.0)]
    [success, nothing] = evaluator.first_successes([poll, []])
    assert (success.beams, nothing, evaluator.evaluations) == ((40.0,), None, 2)
    assert len(solver.requests) == 4
