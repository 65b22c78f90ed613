import csv
import io
from dataclasses import replace

import pytest

from optimizer.analysis.recommendation.cohort import Recommended, recommend_cohort
from optimizer.analysis.recommendation.findings import Increase
from optimizer.analysis.recommendation.verdict import recommendation
from optimizer.analysis.tables import ROBUST_MEANING
from optimizer.formats.spreadsheets import cohort_csv
from optimizer.model.constraints import Constraints
from optimizer.model.plan import SearchStop
from tests.support.recommended import aimed_plan


def patient(**searched):
    plans = [aimed_plan(), aimed_plan("exchange", **searched)]
    verdict = recommendation(plans, Constraints(), 7)
    if verdict.is_clear_gain:
        verdict = replace(verdict, largest_increase=Increase(9.0, (0, 0, 0), 1.0, 11.0, None))
    return Recommended(plans, verdict)


def test_a_cohort_pairs_each_patients_baseline_with_what_was_recommended():
    patients = {
        "a": patient(left_gy=20.0, right_gy=27.0, left_shifts_gy=(21.0,) * 6),
        "b": patient(left_gy=22.0),
        "c": patient(left_gy=18.0, coverage={"D95%[Gy]": 67.0}),
        "d": patient(left_gy=18.0, left_shifts_gy=(), search_stop=SearchStop.CANCELLED),
    }
    cohort = recommend_cohort(patients, {"e": "It is damaged."})
    rows = {row.label: row for table in cohort.tables for row in table.rows}
    both = rows["Parotid mean, left and right"]
    assert both.values == ((25, 23.5), (25, 24), (25, 25))
    # Differences of −1.5, −1 and 0 have a deviation of 0.764, and t is 4.303 for two degrees.
    assert both.differences[0].interval == pytest.approx((-2.731, 1.064), abs=0.001)
    means = {label: row.means[1].value for label, row in rows.items() if row.means}
    assert means["Left parotid mean: gain"] == pytest.approx(2)
    assert means["Left parotid mean: gain over the shifts"] == pytest.approx(5 / 3)
    assert means["Cost to the worst organ"] == pytest.approx(1 / 3)
    assert means["Largest increase over 1 cc"] == pytest.approx(6)
    assert means["PTV70 D95%"] == pytest.approx(68.6)
    assert cohort.notes[0] == "A clear gain for 2 of 3 patients."
    notes = [row["note"] for row in csv.DictReader(io.StringIO(cohort_csv(cohort).decode()))]
    assert {"d is left out. Its search was cancelled.", "e is left out. It is damaged."} < set(
        notes
    )
    assert ROBUST_MEANING not in notes
