"""How near the linac's head comes to the couch and the patient. A screen, and no guarantee."""

from math import ceil

import numpy as np

from optimizer.dose.geometry import Beam
from optimizer.dose.sight import Points
from optimizer.model.case import Position
from optimizer.model.collimator import Clearance

_COUCH_STEP_MM = 20.0
_PAST_THE_PATIENT_MM = 50.0


def couch_top_mm(
    scanned_mm: Points, presumed_mm: list[Points], position: Position, clearance: Clearance
) -> Points:
    """Points on the couch top. The patient lies on its middle, and up to its end at the gantry."""
    axes = position.room_axes
    scanned, whole = scanned_mm @ axes.T, np.vstack([scanned_mm, *presumed_mm]) @ axes.T
    middle_mm = (scanned[:, 0].min() + scanned[:, 0].max()) / 2
    end_mm, top_mm = whole[:, 1].max() + _PAST_THE_PATIENT_MM, whole[:, 2].min()
    half_mm = clearance.couch_width_mm / 2
    spans_mm = (
        (middle_mm - half_mm, middle_mm + half_mm),
        (end_mm - clearance.couch_length_mm, end_mm),
        (top_mm - clearance.couch_thickness_mm, top_mm),
    )
    sides = [np.linspace(a, b, ceil((b - a) / _COUCH_STEP_MM) + 1) for a, b in spans_mm]
    is_outer = np.ones([side.size for side in sides], dtype=np.bool_)
    is_outer[1:-1, 1:-1, 1:-1] = False
    return np.asarray(np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)[is_outer] @ axes)


def gap_mm(beam: Beam, points_mm: Points, clearance: Clearance) -> float:
    """From the head to the nearest of the points; 0 where it touches one."""
    axes = beam.axes
    u_mm, v_mm, up_mm = axes @ points_mm.T - (axes @ beam.isocentre_mm)[:, None]
    beside_mm = np.sqrt(u_mm**2 + v_mm**2) - clearance.head_diameter_mm / 2
    below_mm = clearance.head_distance_mm - up_mm
    return float(np.sqrt(np.min(beside_mm.clip(0) ** 2 + below_mm.clip(0) ** 2, initial=np.inf)))
