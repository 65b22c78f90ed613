import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.analysis.assess import assess, cumulative_dvh
from optimizer.errors import InputError
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol
from optimizer.model.metrics import Metric
from tests.support.values import ROW_VOXELS, row_case

RAMP_GY = np.arange(1, 101, dtype=np.float32)
DOSES = st.lists(st.floats(0, 90), min_size=1, max_size=30).map(np.array)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("D95%[Gy]", 6, "Gy"),
        ("D100%[Gy]", 1, "Gy"),
        ("D0.03cc[Gy]", 100, "Gy"),
        ("d 2,5 cc [cgy]", 9600, "cGy"),
        ("D999cc[Gy]", 1, "Gy"),
        ("D50%[%]", 100 * 51 / 70, "%"),
        ("V20Gy[%]", 81, "%"),
        ("V110%[%]", 24, "%"),
        ("V5000cGy[cc]", 25.5, "cc"),
        ("Mean[Gy]", 50.5, "Gy"),
        ("Max[Gy]", 100, "Gy"),
        ("Min[cGy]", 100, "cGy"),
    ],
)
def test_metrics_of_half_cc_voxels_at_1_to_100_gy(text, value, unit):
    metric = Metric.parse(text)
    assert (metric.value(RAMP_GY, 0.5, 70), metric.unit) == (pytest.approx(value), unit)
    assert Metric.parse(str(metric)) == metric


@pytest.mark.parametrize(
    "text",
    [
        "",
        "D95",
        "D95[Gy]",
        "D101%[Gy]",
        "D5Gy[Gy]",
        "V20Gy[Gy]",
        "V2cc[%]",
        "Mean[cc]",
        "Max2%[Gy]",
    ],
)
def test_what_is_no_metric_is_refused(text):
    with pytest.raises(InputError, match="is not a metric"):
        Metric.parse(text)


def test_a_relative_dose_needs_a_prescription():
    with pytest.raises(InputError, match="needs a prescription"):
        Metric.parse("V95%[%]").value(RAMP_GY, 1, None)


@settings(derandomize=True, max_examples=50)
@given(DOSES, st.sampled_from(["%", "cc"]))
def test_dx_falls_from_the_maximum_to_the_minimum(doses_gy, unit):
    values = [Metric.parse(f"D{x}{unit}[Gy]").value(doses_gy, 0.7, None) for x in range(101)]
    assert values == sorted(values, reverse=True)
    assert (values[0], values[-1]) == pytest.approx((doses_gy.max(), doses_gy.min()), abs=1e-9)


@settings(derandomize=True, max_examples=50)
@given(DOSES)
def test_the_dvh_is_the_share_at_or_above_each_dose(doses_gy):
    dvh = cumulative_dvh(doses_gy, np.ones(doses_gy.size))
    levels_gy = dvh.step_gy * np.arange(len(dvh.volume_pct))
    expected = 100 * (doses_gy >= levels_gy[:, np.newaxis]).mean(axis=1)
    assert dvh.volume_pct == pytest.approx(expected, abs=1e-4)
    assert (dvh.volume_pct[0], dvh.volume_pct[-1]) == (100, 0)


def assessed(others, *levels):
    """PTV70 has the first 100 voxels. Each level is a start, a stop and the dose between."""
    case = row_case({**others, "ptv 70": range(100)})
    dose_gy = np.zeros(ROW_VOXELS, dtype=np.float32)
    for start, stop, level_gy in ((0, 100, 70), *levels):
        dose_gy[start:stop] = level_gy
    return assess(case, apply_protocol(case, load_protocol("openkbp")), dose_gy)


def goal(assessment, region, metric):
    return next(g for g in assessment.goals if (g.region, g.metric) == (region, metric))


def test_structures_count_whole_and_keep_the_files_names():
    others = {"Trachea": range(200, 210), "Larynx": [], "Lt Parotid": range(90, 190)}
    assessment = assessed(others, (100, 190, 10))
    assert [(dose.structure, dose.region) for dose in assessment.structures] == [
        ("ptv 70", "PTV70"),
        ("Lt Parotid", "Parotid_L"),
        ("Trachea", None),
        ("Body", "Body"),
    ]
    assert assessment.structures[0].metrics["V93%[%]"] == 100
    mean = goal(assessment, "Parotid_L", "Mean[Gy]")
    assert (mean.structure, mean.value, mean.passed) == ("Lt Parotid", pytest.approx(16), True)
    assert assessment.goals_met == len(assessment.goals) == 3


@pytest.mark.parametrize(
    ("shared", "rest_gy", "explanation"),
    [
        (50, 30, "50.0 % of Parotid_L (50.00 cc) lies inside ptv 70; with the prescription met"),
        (20, 20, "(20.00 cc) lies inside ptv 70; the rest meets the goal, with Mean[Gy] 20.0 Gy."),
        (2, 40, None),
        (0, 40, None),
    ],
)
def test_an_organs_overlap_is_blamed_only_where_it_can_account(shared, rest_gy, explanation):
    parotid = range(100 - shared, 200 - shared)
    result = goal(assessed({"Parotid_L": parotid}, (100, 200, rest_gy)), "Parotid_L", "Mean[Gy]")
    assert not result.passed
    assert explanation in result.explanation if explanation else result.explanation is None


def test_a_hot_spot_above_the_prescription_is_not_blamed_on_the_overlap():
    assessment = assessed({"Mandible": range(90, 120)}, (90, 100, 76))
    result = goal(assessment, "Bone_Mandible", "D0.1cc[Gy]")
    assert (result.passed, result.explanation) == (False, None)


def test_a_serial_organ_in_a_target_explains_only_the_coverage_that_it_rules_out():
    assessment = assessed({"Cord": range(97, 120)}, (97, 120, 44), (0, 10, 60))
    assert goal(assessment, "PTV70", "D99%[Gy]").explanation == (
        "3.0 % of ptv 70 (3.00 cc) lies inside Cord; with the organ's limit met there, "
        "D99%[Gy] is 45.0 Gy at best."
    )
    d95 = goal(assessment, "PTV70", "D95%[Gy]")
    assert (d95.passed, d95.explanation) == (False, None)
