"""The non-coplanar search, on an analytic function whose best directions are known."""

from concurrent.futures import Future
from dataclasses import replace
from itertools import combinations
from math import exp, inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.model.constraints import Constraints, Sector
from optimizer.model.direction import Direction, couch_angles, direction_set
from optimizer.model.objection import Reason
from optimizer.model.plan import SearchStop
from optimizer.model.progress import DirectionsMapped
from optimizer.search import journal
from optimizer.search.evaluator import Evaluator
from optimizer.search.noncoplanar import CouchSearch
from optimizer.search.sphere import Sphere
from tests.support.analytic import AnalyticSolver

START = direction_set([0, 120, 240])
WELLS = {Direction(65, 300): 9, Direction(300, 40): 8, Direction(130, 70): 7}
FREE = Constraints()


class Wells(AnalyticSolver):
    """Each well gives its depth once, to the beam nearest to it."""

    def __init__(self, wells=WELLS, size=1):
        super().__init__(self.value, size)
        self.wells = wells
        self.pricings = 0

    def value(self, beams):
        def taken(well):
            return max((exp(-((well.angle_deg(beam) / 25) ** 2)) for beam in beams), default=0)

        return 100 - sum(depth * taken(well) for well, depth in self.wells.items())

    def price(self, pricing):
        self.pricings += 1
        plans = [[fluence.direction for fluence in plan] for plan in pricing.plans]
        future = Future()
        future.set_result(
            [
                [self.value(plan) - self.value([*plan, beam]) for plan in plans]
                for beam in pricing.candidates
            ]
        )
        return future

    def _seen(self, beams):
        return beams


def searched(solver, constraints=FREE, positions=3, refusal=lambda _: None, start=START, **more):
    details = []
    evaluator = Evaluator(solver, details.append, **more)
    search = CouchSearch(evaluator, Sphere(constraints, positions, refusal), start)
    search.run()
    return search, evaluator, details


def test_it_finds_wells_that_lie_off_its_grid_and_maps_them():
    search, evaluator, details = searched(Wells())
    assert evaluator.best.beams == search.result == direction_set(WELLS)
    maps = [detail.map for detail in details if isinstance(detail, DirectionsMapped)]
    assert (maps[0].chosen, maps[-1]) == (START, search.map)
    assert len(search.map.directions) > 300
    best = max(maps[1].directions, key=lambda each: each.promise)
    assert Direction(best.gantry_deg, best.couch_deg).angle_deg(Direction(65, 300)) <= 5


def test_a_new_beam_that_gains_slowly_at_first_is_not_given_up():
    class SlowToStart(Wells):
        """As the real solver is, from the optimum of all the other beams."""

        def submit(self, request):
            is_doomed = request.cut_off < inf and len(request.start) < len(request.beams)
            return super().submit(replace(request, cut_off=0) if is_doomed else request)

        def _solve(self, request, delay_s):
            solution = super()._solve(request, delay_s)
            return solution if request.cut_off else replace(solution, value=110, estimate=105)

    assert searched(SlowToStart())[0].result == direction_set(WELLS)


def test_the_one_turn_that_is_allowed_goes_to_the_deepest_well():
    assert Direction(65, 300) in searched(Wells(), positions=2)[0].result


@pytest.mark.parametrize("wells", [{Direction(65, 300): 0.2}, {Direction(60): 9}])
def test_a_slight_gain_or_one_in_the_plane_leaves_the_start(wells):
    search, evaluator, _ = searched(Wells(wells))
    assert search.result == evaluator.best.beams == START


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    sector=st.sampled_from([Sector(50, 80), Sector(280, 340)]),
    least_deg=st.sampled_from([0, 70]),
    fixed=st.sampled_from([(), (120,)]),
    grid_deg=st.sampled_from([1, 8, 30]),
    positions=st.integers(1, 3),
)
def test_no_trial_breaks_a_limit(sector, least_deg, fixed, grid_deg, positions):
    def refusal(beam):
        return Reason.CUT if 30 <= beam.couch_deg <= 45 else None

    solver = Wells()
    search, *_ = searched(
        solver, Constraints((sector,), least_deg, fixed, grid_deg), positions, refusal
    )
    for beams in {request.beams for request in solver.requests}:
        assert set(direction_set(fixed)) <= set(beams)
        assert len(set(couch_angles(beams))) <= positions
        assert not any(
            b.gantry_deg in sector or b.gantry_deg % grid_deg or refusal(b) for b in beams
        )
        assert all(a.angle_deg(b) > max(least_deg - 1e-3, 0) for a, b in combinations(beams, 2))
    for each in search.map.directions:
        assert (each.reason, each.is_forbidden) == (refusal(each), each.gantry_deg in sector)
        assert (each.promise is None) == bool(each.reason or each.is_forbidden)


def test_a_lone_beam_is_moved_too():
    assert searched(Wells(), start=START[:1])[0].result == (Direction(65, 300),)


def test_it_resumes_to_the_same_result_on_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(journal, "PAGE_INTERVAL_S", 0)
    pages, rest = [], []
    whole, *_ = searched(Wells(), journal=journal.Journal((), pages.append))
    half = journal.Journal(pages[: len(pages) // 2], rest.append)
    assert searched(Wells(size=3), journal=half)[0].map == whole.map
    assert len(rest) == len(pages) - len(pages) // 2
    idle = Wells()
    assert searched(idle, journal=journal.Journal(pages))[0].map == whole.map
    assert (idle.requests, idle.pricings) == ([], 0)


def test_cancel_keeps_the_best_so_far():
    solver = Wells()
    search, evaluator, _ = searched(solver, is_cancelled=lambda: len(solver.requests) > 25)
    assert search.stop is SearchStop.CANCELLED
    assert solver.value(evaluator.best.beams) < solver.value(START) - 5


@pytest.mark.parametrize("budget", [1, 5, 14])
def test_it_keeps_to_a_budget_and_always_holds_a_plan(budget):
    search, evaluator, _ = searched(Wells(), budget=budget)
    assert search.stop is SearchStop.BUDGET
    assert evaluator.evaluations <= budget
    assert evaluator.best.beams == search.result
