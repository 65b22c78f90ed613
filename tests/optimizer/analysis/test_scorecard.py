import numpy as np
import pytest

from optimizer.analysis.scorecard import goals_sentence, main_differences, misses, scorecard
from optimizer.model.assessment import Assessment, GoalResult


def _upper(value_gy, structure="Cord", **fields):
    """Max ≤ 45 Gy, tolerated to 48."""
    fields = {"passed": value_gy <= 45, "tolerated": 45 < value_gy <= 48} | fields
    return GoalResult(
        structure, structure, "Max[Gy]", "<=", 45, value_gy, "Gy", variation=48, **fields
    )


def _lower(value_gy):
    return GoalResult("PTV", "PTV", "D95%[Gy]", ">=", 66.5, value_gy, "Gy", value_gy >= 66.5)


def _texts(goal, baseline):
    [row] = scorecard("AB", [Assessment((), (baseline,)), Assessment((), (goal,))], 0)
    score = row.scores[1]
    texts = score.mark, score.value_text, score.margin_text, score.difference_text
    return " | ".join(texts).replace("\u00a0", " ")


@pytest.mark.parametrize(
    ("goal", "baseline", "texts"),
    [
        (_upper(40), _upper(43.5), "✓ Met | 40.0 Gy | 5.0 Gy to spare | −3.5 Gy, better"),
        (_upper(45.03), _upper(45), "△ Tolerated | 45.03 Gy | 0.03 Gy over | same"),
        (_upper(48.004), _upper(47), "✕ Failed | 48.004 Gy | 3.004 Gy over | +1.0 Gy, worse"),
        (_upper(40.1), _upper(40), "✓ Met | 40.1 Gy | 4.9 Gy to spare | +0.1 Gy"),
        (_upper(39.6), _upper(40), "✓ Met | 39.6 Gy | 5.4 Gy to spare | −0.4 Gy"),
        (_upper(40.6), _upper(40.1), "✓ Met | 40.6 Gy | 4.4 Gy to spare | +0.5 Gy, worse"),
        (_lower(65), _lower(67), "✕ Failed | 65.0 Gy | 1.5 Gy short | −2.0 Gy, worse"),
        (_lower(67.16), _lower(66.54), "✓ Met | 67.2 Gy | 0.7 Gy to spare | +0.7 Gy, better"),
        (
            _upper(12, passed=False, is_known=False, uncovered_pct=76),
            _upper(44),
            "? Unknown | ≥ 12.0 Gy | 76.0 % not covered | ",
        ),
        (_upper(44), _upper(50, uncovered_pct=5), "✓ Met | 44.0 Gy | 1.0 Gy to spare | "),
    ],
)
def test_a_score_in_words(goal, baseline, texts):
    assert _texts(goal, baseline) == texts


def test_a_shown_value_never_contradicts_its_mark():
    random = np.random.default_rng(6)
    offsets_gy = random.normal(size=400) * 10.0 ** random.integers(-3, 1, 400)
    for value_gy in (random.choice([45, 48], 400) + offsets_gy).tolist():
        mark, shown, *_ = _texts(_upper(value_gy), _upper(40)).split(" | ")
        shown_gy = float(shown.removesuffix(" Gy"))
        assert ["✓", "△", "✕"][(shown_gy > 45) + (shown_gy > 48)] == mark[0]


def test_the_largest_loss_is_named_beside_the_gains():
    names = "Cord", "Stem", "Chiasm", "Nerve", "Lens", "Eye"
    values_gy = 30, 35, 36, 37, 43, 40.2
    baseline = Assessment((), tuple(_upper(40, name) for name in names))
    plan = Assessment((), tuple(map(_upper, values_gy, names)))
    found = main_differences(scorecard("AB", [baseline, plan], 0), 1)
    assert [row.goal.structure for row, _ in found] == ["Cord", "Stem", "Chiasm", "Lens"]


def test_a_goal_that_cannot_be_judged_is_not_held_against_a_dose_in_silence():
    unknown = _upper(12, passed=False, is_known=False, uncovered_pct=76)
    doses = [Assessment((), (_upper(40), _upper(41))), Assessment((), (_upper(46), unknown))]
    assert goals_sentence("AB", doses) == (
        "A meets the most: 2 of 2 goals. B cannot be judged on 1."
    )
    assert misses(doses[1]) == [("△ Tolerated", 1), ("? Unknown", 1)]


@pytest.mark.parametrize(("untrusted", "trend"), [((), "better"), ((0,), ""), ((1,), "")])
def test_a_plan_that_is_not_trusted_is_not_ranked(untrusted, trend):
    assessments = [Assessment((), (_upper(gy),)) for gy in (44, 40)]
    [row] = scorecard("AB", assessments, 0, untrusted)
    assert row.scores[1].trend == trend
