from dataclasses import replace

from optimizer.analysis.sweep import beam_count_sentences
from optimizer.analysis.tables import plan_tables
from optimizer.model.assessment import Assessment, GoalResult
from optimizer.model.protocol import Role
from tests.support.values import make_plan, parotid_dose, structure_dose, target_dose

EQUISPACED_VALUES = {5: 100.0, 6: 95.0, 7: 85.0, 8: 70.0, 9: 90.0}


def test_the_papers_tables_have_the_robust_decrease_first():
    metrics = {"Mean[Gy]": 20.0, "Max[Gy]": 44.0}
    doses = (
        target_dose(70),
        structure_dose("Cord", Role.SERIAL, metrics),
        structure_dose("Jaw", Role.PARALLEL, metrics),
        parotid_dose(25.0),
        structure_dose("Body", Role.BODY, metrics),
    )
    goals = (GoalResult("jaw", "Jaw", "D0.1cc[Gy]", "<=", 70, 44, "Gy", True),)
    plan = make_plan("exchange", robust_pct=8, spread_pct=1, fmo_value=88.0)
    plan = replace(plan, assessment=Assessment(doses, goals))
    search, coverage, sparing = plan_tables([plan, make_plan("manual", 3, robust=None)])
    assert search.columns == ("Exchange, 5 beams", "Manual, 3 beams")
    assert [row.values for row in search.rows[:4]] == [(8, None), (7, None), (9, None), (12, 0)]
    assert (search.rows[0].label, search.rows[0].texts) == ("Robust decrease", ("8.0", "–"))
    assert [(row.label, row.unit) for row in coverage.rows] == [
        ("PTV D95%", "Gy"),
        ("PTV V93%", "%"),
        ("PTV V110%", "%"),
    ]
    spared = {row.label: row.values[0] for row in sparing.rows}
    assert spared == {"Cord Max": 44, "Jaw Max": 44, "Parotid_L Mean": 25}


def sweep(**five_beams):
    return beam_count_sentences(
        [
            make_plan(
                "exchange", count, equispaced_value=value, **(five_beams if count == 5 else {})
            )
            for count, value in EQUISPACED_VALUES.items()
        ]
    )


def test_a_sweep_rests_on_the_robust_decrease_and_skips_no_count():
    # Nominally it beats all; robustly it is 80, which beats 6, 7 and 9 but not 8.
    assert sweep(robust_pct=20, fmo_value=60.0) == ("5 chosen beams match 7 equispaced ones.",)


def test_a_sweep_gives_the_choice_no_credit_for_what_equispaced_beams_do_too():
    plans = [
        make_plan("exchange", 8, equispaced_value=70.0, robust_pct=10),
        make_plan("exchange", 9, equispaced_value=90.0, robust_pct=10),
    ]
    assert beam_count_sentences(plans)[0].startswith("No number of chosen beams")


def test_a_sweep_claims_nothing_without_a_clear_gain():
    assert sweep(robust_pct=20, spread_pct=30)[0].startswith("No number of chosen beams")
    assert beam_count_sentences([make_plan("exchange", robust_pct=20)]) == ()
