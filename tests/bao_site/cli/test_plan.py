import hashlib
import json

import pytest

from optimizer import __version__
from optimizer.analysis.assess import assess
from optimizer.formats.arrays import parse_case, parse_plan_dose
from optimizer.formats.machines import default_machine
from optimizer.formats.records import from_record, to_record
from optimizer.model.machine import Machine
from optimizer.model.plan import Plan
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from tests.support.openkbp import patient_files, write_folder

QUICK = ("--beamlet-mm", 10, "--workers", 1)


def test_json_holds_the_plans_asked_for_and_the_search_keeps_its_constraints(bao, small_patient):
    constraints = ("--forbid", "150-210,350-10", "--fixed", 90, "--min-separation", 50)
    plans = bao(
        *("plan", small_patient, "--strategy", "iterative,equispaced", "--angles", "-60,10,80"),
        *(*constraints, "--grid-deg", 30, "--no-tune", "--json", *QUICK),
    ).json["plans"]
    iterative, equispaced, manual = plans
    assert [plan["strategy"] for plan in plans] == ["iterative", "equispaced", "manual"]
    assert (equispaced["gantry_deg"], manual["gantry_deg"]) == ([0, 120, 240], [10, 80, 300])
    assert 90 in iterative["gantry_deg"]
    assert set(iterative["gantry_deg"]) <= {30, 90, 240, 270, 300, 330}
    for plan in plans:
        decrease_pct = 100 * (1 - plan["fmo_value"] / equispaced["fmo_value"])
        assert plan["decrease_pct"] == pytest.approx(decrease_pct)
        lowest, highest = plan["robust_range_pct"]
        assert lowest <= plan["robust_decrease_pct"] <= highest
        assert plan["evaluations"] >= 1
        assert plan["seconds"] > 0
        assert plan["goals"][0].keys() >= {"structure", "metric", "value", "passed"}


def test_out_holds_all_that_a_plan_was_made_from_and_is_never_overwritten(bao, tmp_path):
    files = patient_files()
    files["Boost.csv"] = files.pop("PTV70.csv")
    folder, out = write_folder(tmp_path / "pt", files), tmp_path / "new" / "plans"
    machine = to_record(default_machine()) | {"name": "Room 2"}
    (tmp_path / "machine.json").write_text(json.dumps(machine))
    command = ("plan", folder, "--angles", "0,90,200", "--target", "boost=50,4 Gy", "--out", out)
    command += ("--setup-error",)
    result = bao(*command, "--machine", tmp_path / "machine.json", "--json", *QUICK).json
    worst = result["setup_error"]["manual-3"]["goals"][0]
    [planned] = (g["value"] for g in result["plans"][0]["goals"] if g["structure"] == "Boost")
    assert (worst["structure"], worst["nominal"]) == ("Boost", pytest.approx(planned))
    assert worst["worst"] == min(worst["shifted"]) < planned
    assert sorted(path.name for path in out.iterdir()) == [
        "case.npz",
        "dicom",
        "manual-3.json",
        "manual-3.npz",
        "manual-3.setup-error.json",
    ]

    assert {"CT.0001.dcm", "RS.dcm", "RP.manual-3.dcm", "RD.manual-3.dcm"} < {
        path.name for path in (out / "dicom").iterdir()
    }

    record = json.loads((out / "manual-3.json").read_text())
    case, arrays = ((out / record[key]["file"]).read_bytes() for key in ("case", "delivery"))
    assert hashlib.sha256(case).hexdigest() == record["case"]["sha256"]
    assert (record["version"], record["code_version"]) == (1, __version__)
    assert from_record(Machine, record["machine"]).name == "Room 2"
    assert from_record(Settings, record["settings"]).manual_deg == (0, 90, 200)
    assert record["intent"]["protocol"]["objectives"] == result["objectives"]
    intent, plan = from_record(Intent, record["intent"]), from_record(Plan, record["plan"])
    assert assess(parse_case(case), intent, parse_plan_dose(arrays).dose_gy) == plan.assessment
    assert plan.assessment.structures[0].metrics["Mean[Gy]"] == pytest.approx(50.4, rel=0.05)
    assert [made["seconds"] for made in result["plans"]] == [plan.timing.search_s]

    again = bao(*command[:-1])
    assert (again.status, "already holds case.npz" in again.err) == (2, True)


def test_the_table_says_when_there_is_no_gain_and_shows_the_weights(bao, small_patient):
    result = bao("plan", small_patient, "--strategy", "equispaced", "--angles", "0,3,6", *QUICK)
    text = " ".join(result.out.split())
    assert "No clear gain: equispaced beams are as good" in text
    assert text.index("The cost:") < text.index("Penalty decrease (range)") < text.index("Goal ")
    assert "The largest increase outside the targets" in text
    assert "SpinalCord Max[Gy] ≤ 45" in text
    assert "Objectives, as tuned" in text
    assert text.endswith("not a medical device.")
    assert "pt_7:   0%|" in result.err


def test_a_sweep_plans_each_count_and_says_what_they_are_worth(bao, small_patient):
    options = ("--strategy", "iterative", "--grid-deg", 40, "--sweep", "--no-tune", *QUICK)
    text = bao("plan", small_patient, *options).out
    for count in range(3, 10):
        assert f"Iterative BAO, {count} beams" in text
    assert "equispaced ones." in text
    assert "With 5 beams. " in text
    assert "The tables below are for 5 beams" in text
