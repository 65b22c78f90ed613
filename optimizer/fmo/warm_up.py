"""Compiles the kernels, or loads them from the cache: `python -m optimizer.fmo.warm_up`."""

from functools import cache

import numpy as np

from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import Problem
from optimizer.fmo.request import Request
from optimizer.fmo.solver import FluenceProblem
from optimizer.formats.machines import default_machine
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.protocol import Objective


@cache
def load_kernels() -> None:
    """Plan a small cube of lung, which calls every kernel."""
    grid = Grid.centred((2, 2, 2), (10.0, 10.0, 10.0))
    cube = Structure(BODY, np.arange(8, dtype=np.int32))
    case = Case("cube", grid, np.full(grid.shape, -700, dtype=np.int16), cube, ())
    problem = Problem(
        isocentre_mm=(0.0, 0.0, 0.0),
        target_voxels=cube.voxels,
        objectives=(Objective(BODY, 1.0, 1.0, 1.0, 0),),
        voxels=cube.voxels,
        owners=np.zeros(8, dtype=np.int16),
        shares=np.full(8, 1 / 8, dtype=np.float32),
        counts=np.ones(8, dtype=np.float32),
    )
    planner = Planner(case, problem, default_machine(), beamlet_mm=10.0)
    planner.body_dose_gy(planner.solve(Request((0.0, 180.0))).fluences[0])
    operators = planner.fluence_problem((0.0,)).operators
    priced = FluenceProblem(operators, problem.penalties(), problem.counts)
    priced.value_and_gradient(priced.cold_start())


if __name__ == "__main__":
    load_kernels()
