"""What the viewer loads. Each volume is sent once, so that a slice step needs no request.

A packet is the length of a JSON header as four bytes, the header, and little-endian arrays that
the header points into. static/bao/viewer/volumes.js reads it.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.analysis.beams_eye import direction_letters, silhouette, surface_mm
from optimizer.analysis.display import Box, body_dose, focus_mm, shares
from optimizer.anatomy.derived import with_derived
from optimizer.dose.geometry import Beam
from optimizer.model.case import Case, Grid, Structure
from optimizer.model.collimator import Collimator
from optimizer.model.contours import Contours
from optimizer.model.delivery import Field
from planning.models import Plan
from planning.storage.cached import DoseRow, dose_of

_OUTSIDE, _UNKNOWN = 0xFFFE, 0xFFFF
_ALIGNMENT = 4


class _Packet:
    def __init__(self) -> None:
        self._arrays = bytearray()

    def add(self, values: NDArray[Any], kind: str) -> dict[str, Any]:
        place = {"type": kind, "offset": len(self._arrays), "length": values.size}
        data = values.astype(np.dtype(kind).newbyteorder("<")).tobytes()
        self._arrays += data + bytes(-len(data) % _ALIGNMENT)
        return place

    def add_volume(self, grid: Grid, values: NDArray[Any], kind: str) -> dict[str, Any]:
        return {
            "size": grid.shape[::-1],
            "spacing_mm": grid.spacing_mm,
            "origin_mm": grid.origin_mm,
            "values": self.add(values, kind),
        }

    def finish(self, **header: Any) -> bytes:
        text = json.dumps(header).encode()
        text += b" " * (-len(text) % _ALIGNMENT)
        return len(text).to_bytes(4, "little") + text + self._arrays


def drawn_structures(case: Case) -> list[Structure]:
    return [structure for structure in (*case.structures, case.body) if structure.voxels.size]


def anatomy_packet(case: Case, colours: Mapping[str, str]) -> bytes:
    packet, box = _Packet(), Box.of_body(case)
    structures = []
    for structure in drawn_structures(case):
        grid, values = shares(structure, case.grid)
        structures.append(
            {
                "name": structure.name,
                "colour": colours[structure.name],
                "is_body": structure is case.body,
                "centre_mm": structure.centroid_mm(case.grid),
                "shares": packet.add_volume(grid, np.rint(255 * values), "uint8"),
                "drawn": _polygons(packet, structure.contours) if structure.contours else None,
            }
        )
    return packet.finish(
        ct=packet.add_volume(box.grid, case.hu[box.slices], "int16"),
        focus_mm=focus_mm(case).tolist(),
        structures=structures,
    )


def dose_packet(case: Case, row: DoseRow) -> bytes:
    dose_gy, is_unknown = body_dose(case, dose_of(row))
    known_gy = np.nan_to_num(dose_gy).clip(min=0)
    step_gy = max(float(known_gy.max()), 1.0) / (_OUTSIDE - 1)
    steps = np.select(
        [is_unknown, np.isnan(dose_gy)], [_UNKNOWN, _OUTSIDE], np.rint(known_gy / step_gy)
    )
    packet = _Packet()
    return packet.finish(
        dose=packet.add_volume(Box.of_body(case).grid, steps, "uint16"),
        step_gy=step_gy,
        outside=_OUTSIDE,
        unknown=_UNKNOWN,
        **beam_axes(case, row),
    )


def beam_axes(case: Case, row: DoseRow) -> dict[str, Any]:
    beams = beams_of(case, row)
    return {
        "isocentre_mm": beams[0].isocentre_mm if beams else None,
        "beams": [asdict(b.direction) | {"to_source": b.axes[2].tolist()} for b in beams],
    }


def beams_of(case: Case, row: DoseRow) -> list[Beam]:
    if not isinstance(row, Plan):
        return []
    plan = row.outline
    return [Beam.along(each, plan.isocentre_mm, case.position) for each in plan.directions]


def beams_eye_views(case: Case, row: Plan) -> list[dict[str, Any]]:
    """Each beam's fluence and the structures' outlines, in (u, v) on the isocentre plane."""
    case = with_derived(case, row.run.intent.derived)
    surfaces = {s.name: surface_mm(s, case.grid) for s in case.structures if s.voxels.size}
    sad_mm = row.run.machine.value.sad_mm
    views = []
    plan_dose, collimator = row.load_plan_dose(), row.run.machine.value.collimator
    for fluence in plan_dose.fluences:
        beam = Beam.along(fluence.direction, row.outline.isocentre_mm, case.position)
        u, v, _ = beam.axes
        outlines = {name: silhouette(mm, case.grid, beam, sad_mm) for name, mm in surfaces.items()}
        views.append(
            {
                "gantry_deg": fluence.gantry_deg,
                "couch_deg": fluence.couch_deg,
                "beamlet_mm": fluence.beamlet_mm,
                "first_u_mm": fluence.first_column * fluence.beamlet_mm,
                "first_v_mm": fluence.first_row * fluence.beamlet_mm,
                "weights": fluence.weights.astype(np.float64).round(3).tolist(),
                "letters": {
                    side: direction_letters(direction)
                    for side, direction in {"right": u, "left": -u, "top": v, "bottom": -v}.items()
                },
                "outlines_mm": {
                    name: [line[::2].round(1).tolist() for line in lines]
                    for name, lines in outlines.items()
                },
                "fields": [
                    _field(field, collimator)
                    for field in plan_dose.fields
                    if field.direction == fluence.direction
                ],
            }
        )
    return views


def _field(field: Field, collimator: Collimator) -> dict[str, Any]:
    """Without the pairs that the jaws hide. The collimator is not turned: X is u, and Y is v."""
    assert field.leaves_mm is not None
    boundaries_mm = np.array(collimator.leaf_boundaries_mm)
    y_jaws_mm = field.jaws_mm[:, 1]
    first = max(int(np.searchsorted(boundaries_mm, y_jaws_mm.min(), "right")) - 1, 0)
    last = int(np.searchsorted(boundaries_mm, y_jaws_mm.max()))
    return {
        "mu": field.mu,
        "seconds": 60 * field.mu / field.dose_rate_mu_min,
        "meterset_weights": field.meterset_weights.round(6).tolist(),
        "boundaries_mm": boundaries_mm[first : last + 1].tolist(),
        "leaves_mm": field.leaves_mm[:, :, first:last].round(1).tolist(),
        "jaws_mm": field.jaws_mm.round(1).tolist(),
    }


def _polygons(packet: _Packet, contours: Contours) -> dict[str, Any]:
    return {
        "points_mm": packet.add(contours.points_mm, "float32"),
        "sizes": contours.polygon_sizes.tolist(),
        "planes": contours.polygon_planes.tolist(),
        "slabs_mm": contours.slabs_mm.tolist(),
    }
