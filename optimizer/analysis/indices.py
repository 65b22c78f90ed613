"""How well a dose fits a target's shape, and how even it is inside."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.sampling import Samples, even_points
from optimizer.model.dose import DoseGrid

REFERENCE_PCT = 95
CONFORMITY_MEANING = (
    f"The conformity index is the share of the target inside the {REFERENCE_PCT} % isodose, times "
    "the share of that isodose inside the target; 1 is ideal."
)
LEVELS_MEANING = "For conformity, a target includes those with the same or a higher prescription."
HOMOGENEITY_MEANING = "The homogeneity index is (D2% − D98%) / D50%; 0 is ideal."

_ISODOSE_POINTS = 2**16


def homogeneity_index(target: Samples) -> float | None:
    """None where part of the dose is not known, or the median is zero."""
    if target.uncovered_pct or not (median_gy := target.value("D50%[Gy]")):
        return None
    return (target.value("D2%[Gy]") - target.value("D98%[Gy]")) / median_gy


def conformity_index(
    parts: Sequence[Samples], prescription_gy: float, dose: DoseGrid, voxel_cc: float | None = None
) -> float | None:
    """Of a target made of parts that do not overlap. None where some of its dose is not known.

    With `voxel_cc`, the parts are voxels of the dose's grid, and the isodose is counted in voxels
    too, or a perfect fit would not come to 1.
    """
    if not all(part.known.all() for part in parts):
        return None
    level_gy = round(prescription_gy * REFERENCE_PCT / 100, 9)
    target_cc = sum(part.volume_cc for part in parts)
    treated_cc = sum(part[part.doses_gy >= level_gy].volume_cc for part in parts)
    if not treated_cc:
        return 0.0
    if voxel_cc:
        isodose_cc = int(np.count_nonzero(dose.known_gy >= np.float64(level_gy))) * voxel_cc
    else:
        isodose_cc = _isodose_cc(dose, level_gy)
    return treated_cc**2 / (target_cc * max(isodose_cc, treated_cc))


def _isodose_cc(dose: DoseGrid, level_gy: float) -> float:
    """From points in the box that reaches one node past all that have this dose."""
    is_hot = dose.known_gy >= level_gy * (1 - 1e-6)
    bounds_mm = []
    for axis_mm, others in zip(dose.axes_mm, [(0, 1), (0, 2), (1, 2)], strict=True):
        first, last = np.flatnonzero(is_hot.any(axis=others))[[0, -1]]
        bounds_mm.append(np.pad(axis_mm, 1, "reflect", reflect_type="odd")[[first, last + 2]])
    low_mm, high_mm = np.transpose(bounds_mm)
    doses_gy, _ = dose.sample(low_mm + even_points(_ISODOSE_POINTS) * (high_mm - low_mm))
    return float((doses_gy >= level_gy).mean() * np.prod(high_mm - low_mm)) / 1000


def geud_gy(doses_gy: NDArray[np.floating], volumes_cc: NDArray[np.float64], a: float) -> float:
    """Niemierko's generalized equivalent uniform dose: the mean at a = 1, and higher above."""
    if not (most_gy := float(doses_gy.max())) > 0:
        return 0.0
    powers = (np.maximum(doses_gy, 0).astype(np.float64) / most_gy) ** a
    return most_gy * float(np.average(powers, weights=volumes_cc) ** (1 / a))
