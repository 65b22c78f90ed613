from dataclasses import replace

import numpy as np
import pytest

from optimizer.analysis.recommendation.clinic import clinic_warnings, with_clinic_angles
from optimizer.analysis.recommendation.grids import organs_grid
from optimizer.analysis.recommendation.organs import plain_name
from optimizer.analysis.recommendation.report import verdict_json
from optimizer.analysis.recommendation.tradeoff import tradeoff
from optimizer.analysis.recommendation.verdict import recommendation
from optimizer.analysis.what_if import judge_edit
from optimizer.model.assessment import Assessment
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.dataset import ClinicPlan
from optimizer.model.delivery import DeliverySummary, SequencingCost, Technique
from optimizer.model.plan import RobustDecrease, SearchStop
from optimizer.model.settings import Settings
from tests.support.recommended import aimed_plan, even_dose

KEEP = "No clear gain: keep equispaced beams."
AWAY_DEG = (20.0, 70.0, 120.0, 170.0, 220.0, 270.0, 320.0)
NO_FRONT = Constraints(forbidden=(Sector(350, 10),))


def judged(*plans, constraints=None, **options):
    return recommendation([aimed_plan(), *plans], constraints or Constraints(), 7, **options)


@pytest.mark.parametrize("strategy", ["exchange", "manual"])
def test_a_gain_is_told_in_plain_words_with_its_spread_and_its_cost(strategy):
    verdict = judged(aimed_plan(strategy, left_gy=21.9, cord_gy=41.5))
    assert (verdict.baseline, verdict.recommended, verdict.is_clear_gain) == (0, 1, True)
    assert verdict.headline == (
        "Left parotid 2.1 Gy less than with seven equispaced beams, at the same coverage."
    )
    assert "from 24.0 to 21.9 Gy; on shifted beamlet grids it is 2.0 to 2.2 Gy less" in verdict.text
    assert "The cost: spinal cord maximum 1.5 Gy more, from 40.0 to 41.5 Gy." in verdict.text


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"coverage": {"D95%[Gy]": 68.35}}, "High D95% 0.25 Gy lower"),
        ({"coverage": {"D95%[Gy]": 68.9}}, "High D95% 0.30 Gy higher"),
        ({"coverage": {"D99%[Gy]": 66.0}}, "High D99% 0.60 Gy lower"),
        ({"coverage": {"D2%[Gy]": 73.6}}, "High D2% 0.60 Gy higher"),
        ({"unheld": ("Cord Max is 46.0 Gy",)}, "Cord Max is 46.0 Gy"),
        ({"is_met": False}, "fails what the baseline meets (Rt Par Mean[Gy])"),
        ({"left_shifts_gy": (20, 27, 21, 26, 22, 25)}, "does not hold on shifted"),
        ({"held": (True, True, False, False, False, False)}, "at 4 of 6 the plans did not compare"),
        ({"left_gy": 23.6}, "no organ a reliable 0.5 Gy"),
        ({"left_shifts_gy": (23.7,) * 6}, "no organ a reliable 0.5 Gy"),
        ({"right_gy": 29.5}, "no less dose on the whole"),
    ],
)
def test_each_rule_can_deny_a_gain(changes, reason):
    verdict = judged(aimed_plan("exchange", **{"left_gy": 21.0} | changes))
    assert (verdict.headline, verdict.recommended, verdict.costs) == (KEEP, 0, ())
    assert reason in verdict.text
    assert all(organ.change_gy == 0 for organ in verdict.organs)
    assert organs_grid(verdict).header[2] == "Exchange (not recommended)"


def test_a_warmer_cold_end_or_a_cooler_hot_spot_denies_no_gain():
    verdict = judged(
        aimed_plan("exchange", left_gy=21.0, coverage={"D99%[Gy]": 67.4}),
        aimed_plan(beams=9, left_shifts_gy=(), coverage={"D2%[Gy]": 72.0}),
    )
    assert verdict.headline.endswith("at the same or better coverage.")
    assert "Its coverage is better: High D99% 0.80 Gy higher." in verdict.text
    assert verdict.more_beams[0].text.endswith("better: High D2% 1.00 Gy lower.")


def test_a_figure_that_the_shifts_do_not_bear_out_is_no_headline():
    lucky = {"left_gy": 20.0, "left_shifts_gy": (22.9, 23.1) * 3}
    alone = judged(aimed_plan("exchange", **lucky))
    assert alone.headline.startswith("Left parotid about 1.0 Gy less")
    beside = judged(aimed_plan("exchange", **lucky, right_gy=25.2))
    assert beside.headline.startswith("Right parotid 0.8 Gy less")


def test_a_clear_gain_is_the_paired_mean_at_two_standard_errors():
    random, seen = np.random.default_rng(3), set()
    for _ in range(200):
        shifts_gy, held = random.normal(22.5, 1.5, 6), random.random(6) > 0.1
        plan = aimed_plan("exchange", left_gy=22.0, left_shifts_gy=shifts_gy, held=tuple(held))
        gains_gy = np.where(held, 24 - shifts_gy, np.minimum(24 - shifts_gy, 0))
        expected = gains_gy.mean() >= max(2 * gains_gy.std(ddof=1) / 6**0.5, 0.5)
        assert judged(plan).is_clear_gain == expected
        seen.add(expected)
    assert seen == {True, False}


def test_an_organ_that_the_protocol_does_not_know_cannot_pay_quietly():
    def drawn(gy):
        names = ("Lips", "Hippocampus", "GTV", "Cord_PRV", "Ring 5mm", "External")
        return [even_dose(name, gy if name != "Hippocampus" else 5.0) for name in names]

    plans = [
        aimed_plan(others=drawn(16.0)),
        aimed_plan("exchange", left_gy=21.0, cord_gy=41.0, others=drawn(46.0)),
    ]
    verdict = recommendation(plans, Constraints(), 7)
    assert "lips mean 30.0 Gy more, from 16.0 to 46.0 Gy; spinal cord maximum 1.0" in verdict.text
    assert [
        (o["structure"], o["metric"], o["is_steered"]) for o in verdict_json(verdict)["organs"]
    ] == [
        ("Cord", "Max[Gy]", True),
        ("Lt Par", "Mean[Gy]", True),
        ("Rt Par", "Mean[Gy]", True),
        ("Lips", "Mean[Gy]", False),
        ("Hippocampus", "Mean[Gy]", False),
    ]


def test_equispaced_beams_that_break_a_constraint_are_never_recommended():
    worse = aimed_plan("exchange", left_gy=25.0, gantry_deg=AWAY_DEG)
    verdict = judged(worse, constraints=NO_FRONT)
    assert (verdict.recommended, verdict.is_clear_gain) == (1, False)
    assert "0° lies in the forbidden sector 350°–10°" in verdict.headline
    assert "left parotid mean 1.0 Gy more" in verdict.text
    breaking = judged(aimed_plan("manual", left_gy=20.0), constraints=NO_FRONT)
    assert breaking.headline.startswith("No plan to recommend")


def test_the_best_of_several_is_the_largest_clear_gain_over_the_shifts():
    verdict = judged(
        aimed_plan("manual", left_gy=15.0, coverage={"D95%[Gy]": 66.0}),
        aimed_plan("iterative", left_gy=21.0, left_shifts_gy=(23.0,) * 6),
        aimed_plan("exchange", left_gy=22.0),
        aimed_plan("exchange", 9, left_gy=18.0),
    )
    assert [rival.plan for rival in verdict.rivals] == [3, 2, 1]
    assert verdict.recommended == 3


@pytest.mark.parametrize(
    ("clinic", "baseline", "headline"),
    [
        ({"left_gy": 25.0}, 0, "Left parotid 2.0 Gy less than with seven equispaced beams"),
        ({"left_gy": 23.0}, 2, "Left parotid 1.0 Gy less than with the clinic’s nine beams"),
        ({"left_gy": 21.0}, 2, "No clear gain: keep the clinic’s angles."),
        ({"left_gy": 21.0, "coverage": {"D95%[Gy]": 67.0}}, 0, "Left parotid 2.0 Gy less"),
    ],
)
def test_the_baseline_is_the_better_of_equispaced_beams_and_the_clinics(clinic, baseline, headline):
    verdict = judged(aimed_plan("exchange", left_gy=22.0), aimed_plan("clinic", 9, **clinic))
    assert verdict.baseline == baseline
    assert verdict.headline.startswith(headline)
    assert "on the whole than seven equispaced beams" in verdict.notes[-1]


def test_the_first_plan_of_fixed_beams_gives_the_clinics_angles():
    plans = [ClinicPlan(f"Plan {n}", a, None) for n, a in enumerate([(), (0.0, 90.0), (45.0,)], 1)]
    settings = with_clinic_angles(Settings(recommend=True), plans)
    assert (settings.strategies[-1], settings.clinic_deg) == ("clinic", (0.0, 90.0))
    chosen, arc = clinic_warnings(plans)
    assert "of Plan 2, not of Plan 3" in chosen
    assert "from Plan 1" in arc
    assert with_clinic_angles(Settings(), plans[:1]) == Settings()


def test_a_clinics_fields_on_one_axis_are_one_beam():
    # The couch leaves a vertical beam where it is, and a vertex beam has two settings.
    plan = ClinicPlan("Plan 1", (0.0, 0.0, 90.0, 270.0), None, (90.0, 0.0, 270.0, 90.0))
    settings = with_clinic_angles(Settings(recommend=True), [plan])
    assert (settings.clinic_deg, settings.clinic_couch_deg) == ((0, 90), (0, 270))


def test_an_edit_that_is_not_to_be_trusted_is_no_gain_by_the_penalty():
    old = replace(aimed_plan(), sparing=None, robust=RobustDecrease((1, 2, 1, 2)))
    new = replace(old, couch_deg=(270.0,) * 7, robust=RobustDecrease((11, 12, 11, 12)))
    assert judge_edit(old, new, Constraints()).is_clear_gain
    verdict = judge_edit(old, replace(new, objections=("it enters by the cut",)), Constraints())
    assert not verdict.is_clear_gain
    assert "not to be trusted (it enters by the cut)" in verdict.headline


def test_a_run_that_was_cut_short_says_so():
    timed = judged(aimed_plan("exchange", left_gy=22.0, search_stop=SearchStop.TIME_LIMIT))
    assert timed.is_clear_gain
    assert "The time limit stopped the search" in timed.text
    stopped = aimed_plan(
        "exchange", left_gy=20.0, left_shifts_gy=(), search_stop=SearchStop.CANCELLED
    )
    for verdict in judged(stopped), judged(is_cancelled=True):
        assert verdict.recommended == 0
        assert verdict.headline.startswith("No verdict: the run was cancelled")
    assert recommendation([stopped], Constraints(), 7) is None


def test_more_beams_have_a_line_each_and_leave_the_verdict_alone():
    searched = aimed_plan("exchange", left_gy=22.0)
    nine = aimed_plan(beams=9, left_gy=22.0, right_gy=25.0, left_shifts_gy=())
    arc = aimed_plan(beams=36, left_gy=18.0, left_shifts_gy=(), coverage={"D2%[Gy]": 74.0})
    verdict = judged(searched, nine, arc)
    assert verdict.text == judged(searched).text
    first, second = verdict.more_beams
    assert first.text == (
        "Nine equispaced beams give the organs 1.5 Gy less on the whole than seven equispaced "
        "beams (left parotid 2.0 Gy less, right parotid 1.0 Gy less)."
    )
    assert (first.is_same_coverage, second.is_same_coverage) == (True, False)
    assert "its coverage is not the same (High D2% 1.00 Gy higher)" in second.text


def test_an_ideal_arc_is_not_credited_with_what_leaves_cost_the_baseline():
    leaves = DeliverySummary(Technique.SLIDING_WINDOW, 35, 900.0, 700, 90.0, 0.2)
    cost = SequencingCost("Lt Par", "Mean[Gy]", ideal_gy=22.5, leaves_gy=24.0)
    baseline = aimed_plan(delivery=leaves, sequencing_costs=(cost,))
    arc = aimed_plan(beams=36, left_gy=20.0, left_shifts_gy=())
    (line,) = recommendation([baseline, arc], Constraints(), 7).more_beams
    assert line.text.endswith("both with ideal fluences: left parotid 2.5 Gy less.")
    assert line.change_gy is None


def test_a_stored_dose_has_values_only_where_it_covers_an_organ():
    doses = (even_dose("Lt Par", 30.0), replace(even_dose("Cord", 20.0), uncovered_pct=40.0))
    grid = organs_grid(judged(), {"Dose 1": Assessment(doses, ())})
    assert grid.header == ("Organ (Gy)", "Baseline", "Dose 1")
    assert grid.rows[0] == ("Spinal cord maximum", "40.0", "–")
    assert grid.rows[2] == ("Left parotid mean", "24.0", "30.0")


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("Glnd_Submand_R", "right submandibular gland"),
        ("Rückenmark", "spinal cord"),
        ("PenileBulb", "penile bulb"),
        ("Lungs-GTV", "lungs less the GTV"),
        ("Lung_L-GTV", None),
        ("PTV70", None),
    ],
)
def test_organs_have_plain_names(name, plain):
    assert plain_name(name) == plain


def test_a_stated_change_is_the_difference_of_the_stated_doses():
    plans = [aimed_plan(cord_gy=40.04), aimed_plan("exchange", left_gy=21.9, cord_gy=42.66)]
    assert "2.7 Gy more, from 40.0 to 42.7 Gy" in recommendation(plans, Constraints(), 7).text


def test_an_organ_that_reaches_past_the_scan_is_reported_and_marked():
    def plan(strategy, larynx_gy, **changes):
        made = aimed_plan(strategy, others=[even_dose("Larynx", larynx_gy)], **changes)
        doses = tuple(
            replace(dose, uncovered_pct=4.0 * (dose.structure in ("Cord", "Larynx")))
            for dose in made.assessment.structures
        )
        return replace(made, assessment=replace(made.assessment, structures=doses))

    plans = [plan("equispaced", 20.0), plan("exchange", 40.0, left_gy=21.9)]
    verdict = recommendation(plans, Constraints(), 7)
    assert "larynx mean (partly past the scan) 20.0 Gy more" in verdict.text
    assert {"Cord", "Larynx"} < {o["structure"] for o in verdict_json(verdict, {})["organs"]}


@pytest.mark.parametrize("left_gy", [21.9, 24.0], ids=["recommended", "passed over"])
def test_an_organ_outside_the_scanned_patient_is_marked_and_given_no_risk(left_gy):
    plan = aimed_plan("exchange", left_gy=left_gy)
    verdict = judged(plan, outside={"Lt Par"})
    marked = [row[0] for row in organs_grid(verdict).rows if "past the scan" in row[0]]
    assert marked == ["Left parotid mean (partly past the scan)"]
    assert "Lt Par" in {each.structure for each in judged(plan).complications}
    assert "Lt Par" not in {each.structure for each in verdict.complications}


def test_a_plan_that_is_not_trusted_spares_nothing_but_still_costs():
    old, new = aimed_plan(), aimed_plan("manual", left_gy=21.9, cord_gy=42.7)
    assert "Spared most: left parotid" in tradeoff(old, new, ()).text
    text = tradeoff(old, replace(new, objections=("it enters by the cut",)), ()).text
    assert text.startswith("No organ counts as spared")
    assert "The cost: spinal cord" in text
