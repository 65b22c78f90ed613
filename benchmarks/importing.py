"""Time and peak memory of importing a synthetic CT of 512 × 512 pixels from a zip.

python -m benchmarks.importing [--slices 200 1000]
"""

import argparse
import multiprocessing
import resource
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from benchmarks import harness
from optimizer.formats.arrays import dump_case
from optimizer.formats.dataset import load_dataset
from tests.support.dicom import Patient, encoded, roi

Doubles = NDArray[np.float64]

_LENGTH_MM = 400
_ORGAN_COUNT = 30


def _ellipses(
    x_mm: float, y_mm: float, radii_mm: tuple[float, float], z_mm: Doubles
) -> list[Doubles]:
    turn = np.linspace(0, 2 * np.pi, round(4 * radii_mm[0]), endpoint=False)
    x, y = x_mm + radii_mm[0] * np.cos(turn), y_mm + radii_mm[1] * np.sin(turn)
    return [np.column_stack([x, y, np.full(turn.size, z)]) for z in z_mm]


def _write(path: Path, slice_count: int, has_outline: bool) -> None:
    """A noisy trunk, with a target and organs that are each 100 mm long."""
    rng, patient = np.random.default_rng(0), Patient()
    z_mm = (np.arange(slice_count) * _LENGTH_MM / slice_count).round(3)

    def trunk_hu(x_mm: Doubles, y_mm: Doubles, _z_mm: float) -> Doubles:
        return np.where(np.hypot(x_mm / 180, y_mm / 120) < 1, 0, -1000) + rng.normal(
            0, 5, x_mm.shape
        )

    rois = [roi("External", _ellipses(0, 0, (180, 120), z_mm), "EXTERNAL")] * has_outline
    for number in range(_ORGAN_COUNT + 1):
        x, y, z = rng.uniform((-100, -50, 50), (100, 50, _LENGTH_MM - 50))
        polygons = _ellipses(x, y, (20, 15), z_mm[abs(z_mm - z) < 50])
        rois.append(roi(f"Organ {number}" if number else "PTV_6000", polygons))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("RS.dcm", encoded(patient.structure_set(rois)))
        for number, z in enumerate(z_mm):
            (tags,) = patient.ct([z], (512, 512), (0.9765625, 0.9765625), trunk_hu)
            archive.writestr(f"CT{number}.dcm", encoded(tags))


def _import(path: Path) -> list[str]:
    began, began_cpu = time.perf_counter(), time.process_time()
    case = load_dataset(path).case
    dump_case(case)
    seconds = time.perf_counter() - began, time.process_time() - began_cpu
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    sizes = " × ".join(f"{size_mm:.1f}" for size_mm in case.grid.spacing_mm)
    return [*(f"{each:.1f}" for each in seconds), f"{peak_mb:.0f}", sizes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slices", type=int, nargs="+", default=[200])
    rows = []
    # A fresh process for each step, so that the peak is that of one import.
    spawn = multiprocessing.get_context("spawn")
    with (
        TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "synthetic.zip")
        for count in parser.parse_args().slices:
            for has_outline in (True, False):
                pool.submit(_write, path, count, has_outline).result()
                body = "contour" if has_outline else "from the CT"
                rows.append([count, body, *pool.submit(_import, path).result()])
    harness.show_machine()
    headers = ["Slices", "Body", "Wall (s)", "CPU (s)", "Peak (MB)", "Voxel (mm)"]
    harness.show("Importing a synthetic CT", headers, rows)


if __name__ == "__main__":
    main()
