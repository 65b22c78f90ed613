"""Hands a case to pyRadPlan, which runs in an environment of its own."""

import argparse
import json
import os
import subprocess
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from optimizer.fmo.problem import Problem
from optimizer.model.case import Case
from optimizer.model.constraints import Angles
from optimizer.model.protocol import Intent, Role

BEAMLET_MM = 5.0
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
    ),
    "1",
)


def add_argument(arguments: argparse.ArgumentParser) -> None:
    arguments.add_argument("--peer-python", type=Path, default=Path(".venv-peer/bin/python"))


def matrix(
    python: Path, case: Case, intent: Intent, problem: Problem, beams: Angles
) -> sparse.csr_array:
    """The dose of each of the peer's beamlets in each of the problem's voxels."""
    parts = run(python, "matrix", case, intent, problem, beams)
    return sparse.csr_array(
        (parts["data"], parts["indices"], parts["indptr"]), tuple(parts["shape"]), np.float64
    )


def run(
    python: Path, mode: str, case: Case, intent: Intent, problem: Problem, beams: Angles
) -> dict[str, np.ndarray]:
    """The peer gets the box around the body, so that it spends nothing on empty space."""
    grid, protocol = case.grid, intent.protocol
    body = case.body.mask(grid)
    box = tuple(slice(max(i.min() - 2, 0), i.max() + 3) for i in np.nonzero(body))
    corner = np.ravel_multi_index([part.start for part in box], grid.shape)
    places = np.zeros(grid.shape, dtype=np.int64)
    places[box] = np.arange(body[box].size).reshape(body[box].shape)
    job = {
        "spacing_mm": grid.spacing_mm,
        "origin_mm": grid.centres_mm(np.array([corner]))[0].tolist(),
        "gantry_deg": beams,
        "isocentre_mm": problem.isocentre_mm,
        "beamlet_mm": BEAMLET_MM,
        "regions": [
            asdict(each) | {"is_target": protocol.region(each.region).role is Role.TARGET}
            for each in protocol.objectives
        ],
    }
    names = [intent.structure_names[each.region] for each in protocol.objectives]
    result = call(
        python,
        mode,
        job,
        hu=np.where(body, case.hu, -1024)[box],
        masks=np.stack([case.structure(name).mask(grid)[box] for name in names]),
        voxels=places.ravel()[problem.voxels],
    )
    if "dose_gy" in result:
        dose_gy = np.zeros(grid.shape, dtype=np.float32)
        dose_gy[box] = result["dose_gy"]
        result["dose_gy"] = dose_gy
    return result


def call(python: Path, mode: str, job: dict[str, Any], **arrays: Any) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        job_file, result_file = Path(folder, "job.npz"), Path(folder, "result.npz")
        np.savez(job_file, job=json.dumps(job), **arrays)
        script = Path(__file__).with_name("pyradplan_side.py")
        done = subprocess.run(
            [python, "-I", script, mode, job_file, result_file],
            env=os.environ | ONE_THREAD,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise SystemExit(f"pyRadPlan failed:\n{done.stderr[-3000:]}")
        return dict(np.load(result_file))
