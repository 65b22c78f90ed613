from dataclasses import replace

import pytest

from optimizer.analysis.recommendation.cohort import Recommended, recommend_cohort
from optimizer.analysis.recommendation.report import verdict_json
from optimizer.analysis.recommendation.verdict import recommendation
from optimizer.analysis.verdict import judge
from optimizer.model.aim import Compactness
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.plan import RobustDecrease
from tests.support.recommended import aimed_plan

TURNED = (0, 0, 270, 0, 0, 0, 0)


def with_isodose(plan, half_dose_cc, compactness=None):
    sparing = replace(plan.sparing, half_dose_cc=half_dose_cc, compactness=compactness)
    return replace(plan, sparing=sparing)


def judged(turned, coplanar_strategy="exchange"):
    plans = [aimed_plan(), with_isodose(aimed_plan(coplanar_strategy, left_gy=21.0), 500), turned]
    return Recommended(plans, recommendation(plans, Constraints(), 7))


def test_the_verdict_says_what_the_couch_adds_to_searched_beams():
    patient = judged(aimed_plan("noncoplanar", left_gy=19.8, cord_gy=41, couch_deg=TURNED))
    verdict = patient.verdict
    assert verdict.recommended == 2
    assert verdict.headline.startswith("Left parotid 4.2 Gy less than with seven equispaced")
    assert verdict.notes[-1] == (
        "Over the searched coplanar plan, turning the couch adds: left parotid mean 1.2 Gy less "
        "(1.2 on shifted grids). The cost against that plan: spinal cord maximum 1.0 Gy more, "
        "from 40.0 to 41.0 Gy."
    )
    assert verdict_json(verdict)["couch"]["change_gy"] == pytest.approx(-0.6)
    assert "The couch" in [table.title for table in recommend_cohort({"a": patient}).tables]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"left_gy": 20.7}, "no organ a reliable 0.5 Gy"),
        ({"left_shifts_gy": (18, 24) * 3}, "does not hold on shifted"),
        ({"left_gy": 21.0, "couch_deg": ()}, "found nothing to gain by turning the couch"),
    ],
)
def test_a_gain_over_the_baseline_alone_does_not_turn_the_couch(changes, reason):
    usual = {"left_gy": 19.8, "couch_deg": TURNED}
    verdict = judged(aimed_plan("noncoplanar", **usual | changes), "multistart").verdict
    assert verdict.recommended == 1
    assert [rival.is_clear_gain for rival in verdict.rivals] == [True, False]
    assert reason in verdict.couch.text
    assert "The paper’s two searches stay coplanar." in verdict.notes


@pytest.mark.parametrize(
    ("left_gy", "half_dose_cc", "compactness", "recommended"),
    [
        (21.2, 430, Compactness(480, (440,) * 6), 2),
        (21.2, 430, Compactness(440, (430,) * 6), 1),
        (21.2, 430, Compactness(480, (430,) * 5 + (470,)), 1),
        (21.2, None, Compactness(None, ()), 1),
        (21.8, 430, Compactness(480, (440,) * 6), 1),
    ],
    ids=["clear", "the aim's doing", "lost at a shift", "cut off", "the organs pay"],
)
def test_a_smaller_isodose_counts_if_it_is_the_couchs_and_costs_nothing(
    left_gy, half_dose_cc, compactness, recommended
):
    turned = aimed_plan("noncoplanar", left_gy=left_gy, couch_deg=TURNED)
    verdict = judged(with_isodose(turned, half_dose_cc, compactness)).verdict
    assert verdict.recommended == recommended
    assert ("from 500 to 430 cc" in verdict.text) == bool(half_dose_cc)


@pytest.mark.parametrize("constraints", [Constraints(), Constraints((Sector(350, 10),))])
def test_a_plan_that_is_not_to_be_trusted_is_never_the_one_to_take(constraints):
    flattered = aimed_plan(
        "manual",
        left_gy=15.0,
        gantry_deg=(20, 60, 90, 150, 210, 270, 300),
        couch_deg=TURNED,
        robust=RobustDecrease((20.0, 21.0) * 3),
        objections=("at 90°/270° it enters where the CT is cut off",),
    )
    plans = [aimed_plan(), flattered]
    verdict, papers = recommendation(plans, constraints, 7), judge(plans, constraints, 7)
    assert (verdict.recommended, papers.best, papers.is_clear_gain) == (0, None, False)
    assert all("at 90°/270° it enters" in text for text in (verdict.text, papers.headline))
