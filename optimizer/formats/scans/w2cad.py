"""Varian's W2CAD, in mm and with no energy.

A tank's software writes `%FLSZ 100*100` and rows of x, y, depth and dose. Eclipse's Beam
Configuration writes `%field size: 100` and rows of position and dose.
"""

import re

from optimizer.commissioning import measured
from optimizer.commissioning.measured import MeasuredScan
from optimizer.formats.scans.blocks import Block, Path, Syntax, path_of

SYNTAX = Syntax(
    mark=r"\$STO[MD]\b",
    begin=r"\$STO[MD]\b",
    end=r"\$ENO[MD]\b",
    value=r"%\s*([A-Z][A-Z _]*(?=:)|[A-Z_]+):?(.*)",
    row=r"<([^>]*)>",
    count=r"\$NUMS\s+(\d{1,6})",
)
_OPEN_KINDS = ("", "OPD", "OPP", "MEASUREDDEPTHDOSESFOROPENBEAM", "MEASUREDPROFILEFOROPENBEAM")


def scan_of(block: Block) -> MeasuredScan:
    rows = block.table(4, 2)
    path = path_of(rows[:, :3]) if rows.shape[1] == 4 else _stated_path(block)
    return MeasuredScan(
        block.file,
        block.number,
        path.at_mm,
        rows[:, -1],
        path.depth_mm,
        path.direction,
        field_mm=_lengths_mm(block, "FLSZ", "FIELD SIZE"),
        ssd_mm=next(iter(_lengths_mm(block, "SSD")), None),
        obstacle=_obstacle(block) or path.obstacle,
    )


def _scale(text: str) -> float:
    return 10.0 if re.search(r"(?<![A-Z])CM\b", text) else 1.0


def _lengths_mm(block: Block, *names: str) -> tuple[float, ...]:
    return tuple(_scale(block.text(*names)) * each for each in block.numbers(*names))


def _stated_path(block: Block) -> Path:
    legend, title = block.text("AXIS LEGEND"), block.text("TITLE")
    at_mm = block.table(2)[:, 0] * _scale(legend)
    if "DEPTH" in (legend or title) or block.text("TYPE") == "OPD":
        return Path(at_mm)
    if not re.search("OFF.?AXIS|PROFILE|OPP", f"{legend} {title} {block.text('TYPE')}"):
        return Path(at_mm, obstacle=measured.NEITHER)
    # Three numbers are the point at which the profile crosses the axis.
    *aside_mm, depth_mm = _lengths_mm(block, "MEASUREMENT DEPTH", "DEPTH", "DPTH") or (0.0,)
    return Path(at_mm, depth_mm, obstacle=measured.off_axis(max(map(abs, aside_mm), default=0)))


def _obstacle(block: Block) -> str:
    kind, title = block.text("TYPE"), block.text("TITLE")
    if "ELE" in block.text("BMTY", "BEAM"):
        return measured.ELECTRONS
    is_wedge_named = any(
        name.startswith(("WDGL", "WEDGE")) and text not in ("", "0", "00", "NONE", "OPEN")
        for name, text in block.values.items()
    )
    if kind.startswith("W") or "WEDGE" in title or is_wedge_named:
        return measured.WEDGED
    if kind == "DPR" or block.text("AXIS") == "D" or "DIAGONAL" in title + block.text("CURVE"):
        return measured.DIAGONAL
    if "CALCULATED" in title:
        return "it was calculated, not measured"
    return "" if kind in _OPEN_KINDS else f"its type '{kind[:40]}' is not that of an open field"
