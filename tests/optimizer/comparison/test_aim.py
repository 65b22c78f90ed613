"""Comparisons on an aim, with real pool children, judged from their doses alone."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.comparison import Observer, Resume, compare
from optimizer.formats.phantom import make_pelvis
from optimizer.formats.protocols import load_protocol
from optimizer.formats.records import from_record, to_record
from optimizer.matching import apply_protocol
from optimizer.model.aim import is_better_coverage
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.delivery import Technique
from optimizer.model.metrics import Metric
from optimizer.model.plan import SearchStop
from optimizer.model.progress import SearchAdvanced
from optimizer.model.protocol import Goal, Intent
from optimizer.model.settings import Settings
from tests.support.phantom import small_phantom

AIM = Settings(beam_count=4, recommend=True, beamlet_mm=10.0, max_evaluations=30)
"""Two of four equispaced beams cross both parotids, so any search has much to gain."""
BASELINE = replace(AIM, strategies=("equispaced",), beam_count=5)


class Doses(Observer):
    def __init__(self):
        self.plan_doses = []

    def on_plan(self, plan, plan_dose):
        self.plan_doses.append(plan_dose)


def planned(settings, case_and_intent=None, workers=1, **options):
    seen = Doses()
    case, intent = case_and_intent or small_phantom()
    comparison = compare(case, intent, settings, workers=workers, observer=seen, **options)
    return comparison, seen.plan_doses


def metric(plan, structure, name):
    return next(s for s in plan.assessment.structures if s.structure == structure).metrics[name]


def parotids_gy(plan):
    return np.mean([metric(plan, f"Parotid_{side}", "Mean[Gy]") for side in "LR"])


def assert_same_coverage(first, second):
    for target in "PTV70", "PTV59.4":
        assert metric(first, target, "D95%[Gy]") == pytest.approx(
            metric(second, target, "D95%[Gy]"), abs=0.2
        )
    for _, name, difference_gy in second.sparing.coverage_misses(first.sparing):
        assert is_better_coverage(name, difference_gy)


def untimed(plans):
    return [replace(plan, timing=None) for plan in plans]


@pytest.fixture(scope="module")
def finished():
    return planned(AIM, workers=2)


def test_a_serial_organs_volume_goal_is_approached_though_out_of_reach():
    case, intent = small_phantom()
    goal = Goal("SpinalCord", "D20%[Gy]", "<=", 1)
    protocol = replace(intent.protocol, goals=(*intent.protocol.goals, goal))
    comparison, _ = planned(BASELINE, (case, replace(intent, protocol=protocol)))
    [plan], aim = comparison.plans, comparison.intent.aim
    assert aim.multipliers["price:SpinalCord"] >= np.log(2)
    assert any("D20%" in sentence for sentence in aim.unreached)
    assert metric(plan, "PTV70", "D95%[Gy]") == pytest.approx(0.98 * 70, abs=0.2)


def test_searched_beams_spare_the_organs_at_the_baselines_coverage(finished):
    baseline, searched = finished[0].plans
    assert_same_coverage(baseline, searched)
    assert metric(baseline, "PTV70", "D95%[Gy]") == pytest.approx(0.98 * 70, abs=0.2)
    assert parotids_gy(searched) < parotids_gy(baseline) - 3
    assert searched.robust.mean_pct > 0
    for plan in baseline, searched:
        assert metric(plan, "SpinalCord", "Max[Gy]") <= 45
        assert not plan.sparing.unheld


def test_the_coverage_that_a_plan_states_is_that_of_its_dose(finished):
    case = small_phantom()[0]
    for plan, plan_dose in zip(finished[0].plans, finished[1], strict=True):
        doses_gy = plan_dose.dose_gy.ravel()[case.structure("PTV59.4").voxels]
        for name, stated_gy in plan.sparing.coverage["PTV59.4"].items():
            quantile_gy = np.percentile(doses_gy, 100 - Metric.parse(name).at)
            assert stated_gy == pytest.approx(quantile_gy, abs=0.3)


def test_the_aim_spares_more_than_the_papers_penalty_with_the_same_beams():
    [aimed], [penalised] = (planned(replace(BASELINE, recommend=r))[0].plans for r in (True, False))
    assert parotids_gy(aimed) < parotids_gy(penalised) - 1


def test_one_worker_and_a_resume_from_stored_records_give_the_same_plans(finished):
    comparison = finished[0]
    assert untimed(planned(AIM)[0].plans) == untimed(comparison.plans)
    resume = Resume(from_record(Intent, to_record(comparison.intent)), 1.0, comparison.plans[:1])
    assert untimed(planned(AIM, resume=resume)[0].plans) == untimed(comparison.plans)


def test_the_same_angles_typed_in_later_give_the_same_dose(finished):
    comparison, plan_doses = finished
    manual = replace(AIM, strategies=("manual",), manual_deg=comparison.plans[1].gantry_deg)
    again, [plan_dose] = planned(manual, (small_phantom()[0], comparison.intent))
    assert np.array_equal(plan_dose.dose_gy, plan_doses[1].dose_gy)
    assert again.plans[0].robust == comparison.plans[1].robust


def test_goals_out_of_reach_are_named_and_cost_no_coverage():
    case, intent = small_phantom()
    goals = (*intent.protocol.goals, Goal("Parotid_L", "Mean[Gy]", "<=", 1.0))
    asked = replace(intent, protocol=replace(intent.protocol, goals=goals))
    comparison = planned(BASELINE, (case, asked))[0]
    assert any("Parotid_L" in s and "goal of 1.0 Gy" in s for s in comparison.intent.aim.unreached)
    assert metric(comparison.plans[0], "PTV70", "D95%[Gy]") == pytest.approx(68.6, abs=0.2)


def test_a_cancelled_search_keeps_a_plan_within_the_constraints(finished):
    class Cancelling(Observer):
        rounds = 0

        def on_event(self, event):
            self.rounds += event.strategy == "exchange" and isinstance(event.detail, SearchAdvanced)

        def is_cancelled(self):
            return self.rounds >= 2

    constraints = Constraints(forbidden=(Sector(150, 210),))
    settings = replace(AIM, strategies=("exchange",), constraints=constraints)
    case, intent = small_phantom()[0], finished[0].intent
    [plan] = compare(case, intent, settings, workers=1, observer=Cancelling()).plans
    assert (plan.search_stop, plan.robust) == (SearchStop.CANCELLED, None)
    assert constraints.violation(plan.gantry_deg) is None


def test_a_higher_geud_exponent_lowers_the_rectums_high_doses():
    case, protocol, found = make_pelvis(6.0), load_protocol("prostate"), []
    for exponent in None, 8.0:
        regions = tuple(
            replace(each, geud_a=exponent) if each.name == "Rectum" else each
            for each in protocol.regions
        )
        intent = apply_protocol(case, replace(protocol, regions=regions))
        [plan_dose] = planned(BASELINE, (case, intent))[1]
        doses_gy = plan_dose.dose_gy.ravel()[case.structure("Rectum").voxels].astype(float)
        found.append((doses_gy.mean(), np.mean(doses_gy**8) ** (1 / 8)))
    (mean_gy, geud_gy), (other_mean_gy, other_geud_gy) = found
    assert other_geud_gy < geud_gy
    assert other_mean_gy > mean_gy


def test_leaves_keep_the_coverage_and_the_limits_and_say_what_they_cost():
    settings = replace(
        BASELINE,
        strategies=("equispaced", "manual"),
        manual_deg=(40, 130, 180, 230, 320),
        delivery=Technique.SLIDING_WINDOW,
    )
    comparison, plan_doses = planned(settings, workers=2)
    assert_same_coverage(*comparison.plans)
    assert any("35 fractions of 2 Gy" in warning for warning in comparison.warnings)
    for plan, plan_dose in zip(comparison.plans, plan_doses, strict=True):
        assert plan.delivery.mu == pytest.approx(sum(field.mu for field in plan_dose.fields))
        assert metric(plan, "SpinalCord", "Max[Gy]") <= 45
        costs = {cost.structure: cost for cost in plan.sequencing_costs}
        assert costs["PTV70"].leaves_gy == pytest.approx(costs["PTV70"].ideal_gy, abs=0.3)
        assert costs["Parotid_L"].leaves_gy == metric(plan, "Parotid_L", "Mean[Gy]")
        assert costs["Parotid_L"].leaves_gy != costs["Parotid_L"].ideal_gy
