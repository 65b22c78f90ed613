from dataclasses import replace

import pytest

from optimizer.analysis.recommendation.complications import complications
from optimizer.model.assessment import Dvh
from optimizer.model.protocol import Role
from tests.support.recommended import aimed_plan, even_dose


def risks_pct(fractions=None, **fields):
    plan = aimed_plan(**fields)
    return {each.name: each.baseline_pct for each in complications(plan, plan, fractions)}


def organ(region, gy):
    return even_dose(region, gy, region, Role.PARALLEL)


def test_a_parotid_has_the_risks_that_its_paper_quotes():
    """Dijkema 2010: mean doses of 25 to 30 Gy were associated with 17 to 26 %."""
    found = risks_pct(left_gy=25.0, right_gy=30.0)
    assert (found["left parotid"], found["right parotid"]) == pytest.approx((17, 26), abs=0.8)


def test_the_dose_is_converted_to_two_gray_a_fraction():
    """20 × 3 Gy is 60 · (3 + 3) / (3 + 2) = 72 Gy, which is 0.49 deviations under 76.9 Gy."""
    found = risks_pct(20, top_gy=60.0, others=[organ("Rectum", 60.0)])
    assert found["rectum"] == pytest.approx(31.2, abs=0.05)
    assert "left parotid" not in found


def test_part_of_an_organ_counts_by_the_volume_exponent():
    """Half of the rectum at 70 Gy is all of it at 70 · 0.5^0.09 = 65.77 Gy: 1.114 deviations."""
    half = replace(organ("Rectum", 35.0), dvh=Dvh(4.0, (100.0, *[50.0] * 17, 0.0)))
    assert risks_pct(others=[half])["rectum"] == pytest.approx(13.27, abs=0.05)


def test_only_both_lungs_less_the_gtv_have_the_lungs_model():
    """30 × 1 Gy is 24 Gy, which is 0.597 deviations under 30.8 Gy."""
    lungs = [organ(name, 30.0) for name in ("GTV-1", "Lungs", "Lung_L", "Lungs-GTV")]
    for lacking in lungs[1:], [lungs[0], *lungs[2:]]:
        assert "lungs less the GTV" not in risks_pct(top_gy=60.0, others=lacking)
    found = risks_pct(top_gy=60.0, others=lungs)
    assert [name for name in found if "lung" in name] == ["lungs less the GTV"]
    assert found["lungs less the GTV"] == pytest.approx(27.5, abs=0.05)


def test_no_model_speaks_of_a_stereotactic_course():
    assert risks_pct(3, top_gy=54.0, others=[organ("Lungs-GTV", 5.0)]) == {}
