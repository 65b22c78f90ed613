"""One five-beam plan in a fresh process on one thread, for its time and its peak memory."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import Request
from optimizer.fmo.warm_up import load_kernels
from optimizer.formats.machines import default_machine
from optimizer.model.case import Case
from optimizer.model.constraints import equispaced
from optimizer.model.protocol import Intent

BEAMS = equispaced(5)


@dataclass(frozen=True, eq=False)
class Measured:
    fluence_s: float
    with_dose_s: float
    idle_mib: float
    """With the case loaded and the kernels ready."""
    peak_mib: float
    beamlets: int
    voxels: int
    iterations: int
    dose_gy: NDArray[np.float32]


def measure(case: Case, intent: Intent) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_plan, case, intent).result()


def _memory_mib(key: str) -> float:
    # Not getrusage, whose peak a child inherits from its parent.
    return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _plan(case: Case, intent: Intent) -> Measured:
    threadpool_limits(1)
    load_kernels()
    idle_mib = _memory_mib("VmRSS")
    began = time.perf_counter()
    problem = build_problem(case, intent)
    planner = Planner(case, problem, default_machine(), 5.0)
    solution = planner.solve(Request(BEAMS))
    fluence_s = time.perf_counter() - began
    dose_gy = np.zeros(case.grid.shape, dtype=np.float32)
    dose_gy.ravel()[case.body.voxels] = sum(map(planner.body_dose_gy, solution.fluences))
    with_dose_s = time.perf_counter() - began
    beamlets = sum(
        np.count_nonzero(beam.transmission) for beam in planner.fluence_problem(BEAMS).operators
    )
    return Measured(
        fluence_s,
        with_dose_s,
        idle_mib,
        _memory_mib("VmHWM"),
        beamlets,
        problem.voxels.size,
        solution.iterations,
        dose_gy,
    )
