"""Monte Carlo decides where the new model and an uncorrected pencil beam part in a neck."""

from pathlib import Path

import numpy as np

from benchmarks.harness import load, show
from benchmarks.lung.monte_carlo import Scene, mean_and_error
from optimizer.dose.density import electron_density
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.dose.transport import Transport
from optimizer.fmo.problem import build_problem
from optimizer.formats.machines import default_machine

_FIELD_MM = 100.0
_LIGHTEST = 0.3
"""In lighter voxels Monte Carlo scores too little."""


def neck(data: Path) -> None:
    """One voxel is too noisy, so this compares means over the voxels in which the models part."""
    (case, intent), machine = load(data, "pt_1"), default_machine()
    beam = Beam(230.0, build_problem(case, intent).isocentre_mm, case.position)
    density = electron_density(case, machine).astype(np.float64)
    box = tuple(slice(each.min(), each.max() + 1) for each in np.nonzero(density))
    borders_mm = [
        mm[part.start : part.stop + 1]
        for mm, part in zip(case.grid.borders_mm, box[::-1], strict=True)
    ]
    scored = density > _LIGHTEST
    simulated = Scene(borders_mm, density[box], [beam], _FIELD_MM).doses(8, 120_000)[:, scored[box]]
    points_mm = as_rows(case.grid.centres_mm(np.flatnonzero(scored)))
    new, old = (
        DoseEngine(case, machine, model).open_field(beam, _FIELD_MM, points_mm)
        for model in (Transport(), None)
    )
    in_field, change = old > 0.6 * np.percentile(old, 99), np.abs(new / old - 1)
    same, apart = in_field & (change < 0.005), in_field & (change > 0.02)
    ratio, error = mean_and_error(simulated[:, apart].mean(1) / simulated[:, same].mean(1))
    errors = [each[apart].mean() / each[same].mean() / ratio - 1 for each in (new, old)]
    show(
        f"pt_1 at gantry 230°: the {apart.sum()} voxels in the field that moved by over 2 %",
        ["Now", "Release 0.1.0", "Noise"],
        [[*(f"{100 * each:+.1f} %" for each in errors), f"{100 * error / ratio:.1f} %"]],
    )
