"""From case to plans, with real pool children."""

import multiprocessing
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from optimizer.comparison import Observer, compare
from optimizer.comparison.landscapes import beam_sensitivity, two_beam_surface
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import SEARCH, Request
from optimizer.formats.machines import default_machine
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.plan import RobustDecrease, SearchStop
from optimizer.model.progress import SearchAdvanced
from optimizer.model.settings import Settings
from tests.support.phantom import small_phantom

TWO_BEAMS = Settings(
    strategies=("equispaced", "iterative", "multistart", "exchange", "manual"),
    beam_count=2,
    manual_deg=(200, -30),
    beamlet_mm=10.0,
    constraints=Constraints(grid_deg=10),
)


class Recorder(Observer):
    def __init__(self):
        self.events, self.plan_doses = [], []

    def on_event(self, event):
        self.events.append(event)

    def on_plan(self, plan, plan_dose):
        self.plan_doses.append(plan_dose)

    @property
    def rounds(self):
        return sum(isinstance(event.detail, SearchAdvanced) for event in self.events)


@pytest.fixture(scope="module")
def finished():
    recorder = Recorder()
    return compare(*small_phantom(), TWO_BEAMS, workers=2, observer=recorder), recorder


def planner_at(intent, shift_mm=(0, 0, 0)):
    case = small_phantom()[0]
    isocentre_mm = tuple(np.add(build_problem(case, intent).isocentre_mm, shift_mm))
    return Planner(
        case, build_problem(case, intent, isocentre_mm=isocentre_mm), default_machine(), 10.0
    )


def test_one_worker_gives_the_same_plans_to_the_last_bit(finished):
    comparison, recorder = finished
    again = Recorder()
    alone = compare(*small_phantom(), TWO_BEAMS, workers=1, observer=again)
    assert alone.intent == comparison.intent
    for first, second in zip(alone.plans, comparison.plans, strict=True):
        assert replace(first, timing=second.timing) == second
    for first, second in zip(again.plan_doses, recorder.plan_doses, strict=True):
        assert np.array_equal(first.dose_gy, second.dose_gy)


def test_every_plan_is_scored_on_the_one_objective_by_its_own_dose(finished):
    comparison, recorder = finished
    problem = build_problem(small_phantom()[0], comparison.intent)
    assert [plan.strategy for plan in comparison.plans] == list(TWO_BEAMS.strategies)
    assert comparison.plans[-1].gantry_deg == (200, 330)
    for plan, plan_dose in zip(comparison.plans, recorder.plan_doses, strict=True):
        assert problem.value(plan_dose.dose_gy) == pytest.approx(plan.fmo_value, rel=1e-4)
        assert plan.equispaced_value == comparison.plans[0].fmo_value
    fractions = [event.fraction_done for event in recorder.events]
    assert fractions == sorted(fractions)
    assert 0.9 < fractions[-1] <= 1


def test_multistart_finds_the_two_beams_of_exhaustive_search(finished):
    comparison, _ = finished
    planner = planner_at(comparison.intent)
    pairs = combinations(TWO_BEAMS.constraints.candidates_deg, 2)
    best = min(pairs, key=lambda pair: planner.solve(Request(pair, effort=SEARCH)).value)
    found = comparison.plans[2]
    assert found.gantry_deg == best
    assert found.fmo_value == pytest.approx(planner.solve(Request(best)).value, rel=1e-4)


def test_robust_decrease_replans_both_sets_at_six_shifted_isocentres(finished):
    comparison, _ = finished
    plan, expected = comparison.plans[3], []
    for twelfths in [(1, -3, -5), (-5, 1, -3), (3, 5, -1), (-3, -5, 1), (5, -1, 3), (-1, 3, 5)]:
        planner = planner_at(comparison.intent, np.array(twelfths) / 12 * TWO_BEAMS.beamlet_mm)
        ours, theirs = (
            planner.solve(Request(beams)).value for beams in (plan.gantry_deg, (0.0, 180.0))
        )
        expected.append(100 * (1 - ours / theirs))
    assert plan.robust.shifts_pct == pytest.approx(expected, abs=0.1)
    assert comparison.plans[0].robust.mean_pct == 0


def test_a_mean_under_twice_its_standard_error_is_no_clear_gain():
    spread = (-3, -3, -3, 3, 3, 3)  # its standard error is 1.342
    assert RobustDecrease(tuple(2.7 + each for each in spread)).is_clear_gain
    assert not RobustDecrease(tuple(2.6 + each for each in spread)).is_clear_gain
    assert not RobustDecrease((0.0,) * 6).is_clear_gain


def test_cancel_keeps_the_best_so_far_and_makes_no_more_plans():
    class Canceller(Recorder):
        def is_cancelled(self):
            return self.rounds >= 2

    forbidden = Constraints(forbidden=(Sector(170, 190),))
    settings = Settings(("exchange", "multistart"), 2, beamlet_mm=10.0, constraints=forbidden)
    comparison = compare(*small_phantom(), settings, workers=2, observer=Canceller())
    [plan] = comparison.plans
    assert comparison.cancelled
    assert (plan.search_stop, plan.robust) == (SearchStop.CANCELLED, None)
    assert forbidden.violation(plan.gantry_deg) is None
    assert not multiprocessing.active_children()


def test_a_killed_child_is_an_error_and_no_hang():
    class Killer(Recorder):
        def is_cancelled(self):
            if self.rounds == 1:
                for child in multiprocessing.active_children()[:1]:
                    child.kill()
            return False

    with pytest.raises(BrokenProcessPool):
        compare(
            *small_phantom(), replace(TWO_BEAMS, tune_weights=False), workers=2, observer=Killer()
        )
    assert not multiprocessing.active_children()


def test_sensitivity_moves_one_beam_and_keeps_the_others():
    case, intent = small_phantom()
    first, second = beam_sensitivity(
        case, intent, TWO_BEAMS, (133, 0), workers=1, step_deg=90
    ).beams
    assert first.gantry_deg == (0, 2, 5, 90, 180, 270, 355, 358)
    assert second.gantry_deg == (90, 128, 131, 133, 135, 138, 180, 270)
    expected = [
        planner_at(intent).solve(Request((0.0, angle))).value for angle in second.gantry_deg
    ]
    assert second.fmo_values == pytest.approx(expected, rel=3e-3)


def test_two_beam_surface_has_single_beams_on_its_diagonal_and_a_search_on_it():
    case, intent = small_phantom()
    surface = two_beam_surface(case, intent, TWO_BEAMS, "multistart", workers=1, step_deg=120)
    planner, angles = planner_at(intent), (0.0, 120.0, 240.0)
    expected = [
        [planner.solve(Request(tuple(sorted({a, b})))).value for a in angles] for b in angles
    ]
    assert np.array(surface.fmo_values) == pytest.approx(np.array(expected), rel=3e-3)
    values = [point.fmo_value for point in surface.path]
    assert values == sorted(values, reverse=True)
    assert values[-1] < np.min(expected)


def test_the_library_needs_no_django_and_its_caller_no_numba():
    program = """
import importlib, pkgutil, sys
import optimizer.comparison.run, optimizer.comparison.landscapes
assert "numba" not in sys.modules
for module in pkgutil.walk_packages(optimizer.__path__, "optimizer."):
    importlib.import_module(module.name)
assert "numba" in sys.modules and "django" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
