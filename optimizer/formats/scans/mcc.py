"""PTW's CC-Export, from MEPHYSTO and BEAMSCAN. Lengths are in mm."""

import re
from math import hypot

from optimizer.commissioning import measured
from optimizer.commissioning.measured import MeasuredScan, Quality
from optimizer.formats.scans.blocks import Block, Syntax

SYNTAX = Syntax(
    mark=r"BEGIN_SCAN",
    begin=r"BEGIN_SCAN(?:_DATA)?\b",
    end=r"END_DATA",
    value=r"([A-Z_0-9]+)\s*=(.*)",
    # The position and the reading. Then may come the reference detector's, by which the reading is
    # corrected already, or the number of an array's chamber.
    row=r"([-+.,\d][^\s;]*(?:[\s;]+[^\s;]+)?)",
    is_idle=re.compile(r"#|$").match,
)
_DIRECTIONS = {"CROSSPLANE_PROFILE": measured.CROSSPLANE, "INPLANE_PROFILE": measured.INPLANE}
_IN_DEPTH = ("PDD", "PDI")
"""In a photon beam, ionization goes as the dose."""
_NONE = ("", "NONE", "OPEN", "NO", "0")


def scan_of(block: Block) -> MeasuredScan:
    at_mm, dose = block.table(2).T
    direction = _DIRECTIONS.get(block.text("SCAN_CURVETYPE"), "")
    unflattened = {"FFF": True, "FF": False}.get(block.text("FILTER"))
    return MeasuredScan(
        block.file,
        block.number,
        at_mm,
        dose,
        depth_mm=(block.first("SCAN_DEPTH") or 0.0) if direction else None,
        direction=direction,
        field_mm=block.numbers("FIELD_CROSSPLANE") + block.numbers("FIELD_INPLANE"),
        ssd_mm=block.first("SSD"),
        obstacle=_obstacle(block, direction),
        quality=Quality(block.first("ENERGY") or None, unflattened),
        sad_mm=block.first("ISOCENTER"),
        linac=block.text("LINAC")[:40],
    )


def _obstacle(block: Block, direction: str) -> str:
    def across(name: str) -> dict[str, float]:
        return {way: block.first(f"{name}_{way.upper()}") or 0.0 for way in _DIRECTIONS.values()}

    modality, kind = block.text("MODALITY"), block.text("SCAN_CURVETYPE")
    if modality.startswith("E"):
        return measured.ELECTRONS
    if modality not in ("", "X", "PHOTON", "PHOTONS"):
        return f"its radiation is '{modality[:20]}', not a linac's photons"
    if not direction and kind not in _IN_DEPTH:
        return f"{measured.NEITHER}, but '{kind[:30]}'"
    if block.text("MEAS_MEDIUM") not in ("", "WATER"):
        return "it was not measured in water"
    if block.text("ELECTROMETER").startswith("2D_ARRAY"):
        return "it is from a detector array, not a water tank"
    if block.first("WEDGE_ANGLE") or (
        block.text("WEDGE") not in _NONE and block.first("WEDGE") != 0
    ):
        return measured.WEDGED
    if block.text("FIELD_TYPE") not in ("", "RECTANGULAR", "SQUARE") or block.first("BLOCK"):
        return measured.NOT_RECTANGULAR
    if (off_mm := hypot(*across("COLL_OFFSET").values())) > measured.MOST_OFF_AXIS_MM:
        return f"its field is centred {off_mm:.0f} mm off the axis"
    # Seen from the field, a turned collimator makes a diagonal as a turned scan does.
    turn_deg = (block.first("SCAN_ANGLE") or 0) - (block.first("COLL_ANGLE") or 0)
    is_diagonal = block.text("SCAN_DIAGONAL") not in ("", "NOT_DIAGONAL")
    if direction and (is_diagonal or 2 < turn_deg % 90 < 88):
        return measured.DIAGONAL
    if 2 < (block.first("GANTRY") or 0) % 90 < 88:
        return "its beam enters at a slant"
    aside_mm = [mm for way, mm in across("SCAN_OFFAXIS").items() if way != direction]
    return measured.off_axis(hypot(*aside_mm))
