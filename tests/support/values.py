"""Cases and plans written down by hand, for tests of what is done with them."""

import numpy as np

from optimizer.model.assessment import Assessment, Dvh, StructureDose
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.constraints import equispaced
from optimizer.model.plan import Plan, RobustDecrease, SearchStop, SolverStop, Timing
from optimizer.model.protocol import Role

ROW_VOXELS = 300


def row_case(voxels_by_name):
    """A row of voxels of 1 cc, with a structure for each name and range."""
    grid = Grid.centred((1, 1, ROW_VOXELS), (10, 10, 10))
    structures = tuple(
        Structure(name, np.array(voxels, dtype=np.int32)) for name, voxels in voxels_by_name.items()
    )
    body = Structure.from_mask(BODY, np.ones(grid.shape, dtype=bool))
    return Case("row", grid, np.zeros(grid.shape, dtype=np.int16), body, structures)


def named_case(*names):
    return row_case({name: [place] for place, name in enumerate(names)})


def structure_dose(region, role, metrics, prescription_gy=None):
    dvh = Dvh(1.0, (100.0, 0.0))
    return StructureDose(region.lower(), region, role, prescription_gy, 10.0, metrics, dvh)


def parotid_dose(mean_gy):
    return structure_dose("Parotid_L", Role.PARALLEL, {"Mean[Gy]": mean_gy, "Max[Gy]": 60.0})


def target_dose(prescription_gy):
    metrics = {"D95%[Gy]": 67.0, "V93%[%]": 99.0, "V110%[%]": 1.0}
    return structure_dose("PTV", Role.TARGET, metrics, prescription_gy)


def make_plan(strategy, beams=5, *, robust_pct=0.0, spread_pct=0.0, doses=(), **fields):
    shifts_pct = (robust_pct - spread_pct, robust_pct + spread_pct) * 3
    defaults = {
        "isocentre_mm": (0.0, 1.0, 2.0),
        "fmo_value": 100.0,
        "equispaced_value": 100.0,
        "robust": RobustDecrease(shifts_pct),
        "evaluations": 1,
        "solver_stop": SolverStop.CONVERGED,
        "search_stop": SearchStop.COMPLETED,
        "timing": Timing(1.0, 2.0, 3.0),
        "assessment": Assessment(tuple(doses), ()),
    }
    return Plan(strategy, equispaced(beams), **(defaults | fields))
