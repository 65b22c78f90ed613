"""Runs in pymedphys's own environment: `pymedphys_side.py metersetmap|gamma IN OUT.npz`."""

import sys

import numpy as np
import pydicom
import pymedphys

CELL_MM = 1.0


def metersetmap(plan_file: str) -> dict[str, np.ndarray]:
    """The sum at each gantry angle, on DICOM's axes. Its reader takes no X jaws."""
    plan = pydicom.dcmread(plan_file)
    for beam in plan.BeamSequence:
        sequences = [p.BeamLimitingDevicePositionSequence for p in beam.ControlPointSequence]
        for devices in (beam.BeamLimitingDeviceSequence, *sequences):
            devices[:] = [each for each in devices if each.RTBeamLimitingDeviceType != "ASYMX"]
    widths_mm = np.diff(plan.BeamSequence[0].BeamLimitingDeviceSequence[-1].LeafPositionBoundaries)
    options = {"grid_resolution": CELL_MM, "leaf_pair_widths": tuple(widths_mm[::-1])}
    delivery = pymedphys.Delivery.from_dicom(plan, 1)
    angles = sorted(set(delivery.gantry))
    maps = delivery.metersetmap(angles, 0.01, output_always_list=True, **options)
    grid = pymedphys.metersetmap.grid(**options)
    return {
        "gantry_deg": np.mod(angles, 360),
        "mu": np.array(maps)[:, ::-1, ::-1],
        "x_mm": -grid["mlc"][::-1],
        "y_mm": -grid["jaw"][::-1],
    }


def gamma(doses_file: str) -> dict[str, np.ndarray]:
    given = np.load(doses_file)
    axes_mm = given["z_mm"], given["y_mm"], given["x_mm"]
    doses = axes_mm, given["stored_gy"], axes_mm, given["evaluated_gy"]
    return {"gamma": pymedphys.gamma(*doses, 3, 3, lower_percent_dose_cutoff=10, max_gamma=2)}


if __name__ == "__main__":
    mode, source, result_file = sys.argv[1:]
    np.savez(result_file, **{"metersetmap": metersetmap, "gamma": gamma}[mode](source))
