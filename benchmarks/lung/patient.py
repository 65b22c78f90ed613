"""Three open fields on the real lung patient, by Monte Carlo and by the engine."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from benchmarks.lung.monte_carlo import Doubles, Scene
from benchmarks.lung.phantoms import calibration
from optimizer.dose.density import electron_density
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.dose.transport import Transport
from optimizer.formats.dataset import load_case
from optimizer.formats.machines import default_machine
from optimizer.model.case import Case
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import Agreement, Criteria
from optimizer.verification.gamma import gamma_index

FIELD_MM = 80.0
_HISTORIES = 500_000
_CRITERIA = Criteria(dose_pct=3, distance_mm=3, threshold_pct=10)


def lung_patient(data: Path) -> tuple[Case, list[Beam]]:
    case = load_case(data / "dicom" / "aria_lung_patient.zip")
    isocentre_mm = case.grid.centroid_mm(case.structure("GTV-1").voxels)
    return case, [Beam(gantry_deg, isocentre_mm, case.position) for gantry_deg in (0, 120, 240)]


def merged(volume: Doubles) -> Doubles:
    """The means of 2 × 2 × 2 voxels, in which noise falls eight times sooner."""
    z, y, x = (size // 2 for size in volume.shape)
    blocks = volume[: 2 * z, : 2 * y, : 2 * x].reshape(z, 2, y, 2, x, 2)
    return np.asarray(blocks.mean(axis=(1, 3, 5)))


def simulated(case: Case, beams: list[Beam], batches: int) -> Doubles:
    """(batches, z, y, x) on the merged voxels."""
    density = merged(electron_density(case, default_machine()).astype(np.float64))
    borders_mm = [each[::2] for each in case.grid.borders_mm]
    return Scene(borders_mm, density, beams, FIELD_MM).doses(batches, _HISTORIES)


def agreement(
    case: Case, beams: list[Beam], dose: Doubles, transport: Transport | None
) -> Agreement:
    """Of the engine with Monte Carlo's merged dose, where the body fills its voxels."""
    grid, in_body = case.grid, case.body.mask(case.grid)
    # Two voxels past the skin too, so that a mean at the skin is not pulled down by zeros.
    near = binary_dilation(in_body, iterations=2)
    engine = DoseEngine(case, default_machine(), transport)
    points_mm = as_rows(grid.centres_mm(np.flatnonzero(near)))
    computed = np.zeros(grid.shape)
    computed[near] = sum(engine.open_field(beam, FIELD_MM, points_mm) for beam in beams)
    # The same mean of eight voxels, but at every corner of the fine grid.
    means = sliding_window_view(computed, (2, 2, 2)).mean(axis=(3, 4, 5)) * calibration(FIELD_MM)
    x_mm, y_mm, z_mm = (each[1:-1] for each in grid.borders_mm)
    unit = means.max()
    simulated_dose = DoseGrid(x_mm[::2], y_mm[::2], z_mm[::2], dose / unit, compared(case))
    return gamma_index(simulated_dose, DoseGrid(x_mm, y_mm, z_mm, means / unit), _CRITERIA)[1]


def compared(case: Case) -> NDArray[np.bool_]:
    return merged(case.body.mask(case.grid).astype(np.float64)) == 1
