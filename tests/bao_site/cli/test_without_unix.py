"""The commands with all that Windows lacks hidden, in their own process and in its children."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pydicom import dcmread
from pydicom.uid import RLELossless

from tests.support import dicom
from tests.support.linac import DENSITY_CSV, Linac, write_tank
from tests.support.openkbp import write_folder

_HIDING = Path(__file__).parents[2] / "support" / "without_unix"
_QUICK = "--strategy=equispaced", "--beams=2", "--beamlet-mm=20", "--no-tune", "--workers=1"


@pytest.fixture
def bao(tmp_path):
    """Its output is in the code page that a Western Windows gives a pipe or a file."""

    def run(*arguments, status=0):
        hidden_in = tmp_path / "hidden in"
        hidden_in.write_text("")
        result = subprocess.run(
            [Path(sys.executable).with_name("bao"), *map(str, arguments)],
            env=os.environ
            | {
                "PYTHONPATH": str(_HIDING),
                "PYTHONIOENCODING": "cp1252",
                "HIDDEN_IN": str(hidden_in),
                "BAO_DATA_DIR": str(tmp_path / "data"),
            },
            capture_output=True,
            encoding="cp1252",
            check=False,
        )
        assert result.returncode == status, result.stderr
        result.processes = hidden_in.read_text()
        assert result.processes
        return result

    return run


@pytest.fixture
def patient(tmp_path):
    folder = write_folder(tmp_path / "patient", dicom.Patient().files())
    tags = dcmread(folder / "CT008.dcm")
    tags.compress(RLELossless, generate_instance_uid=False)
    tags.save_as(folder / "CT008.dcm")
    return folder


def test_a_compressed_ct_is_inspected(bao, patient):
    result = bao("inspect", patient)
    assert "PTV_6000" in result.stdout
    assert len(result.processes.splitlines()) == 2  # the command, and its decoder


def test_a_plan_is_made_in_a_pool_and_its_goals_keep_their_sense(bao, patient, tmp_path):
    result = bao("plan", patient, *_QUICK, "--out", tmp_path / "out")
    assert "--multiprocessing-fork" in result.processes
    assert "<=" in result.stdout
    assert "?" not in result.stdout
    assert (tmp_path / "out" / "equispaced-2.json").exists()


def test_a_study_writes_its_report(bao, small_patient, tmp_path):
    bao("study", small_patient, *_QUICK, "--out", tmp_path / "out")
    assert (tmp_path / "out" / "study.xlsx").exists()


def test_a_dvh(bao, patient):
    (structures,), (dose,) = patient.glob("RS*"), patient.glob("RD*")
    assert "PTV_6000" in bao("dvh", structures, dose).stdout


def test_a_machine_is_commissioned_and_gives_a_field(bao, small_patient, tmp_path):
    pdd, profiles, factors = write_tank(tmp_path, Linac(horn=0.04), fields=(60, 200))
    scans = "--depth-doses", pdd, "--profiles", profiles, "--output-factors", factors
    (density := tmp_path / "ct.csv").write_text(DENSITY_CSV)
    scans += "--ct-density", density
    options = "--ssd-mm", 1000, "--name", "Room 2", "--out", tmp_path / "out", "--json"
    machine = json.loads(bao("commission", *scans, *options).stdout)["machine_file"]
    (points := tmp_path / "points.csv").write_text("dx_mm,dy_mm,dz_mm\n0,0,0\n")
    field = bao("field", small_patient, "--gantry", 0, "--points", points, "--machine", machine)
    assert "Room 2" in field.stdout


@pytest.mark.parametrize(
    "command", ["serve", "worker", "manage help", "backup new.bao", "restore old.bao", "doctor"]
)
def test_the_sites_commands_say_what_they_need(bao, command, tmp_path):
    (sentence,) = bao(*command.split(), status=2).stderr.splitlines()
    assert sentence.startswith(f"bao {command.split()[0]} needs Linux")
    assert not (tmp_path / "data").exists()


def test_help(bao):
    assert "serve" in bao("--help").stdout
