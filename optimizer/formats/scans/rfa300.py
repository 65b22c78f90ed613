"""IBA's RFA300 ASCII dump, from OmniPro-Accept and myQA Accept. Lengths are in mm."""

from optimizer.commissioning import measured
from optimizer.commissioning.measured import MeasuredScan, Quality
from optimizer.formats.scans.blocks import Block, Syntax, path_of

_VALUE = r"%([A-Z]{3})\b([^#]*)"
SYNTAX = Syntax(
    mark=r":(?:MSR|SYS|EOM)\b",
    begin=_VALUE,
    end=r":EOM",
    value=_VALUE,
    row=r"=([^#]*)",
    count=r":MSR\s+(\d{1,6})",
)
_WEDGED_KINDS = (4, 5, 6)
_ROUND_OR_IRREGULAR = (0, 2)


def scan_of(block: Block) -> MeasuredScan:
    rows = block.table(4)
    path = path_of(rows[:, [1, 0, 2]])  # Its X runs from the gun to the target.
    return MeasuredScan(
        block.file,
        block.number,
        path.at_mm,
        rows[:, 3],
        path.depth_mm,
        path.direction,
        field_mm=block.numbers("FSZ"),
        ssd_mm=block.first("SSD"),
        obstacle=_obstacle(block) or path.obstacle,
        quality=Quality(block.first("BMT") or None, "FFF" in block.text("BMT") or None),
    )


def _obstacle(block: Block) -> str:
    radiation, kind = block.text("BMT")[:3], block.text("SCN")
    if radiation == "ELE":
        return measured.ELECTRONS
    if radiation in ("COB", "PRO"):
        return f"its radiation is '{radiation}', not a linac's photons"
    if (block.first("WEG") or 0) > 0 or block.first("MEA") in _WEDGED_KINDS:
        return measured.WEDGED
    if block.first("FSH") in _ROUND_OR_IRREGULAR:
        return measured.NOT_RECTANGULAR
    if kind == "DIA" or (kind != "DPT" and 2 < (block.first("CPO") or 0) % 90 < 88):
        return measured.DIAGONAL
    if 2 < (block.first("GPO") or 0) % 90 < 88:
        return "its beam enters at a slant"
    return "" if kind in ("", "DPT", "PRO", "UDF") else f"{measured.NEITHER}, but '{kind[:30]}'"
