"""Doses from ompmc, in batches that are kept on disk because they take minutes."""

import hashlib
import os
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from benchmarks.peer import ONE_THREAD
from optimizer.dose.geometry import Beam

Doubles = NDArray[np.float64]

SAD_MM = 1000.0
_PYTHON = Path(os.environ.get("OMPMC_PYTHON", ".venv-ompmc/bin/python"))
_SIDE = Path(__file__).parents[1] / "peer" / "ompmc_side.py"
_THINNEST = 0.001


@dataclass(frozen=True, eq=False)
class Scene:
    """Water of varied density, so that the dose is dose to water, under open square fields."""

    borders_mm: Sequence[Doubles]
    """Of the voxels in x, y and z."""
    density: Doubles
    """Indexed [z, y, x]."""
    beams: Sequence[Beam]
    field_mm: float

    def doses(self, batches: int, histories: int) -> Doubles:
        """(batches, z, y, x), for one photon per mm² at the isocentre plane of each beam."""
        x_mm, y_mm, z_mm = self.borders_mm
        job = {
            "x_mm": x_mm,
            "y_mm": y_mm,
            "z_mm": z_mm,
            "density": np.maximum(self.density, _THINNEST).round(4),
            "fields_mm": np.array([self._field(beam) for beam in self.beams]).round(6),
            "splits": np.array(4),
            "histories": np.array(histories),
        }
        digest = hashlib.sha256(b"".join(each.tobytes() for each in job.values())).hexdigest()
        folder = user_cache_path("bao-planner") / "monte-carlo" / digest[:16]
        folder.mkdir(parents=True, exist_ok=True)
        files = [folder / f"{seed}.npy" for seed in range(1, batches + 1)]
        for file in files:
            if not file.exists():
                _simulate(job, file)
        return np.array([np.load(file) for file in files], np.float64) * self.field_mm**2

    def _field(self, beam: Beam) -> list[Doubles]:
        """The source, a corner on the isocentre plane, and the two sides from it."""
        u, v, toward_source = beam.axes
        corner_mm = beam.isocentre_mm - (u + v) * self.field_mm / 2
        source_mm = beam.isocentre_mm + SAD_MM * toward_source
        return [source_mm, corner_mm, u * self.field_mm, v * self.field_mm]


def _simulate(job: dict[str, Doubles], file: Path) -> None:
    if not _PYTHON.exists():
        raise SystemExit("ompmc is not installed: run `make .venv-ompmc/installed`.")
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        job_file, result_file = Path(folder, "job.npz"), Path(folder, "dose.npy")
        np.savez(job_file, allow_pickle=False, **job)
        done = subprocess.run(
            [_PYTHON, "-I", _SIDE, job_file, file.stem, result_file],
            env=os.environ | ONE_THREAD,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise SystemExit(f"ompmc failed:\n{done.stderr[-3000:]}")
        result_file.replace(file)


def mean_and_error(batches: Doubles) -> tuple[Doubles, Doubles]:
    """The mean over the first axis, and its standard error."""
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
