import csv
import io

import openpyxl
import pytest

from optimizer.analysis.cohort import study_cohort
from optimizer.analysis.cohort_grids import differences_grid, means_grid
from optimizer.formats.spreadsheets import cohort_csv, cohort_xlsx
from optimizer.model.plan import SearchStop
from tests.support.values import make_plan, parotid_dose, target_dose

# Student's sleep data, for which R's paired t.test gives 1.58, from 0.7001 to 2.4599.
FIRST = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
SECOND = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]


def pair(before_gy=None, after_gy=None, **fields):
    before, after = ([parotid_dose(gy)] if gy else [] for gy in (before_gy, after_gy))
    return [
        make_plan("exchange", robust_pct=10, doses=after, **fields),
        make_plan("equispaced", doses=before),
    ]


def row(cohort, label):
    return next(row for table in cohort.tables for row in table.rows if row.label == label)


def test_paired_statistics_agree_with_the_textbook():
    patients = enumerate(zip(FIRST, SECOND, strict=True))
    cohort = study_cohort({f"pt_{n}": pair(20 + a, 20 + b) for n, (a, b) in patients})
    assert (cohort.columns, cohort.notes) == (("Equispaced", "Exchange"), ())
    parotid = row(cohort, "Parotid_L Mean")
    assert [mean.value for mean in parotid.means] == pytest.approx([20.75, 22.33])
    (difference,) = parotid.differences
    assert (difference.column, difference.baseline, difference.count) == (1, 0, 10)
    assert difference.mean == pytest.approx(1.58)
    assert difference.interval == pytest.approx((0.7001, 2.4599), abs=1e-4)
    assert difference.p_value == pytest.approx(2 / 2**9), "nine differences, all of one sign"


def test_fmo_values_are_listed_but_not_pooled():
    fmo = row(study_cohort({"a": pair(fmo_value=5.0), "b": pair(fmo_value=90.0)}), "FMO value")
    assert (fmo.values, fmo.means, fmo.differences) == (((100, 5), (100, 90)), (), ())


def test_a_missing_structure_shrinks_n_and_one_pair_gets_no_test():
    cohort = study_cohort({"without": pair(), "with": pair(30, 28)})
    assert row(cohort, "Parotid_L Mean").values == ((None, None), (30, 28))
    sparing = cohort.tables[2]
    assert means_grid(cohort, sparing).rows[0][1:] == ("30.0 (n = 1)", "28.0 (n = 1)")
    assert differences_grid(cohort, sparing).rows == (
        ("parotid_l Mean (Gy)", "Exchange − Equispaced", "1", "-2.0", "–", "–"),
    )
    assert cohort.notes == ("With 2 patients, no Wilcoxon test can reach p < 0.05.",)


def test_differences_that_are_all_zero_get_no_p_value():
    cohort = study_cohort({"a": pair(30, 30), "b": pair(20, 20)})
    (difference,) = row(cohort, "Parotid_L Mean").differences
    assert (difference.mean, difference.interval, difference.p_value) == (0, (0, 0), None)


def test_what_is_unfinished_or_failed_is_said():
    plans = {
        "cancelled": pair(30, 10, search_stop=SearchStop.CANCELLED),
        "hurried": pair(30, 28, search_stop=SearchStop.TIME_LIMIT, spread_pct=20),
        "nothing": [],
    }
    cohort = study_cohort(plans, {"broken": "It has no ct.csv."})
    assert cohort.cases == ("cancelled", "hurried")
    assert row(cohort, "Parotid_L Mean").values == ((30, None), (30, 28))
    assert cohort.notes[:5] == (
        "nothing is left out. It has no finished plan.",
        "broken is left out. It has no ct.csv.",
        "Exchange: no finished plan, and so no share in the means, for cancelled.",
        "Exchange: stopped by the time limit, so that a repeat may differ, for hurried.",
        "Exchange: no clear gain over equispaced beams for hurried.",
    )
    assert study_cohort({}).tables == ()


def test_only_equal_beam_counts_are_paired_and_mixed_prescriptions_are_flagged():
    def plans(prescription_gy):
        keys = [("equispaced", 5), ("iterative", 5), ("exchange", 5), ("exchange", 7)]
        return [make_plan(*key, doses=[target_dose(prescription_gy)]) for key in keys]

    cohort = study_cohort({"a": plans(70), "b": plans(66)})
    pairs = [(d.column, d.baseline) for d in row(cohort, "PTV D95%").differences]
    assert pairs == [(1, 0), (2, 0), (2, 1)]
    assert "PTV has prescriptions of 66 and 70 Gy, which its means mix." in cohort.notes


NAMES = ["=1+1", "+a", "-b", "@SUM(A1)", "José\x01"]


@pytest.fixture
def awkward_cohort():
    return study_cohort({name: pair(30, 28 - n) for n, name in enumerate(NAMES)})


def test_the_csv_has_numbers_as_numbers_and_no_formula(awkward_cohort):
    rows = csv.DictReader(io.StringIO(cohort_csv(awkward_cohort).decode("utf-8-sig")))
    *patients, _, mean, difference = (r for r in rows if r["metric"] == "Parotid_L Mean")
    assert [r["patient"] for r in patients[::2]] == ["'=1+1", "'+a", "'-b", "'@SUM(A1)", "José "]
    assert (mean["kind"], mean["plan"], mean["value"]) == ("mean", "Exchange", "26.0")
    assert (difference["value"], difference["n"], difference["p_value"]) == ("-4.0", "5", "0.0625")


def test_the_workbook_has_numbers_as_numbers_and_no_formula(awkward_cohort):
    book = openpyxl.load_workbook(io.BytesIO(cohort_xlsx(awkward_cohort)))
    assert not any(cell.data_type == "f" for sheet in book for cells in sheet for cell in cells)
    sparing = list(book["Organ sparing"].values)
    assert sparing[1] == ("Parotid_L Mean", "Gy", "=1+1", 30, 28)
    assert sparing[6] == ("Parotid_L Mean", "Gy", "Mean", 30, 26)
    assert list(book["Paired differences"].values)[-1][2:6] == ("Exchange", "Equispaced", -4, 5)
    assert "not a medical device" in list(book["Notes"].values)[-1][0]
