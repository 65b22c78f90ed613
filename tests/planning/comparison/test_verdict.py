"""The verdict's wording, on made-up plans."""

import pytest

from optimizer.analysis.verdict import judge
from optimizer.figures.style import STRATEGY_LINES, structure_colours
from optimizer.model.assessment import Assessment, GoalResult
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.plan import Plan, RobustDecrease, SearchStop, SolverStop, Timing
from optimizer.model.settings import STRATEGY_TITLES

AS_GOOD = "No clear gain: equispaced beams are as good for this patient."
AS_GOOD_AS_THESE = "No clear gain: equispaced beams are as good as these angles for this patient."


def _goal(value_gy):
    return GoalResult("Cord", "SpinalCord", "Max[Gy]", "<=", 45, value_gy, "Gy", value_gy <= 45)


def _plan(strategy, shifts_pct, *, fmo=90, beams=(30, 150), cord_gy=40, stop=SearchStop.COMPLETED):
    return Plan(
        strategy=strategy,
        gantry_deg=beams,
        isocentre_mm=(0, 0, 0),
        fmo_value=fmo,
        equispaced_value=100,
        robust=RobustDecrease(shifts_pct) if shifts_pct else None,
        evaluations=1,
        solver_stop=SolverStop.CONVERGED,
        search_stop=stop,
        timing=Timing(1, 1, 1),
        assessment=Assessment((), (_goal(cord_gy),)),
    )


def _judge(*plans, forbidden=()):
    baseline = _plan("equispaced", (0, 0), fmo=100, beams=(0, 180))
    return judge([baseline, *plans], Constraints(forbidden), 2)


def test_the_robust_decrease_decides_and_not_the_nominal_one():
    verdict = _judge(_plan("multistart", (4, 5), fmo=70), _plan("exchange", (8, 9), fmo=90))
    assert verdict.headline == "Exchange gives a clear gain over 2 equispaced beams."
    assert verdict.notes == ()


def test_a_lead_within_the_scatter_of_the_shifts_is_called_a_tie():
    verdict = _judge(_plan("multistart", (8, 12)), _plan("exchange", (9, 10)))
    assert verdict.notes == ("Exchange is as good: the lead over it is not clear.",)


def test_a_clear_gain_goes_before_a_larger_unclear_one():
    verdict = _judge(_plan("multistart", (-10, 40)), _plan("iterative", (4, 5)))
    assert verdict.best.strategy == "iterative"


@pytest.mark.parametrize(
    ("plan", "headline"),
    [
        (_plan("exchange", (-2, 6), fmo=70), AS_GOOD),
        (_plan("manual", (-9, -8)), AS_GOOD_AS_THESE),
        (_plan("exchange", (-2, 6), stop=SearchStop.TIME_LIMIT), AS_GOOD_AS_THESE),
        (_plan("exchange", None), "The run was cancelled before any gain could be checked."),
    ],
)
def test_only_a_finished_search_speaks_for_the_patient(plan, headline):
    verdict = _judge(plan)
    assert (verdict.headline, verdict.is_clear_gain) == (headline, False)


def test_a_manual_plan_of_another_beam_count_does_not_compete():
    verdict = _judge(_plan("exchange", (4, 5)), _plan("manual", (20, 21), beams=(10,)))
    assert verdict.best.strategy == "exchange"


def test_a_goal_that_the_gain_costs_is_named():
    verdict = _judge(_plan("exchange", (8, 9), cord_gy=46))
    assert verdict.notes == ("Equispaced meets what Exchange fails: Cord Max[Gy].",)


def test_a_baseline_that_cannot_be_delivered_is_flagged():
    [note] = _judge(_plan("exchange", (-2, 6)), forbidden=(Sector(170, 190),)).notes
    assert "180° lies in the forbidden sector" in note


def test_a_part_of_a_run_does_not_speak_for_the_patient():
    verdict = judge([_plan("exchange", (-2, 6))], Constraints(), 2, is_whole_run=False)
    assert verdict.headline == AS_GOOD_AS_THESE


def test_every_strategy_has_its_own_dashes_and_every_structure_its_own_colour():
    assert len({STRATEGY_LINES[name].dash for name in STRATEGY_TITLES}) == len(STRATEGY_TITLES)
    names = ["PTV56", "PTV70", "LeftParotid", "RightParotid", "SpinalCord", "Cord_PRV_5mm", "Lens"]
    colours = structure_colours(names)
    assert len(set(colours.values())) == len(names)
    other_case = structure_colours(["PTV_7000", "Parotid_L"])
    assert list(other_case.values()) == [colours["PTV70"], colours["LeftParotid"]]
