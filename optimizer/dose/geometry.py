"""Where a beam stands in the patient's frame."""

from dataclasses import dataclass
from math import cos, radians, sin

import numpy as np
from numpy.typing import NDArray

from optimizer.model.case import Point, Position
from optimizer.model.direction import Direction


@dataclass(frozen=True)
class Beam:
    gantry_deg: float
    isocentre_mm: Point
    position: Position = Position.HFS
    couch_deg: float = 0.0

    @classmethod
    def along(cls, direction: Direction, isocentre_mm: Point, position: Position) -> "Beam":
        return cls(direction.gantry_deg, isocentre_mm, position, direction.couch_deg)

    @property
    def direction(self) -> Direction:
        return Direction(self.gantry_deg, self.couch_deg)

    @property
    def axes(self) -> NDArray[np.float64]:
        """The rotation from the patient's frame to the beam's: rows u, v and toward the source.

        They are X, Y and Z of IEC 61217's gantry system.
        """
        sine, cosine = sin(radians(self.gantry_deg)), cos(radians(self.gantry_deg))
        gantry = np.array([[cosine, 0, -sine], [0, 1, 0], [sine, 0, cosine]], dtype=np.float64)
        # The couch turns the patient anticlockwise, as seen from above.
        sine, cosine = sin(radians(self.couch_deg)), cos(radians(self.couch_deg))
        couch = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]], dtype=np.float64)
        return gantry @ couch @ self.position.room_axes
