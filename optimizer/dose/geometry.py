"""Where a beam stands in the patient's frame."""

from dataclasses import dataclass
from math import cos, radians, sin

import numpy as np
from numpy.typing import NDArray

from optimizer.model.case import Point


@dataclass(frozen=True)
class Beam:
    gantry_deg: float
    isocentre_mm: Point

    @property
    def axes(self) -> NDArray[np.float64]:
        """The rotation from the patient's frame to the beam's: rows u, v and toward the source.

        They are X, Y and Z of IEC 61217's gantry system, for a patient head first and supine.
        """
        sine, cosine = sin(radians(self.gantry_deg)), cos(radians(self.gantry_deg))
        return np.array([[cosine, sine, 0], [0, 0, 1], [sine, -cosine, 0]])
