"""The shipped machine against measured 6 MV scans, and a fit to each linac's own."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import show
from optimizer.commissioning.fit import fit_machine
from optimizer.commissioning.residuals import Residuals, find_residuals
from optimizer.formats.machines import default_machine
from optimizer.formats.water_tank import SetUp, read_beam_data, tank_files
from tests.support.reference_data import data_folder

LINACS = ("pymedphys", "pymcc")


def worst(residuals: Residuals) -> Iterator[str]:
    past_maximum = np.concatenate(
        [r.difference_pct[r.scan.at_mm >= r.scan.reference_mm] for r in residuals.depth_doses]
    )
    outputs = [each.difference_pct for each in residuals.output_factors]
    for differences in past_maximum, [each.worst_pct for each in residuals.profiles], outputs:
        yield f"{max(differences, key=abs):+.1f}" if len(differences) else "–"
    for scans in residuals.profiles, residuals.depth_doses:
        yield f"{max(each.worst_mm for each in scans):.1f}"
    fails = np.concatenate([each.fails for each in residuals.depth_doses + residuals.profiles])
    yield f"{100 * np.mean(~fails):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data_folder())
    folder, shipped, rows = parser.parse_args().data / "tank", default_machine(), []
    for linac in LINACS:
        tank = read_beam_data(tank_files([folder / linac]), SetUp(energy="6")).tank
        given = {"fitted": tank}
        if tank.output_factors:
            given["fitted, no output factors"] = replace(tank, output_factors=())
        machines = {"shipped": shipped}
        machines |= {n: fit_machine(own, shipped.hu_to_density, n, "") for n, own in given.items()}
        rows += [[linac, n, *worst(find_residuals(each, tank))] for n, each in machines.items()]
    header = ["Scans", "Machine", "Depth dose (%)", "Profiles (%)", "Output factor (%)"]
    header += ["Penumbra (mm)", "Build-up (mm)", "Points within 2 % or 2 mm (%)"]
    show("The worst points, computed less measured", header, rows)


if __name__ == "__main__":
    main()
