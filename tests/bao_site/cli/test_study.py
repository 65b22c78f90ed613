import re

import pytest

from bao_site.cli.reports.cohort import cohort_html
from optimizer.analysis.cohort import study_cohort
from tests.support.openkbp import box, patient_files, sparse_csv, under, write_zip
from tests.support.values import make_plan, parotid_dose

OPTIONS = ("--strategy", "equispaced", "--angles", "40,130", "--beamlet-mm", 10, "--no-tune")


def test_a_failing_or_doubled_patient_is_reported_and_the_rest_are_studied(bao, tmp_path):
    first, second = patient_files(), patient_files((58, 62))
    (zips := tmp_path / "zips").mkdir()
    (zips / "a.zip").write_bytes(b"PK\3\4 cut")
    write_zip(zips / "b.zip", under("pt_1", first) | under("pt_2", second))
    write_zip(zips / "c.zip", under("pt_1", first))
    result = bao("study", zips, *OPTIONS, "--workers", 1, "--json", "--out", tmp_path / "out")
    assert result.status == 1
    cases = result.json["cases"]
    assert [case["name"] for case in cases] == ["b.zip pt_1", "pt_2"]
    assert result.json["failures"] == [
        {"name": "a", "error": "a.zip is a zip that is cut short or damaged."},
        {"name": "c.zip pt_1", "error": "It is the same patient as b.zip pt_1."},
    ]
    robust_pct = [case["plans"][1]["robust_decrease_pct"] for case in cases]
    mean = result.json["cohort"]["tables"][0]["rows"][0]["means"][1]
    assert mean == {"value": pytest.approx(sum(robust_pct) / 2), "count": 2}
    written = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert written == ["b.zip pt_1", "pt_2", "study.csv", "study.html", "study.xlsx"]
    assert "a is left out" in (tmp_path / "out" / "study.html").read_text()


def test_a_study_prints_its_tables(bao, small_patient):
    result = bao("study", small_patient, *OPTIONS, "--workers", 1)
    assert result.status == 0
    for text in ("With 1 patient", "Target coverage: means", "Manual − Equispaced", "Wilcoxon p"):
        assert text in result.out


def test_a_study_prints_no_goal_as_met_whose_organ_lies_outside_the_scan(bao, tmp_path):
    cord = sparse_csv(box((74, 76), (63, 65), (58, 86)))
    write_zip(tmp_path / "a.zip", under("pt_1", patient_files() | {"SpinalCord.csv": cord}))
    options = (tmp_path / "a.zip", *OPTIONS, "--workers", 1)
    goals = bao("study", *options, "--json").json["cases"][0]["plans"][1]["goals"]
    met = [goal["structure"] for goal in goals if goal["passed"]]
    printed = re.search(r"Goals met\D+[\d.]+ +([\d.]+)", bao("study", *options).out)
    assert (met, len(goals)) == (["SpinalCord", "PTV70"], 2)
    assert float(printed[1]) == 50


def test_a_study_in_which_all_fail_is_bad_input(bao):
    result = bao("study", "one.zip", "two.zip")
    assert (result.status, result.out) == (2, "")
    assert result.err.endswith("None of the 2 patients could be planned.\n")


def test_the_report_draws_each_metric_offline_and_keeps_names_as_text(browser, tmp_path):
    name = "</script><b>%{y} & co</b>"
    plans = [
        make_plan(strategy, doses=[parotid_dose(25.0)]) for strategy in ("equispaced", "manual")
    ]
    cohort = study_cohort({name: plans})
    (tmp_path / "study.html").write_bytes(cohort_html(cohort, name, [name]))
    page = browser.new_context(offline=True).new_page()
    problems = []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.goto((tmp_path / "study.html").as_uri())
    last = page.locator("figure").last
    last.locator(".point").first.wait_for()
    rows = sum(len(table.rows) for table in cohort.tables)
    assert page.locator(".js-plotly-plot").count() == rows - 1, "all but the FMO values"
    assert last.locator(".ytitle").text_content() == "parotid_l Mean (Gy)", "the patient's own name"
    page.evaluate(
        "Plotly.Fx.hover([...document.querySelectorAll('.js-plotly-plot')].pop(),"
        " [{curveNumber: 0, pointNumber: 0}])"
    )
    assert last.locator(".hovertext").text_content() == f"{name}, Equispaced: 25.0 Gy"
    assert (page.locator("b").count(), problems) == (0, [])
