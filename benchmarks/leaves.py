"""The RTPLANs of `bao recommend --out FOLDER` by dciodvfy, by pymedphys, and read back.

pymedphys runs in an environment of its own; see benchmarks/peer/pymedphys.txt.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import shift

from benchmarks.harness import show
from optimizer.delivery.meterset import mu_map
from optimizer.formats.arrays import parse_plan_dose
from optimizer.formats.dataset import load_dataset
from optimizer.formats.records import from_record
from optimizer.model.dose import DoseGrid
from optimizer.model.machine import Machine
from optimizer.model.plan import PlanDose
from optimizer.model.recalculation import Criteria
from optimizer.verification.gamma import gamma_index
from optimizer.verification.recalculation import recalculate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--clinic", type=Path, help="for a DICOM patient, its CT and RTSTRUCT")
    parser.add_argument("--peer-python", type=Path, default=Path(".venv-pymedphys/bin/python"))
    parser.add_argument("--gamma", action="store_true", help="also compare the two gammas, once")
    arguments = parser.parse_args()
    rows, plan_dose = [], None
    for record in (
        file for folder in arguments.folders for file in sorted(folder.glob("*-*.json"))
    ):
        found = parse_plan_dose(record.with_suffix(".npz").read_bytes())
        if not found.fields:
            continue
        plan_dose, machine = found, from_record(Machine, json.loads(record.read_text())["machine"])
        plan_file = record.parent / "dicom" / f"RP.{record.stem}.dcm"
        rows.append(
            [
                f"{record.parent.name}/{record.stem}",
                len(plan_dose.fields),
                _dciodvfy_errors(plan_file),
                f"{_meterset_pct(arguments.peer_python, plan_file, plan_dose, machine):.2f}",
                f"{_round_trip_pct(plan_file, arguments.clinic, machine):.3f}",
            ]
        )
    if not plan_dose:
        raise SystemExit("These folders hold no plan with leaves.")
    titles = ["Plan", "Fields", "dciodvfy's errors", "Meterset map (%)", "Round trip (%)"]
    show("The largest differences, as shares of the maximum", titles, rows)
    if arguments.gamma:
        _show_gammas(arguments.peer_python, plan_dose)


def _peer(python: Path, mode: str, source: Path) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        side, result = Path(__file__).parent / "peer" / "pymedphys_side.py", Path(folder, "out.npz")
        subprocess.run([python, "-I", side, mode, source, result], check=True)
        return dict(np.load(result))


def _dciodvfy_errors(plan_file: Path) -> int:
    if not (program := shutil.which("dciodvfy")):
        raise SystemExit("dciodvfy is not on PATH; install dicom3tools.")
    done = subprocess.run([program, plan_file], capture_output=True, text=True, check=False)
    if "RTPlan" not in done.stderr.splitlines():
        raise SystemExit(f"dciodvfy did not read {plan_file}:\n{done.stderr[-2000:]}")
    return sum("Error" in line for line in done.stderr.splitlines())


def _meterset_pct(python: Path, plan_file: Path, plan_dose: PlanDose, machine: Machine) -> float:
    """The worst beam's. pymedphys knows no transmission, leaf ends or X jaws, so ours has none."""
    theirs = _peer(python, "metersetmap", plan_file)
    sharp = replace(machine.collimator, transmission_pct=0, leaf_offset_mm=0)
    x_mm, y_mm = (np.append(mm - 0.5, mm[-1] + 0.5) for mm in (theirs["x_mm"], theirs["y_mm"]))
    ours = np.zeros_like(theirs["mu"])
    for field in plan_dose.fields:
        jaws_mm = field.jaws_mm.copy()
        jaws_mm[:, 0] = x_mm[[0, -1]]
        beam = np.abs(theirs["gantry_deg"] - field.gantry_deg).argmin()
        ours[beam] += mu_map(replace(field, jaws_mm=jaws_mm), sharp, x_mm, y_mm)
    return 100 * float((np.abs(ours - theirs["mu"]).max(axis=(1, 2)) / ours.max(axis=(1, 2))).max())


def _round_trip_pct(plan_file: Path, clinic: Path | None, machine: Machine) -> float:
    dose_file = plan_file.with_name(plan_file.name.replace("RP.", "RD."))
    with tempfile.TemporaryDirectory() as folder:
        others = shutil.ignore_patterns("RP.*", "RD.*")
        shutil.copytree(clinic or plan_file.parent, Path(folder, "anatomy"), ignore=others)
        for file in plan_file, dose_file:
            shutil.copy(file, folder)
        dataset = load_dataset(folder)
    (delivery,) = dataset.clinic_deliveries
    stored = next(each.dose for each in dataset.reference_doses if each.name == delivery.dose_name)
    found = recalculate(dataset.case, delivery, machine, stored, Criteria(threshold_pct=1))
    assert found.agreement
    return abs(found.agreement.largest_difference_pct)


def _show_gammas(python: Path, plan_dose: PlanDose) -> None:
    """Of the last plan's dose against itself, 3 % higher and moved by 2 mm along each axis."""
    grid, stored_gy = plan_dose.grid, plan_dose.dose_gy.astype(np.float64)
    moved_gy = 1.03 * shift(stored_gy, 2 / np.array(grid.spacing_mm[::-1]), order=1)
    ours, _ = gamma_index(DoseGrid.on(grid, stored_gy), DoseGrid.on(grid, moved_gy), Criteria())
    x_mm, y_mm, z_mm = grid.axes_mm
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "doses.npz")
        np.savez(file, stored_gy=stored_gy, evaluated_gy=moved_gy, x_mm=x_mm, y_mm=y_mm, z_mm=z_mm)
        theirs = _peer(python, "gamma", file)["gamma"]
    gammas = {"BAO Planner": ours.dose_gy[ours.covered], "pymedphys": theirs[np.isfinite(theirs)]}
    rows = [
        [name, gamma.size, f"{100 * np.mean(gamma <= 1):.2f}", f"{gamma.mean():.3f}"]
        for name, gamma in gammas.items()
    ]
    show("Gamma, 3 %/3 mm, of a dose that is moved", ["", "Points", "Pass (%)", "Mean"], rows)


if __name__ == "__main__":
    main()
