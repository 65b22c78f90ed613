import os
import signal
import subprocess
import sys

import pytest

from tests.support.openkbp import patient_files, under, write_folder

BAO = [sys.executable, "-c", "import sys; from bao_site.cli.main import main; sys.exit(main())"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required: COMMAND"),
        ("paln phantom", "invalid choice: 'paln'"),
        ("inspect nowhere.zip", "There is no file or folder nowhere.zip"),
        ("inspect phantom --patient pt_1", "holds no patient pt_1"),
        ("plan", "required: DATASET"),
        ("plan phantom --beam 3", "Unrecognized arguments: --beam"),
        ("plan phantom --beams many", "'many' is not a number"),
        ("plan phantom --beams 2.5", "not a whole number"),
        ("plan phantom --beams 0", "from 1 to 9, not 0"),
        ("plan phantom --strategy best", "There is no strategy 'best'"),
        ("plan phantom --strategy manual", "needs gantry angles"),
        ("plan phantom --angles 10,nan", "'nan' is not a number"),
        ("plan phantom --angles -10,350", "name 350° twice"),
        ("plan phantom --angles 10,80 --sweep", "--sweep needs a --strategy"),
        ("plan phantom --beamlet-mm 0", "Beamlets must be"),
        ("plan phantom --workers 0", "workers, not 0"),
        ("plan phantom --protocol liver", "no protocol or file 'liver'"),
        ("plan phantom --machine none.json", "none.json cannot be read"),
        ("plan phantom --target PTV70", "like PTV70=70"),
        ("plan phantom --target Boost=70", "'Boost' is not one of the structures"),
        ("plan phantom --target PTV70=60 --target PTV70=66", "twice"),
        ("plan phantom --forbid 150", "not a sector like 150-210"),
        ("plan phantom --forbid 0-360", "room for 0 of the 5 beams"),
        ("plan phantom --min-separation 80", "room for 4 of the 5 beams"),
        ("plan phantom --fixed 0 --forbid 350-10", "0° lies in the forbidden sector"),
        ("plan phantom --grid-deg 7", "must divide 360°"),
        ("plan phantom --time-limit -1", "positive number of seconds"),
        ("plan phantom --strategy iterative --max-evaluations 9", "exchange strategy alone"),
        (f"plan phantom --out {__file__}", "is a file, not a folder"),
        ("dvh rs.dcm", "required: RTDOSE"),
        ("dvh rs.dcm rd.dcm", "rs.dcm"),
        ("dvh rs.dcm rd.dcm --metric D95", "'D95' is not a metric"),
        ("dvh rs.dcm rd.dcm --metric V95%[cc]", "needs --prescription-gy"),
        ("dvh rs.dcm rd.dcm --prescription-gy 7000", "at most 200 Gy, not 7000"),
        ("study nowhere.zip", "There is no file or folder nowhere.zip"),
    ],
)
def test_bad_input_gets_one_sentence_and_status_2(bao, command, message):
    result = bao(*command.split(" ") if command else [])
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert result.err.endswith(".\n")
    assert result.err.count("\n") == 1


def test_inspect_says_what_a_dataset_holds(bao, tmp_path):
    folder = write_folder(tmp_path, patient_files() | {"Larynx.csv": ",data\n"})
    found = bao("inspect", folder, "--json").json
    larynx, target, _ = found["structures"]
    assert (larynx["volume_cc"], larynx["centroid_mm"]) == (0, None)
    assert (target["name"], target["centroid_mm"]) == ("PTV70", [15, -20, 9])
    assert target["volume_cc"] == pytest.approx(12.96)
    assert found["warnings"][0].startswith("Larynx is empty")
    table = " ".join(bao("inspect", folder).out.split())
    assert "PTV70 13.0 15.0 -20.0 9.0 PTV_7000 PTV70, target, 70 Gy" in table
    assert table.endswith("not a medical device.")


def test_a_refusal_names_the_option_that_mends_it(bao, tmp_path):
    files = patient_files()
    files["Boost.csv"] = files.pop("PTV70.csv")
    folder = write_folder(tmp_path, under("a", files) | under("b", files))
    assert "patients a and b; choose with --patient NAME" in bao("plan", folder).err
    assert [c["name"] for c in bao("inspect", folder, "--json").json["choices"]] == ["a", "b"]
    assert bao("inspect", folder, "--patient", "b", "--json").json["protocol"] is None
    assert "name one with --target NAME=GY" in bao("plan", folder, "--patient", "b").err


def test_the_commands_load_no_django_and_nothing_heavy_until_they_run():
    script = """
import sys, bao_site.cli.main
assert not {"scipy", "numba", "pydicom", "h5py", "django", "plotly"} & set(sys.modules)
import bao_site.cli.study_runner
assert "django" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_ctrl_c_ends_a_search_without_a_traceback(tmp_path):
    command = [*BAO, "plan", "phantom", "--strategy", "equispaced,multistart", "--beams", "9"]
    with subprocess.Popen(
        [*command, "--no-tune", "--workers", "1", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job ignores SIGINT, and would hand that down.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        while not (tmp_path / "equispaced-9.json").exists():
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.1)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the children too
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert errors.endswith("Interrupted.\n")
