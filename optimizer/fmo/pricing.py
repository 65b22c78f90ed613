"""What a beam that a plan lacks would gain it, from one back-projection and no solve.

It is the pricing step of column generation, with each beamlet's slope weighed by its curvature.
"""

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.operator_kernels import BeamOperator, back_project, curvature

Singles = NDArray[np.float32]

_LEAST_BEND = 0.2
"""Of the beam's mean. A beamlet that meets no penalty yet would soon meet one."""


def promise(beam: BeamOperator, slopes: Singles, bends: Singles) -> float:
    """Σ min(slope, 0)² / 2 curvature over the beamlets, from those of the value in each voxel."""
    gradient, diagonal = np.empty((2, beam.transmission.size), dtype=np.float32)
    points = np.flatnonzero(slopes).astype(np.uint32)
    back_project(beam, points, slopes, gradient)
    curvature(beam, bends, diagonal)
    least = _LEAST_BEND * float(diagonal.sum()) / max(int(np.count_nonzero(diagonal)), 1) + 1e-30
    return float(np.sum(np.minimum(gradient, 0).astype(np.float64) ** 2 / (diagonal + least)) / 2)
