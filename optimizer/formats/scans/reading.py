"""The scans of one file, whose format is told by its content."""

import re
from dataclasses import replace

from optimizer.commissioning.measured import MeasuredScan, Quality
from optimizer.errors import InputError
from optimizer.formats.scans import mcc, rfa300, w2cad
from optimizer.formats.scans.blocks import announced, blocks, lines_of
from optimizer.formats.text import decode_text

_FORMATS = (
    (mcc.SYNTAX, mcc.scan_of),
    (rfa300.SYNTAX, rfa300.scan_of),
    (w2cad.SYNTAX, w2cad.scan_of),
)
_FIELD_IN_NAME = re.compile(r"\d+(?:\.\d+)?([ _]?)x\1\d+(?:\.\d+)?")
_ENERGY_IN_NAME = re.compile(r"(?<![\d.])(\d{1,2}(?:\.\d)?)(?:[ _-]?(?:mv|fff)|x(?![a-eg-z]))")
"""`6X`, `06MV` or `10FFF`, once a field's `10x10` is taken out."""


def read_scans(data: bytes, name: str, notes: list[str]) -> list[MeasuredScan] | None:
    """None for a file of another kind. Raises InputError for one that is damaged."""
    # Only ASCII counts, and some exports pad a text with zeros. This reads UTF-16 and UTF-32 too.
    plain = data.replace(b"\0", b"").removeprefix(b"\xff\xfe").removeprefix(b"\xfe\xff")
    lines = lines_of(decode_text(plain, name, any_code_page=True))
    for syntax, scan_of in _FORMATS:
        if syntax.marks(lines):
            scans = [_with_name(scan_of(block)) for block in blocks(lines, name, syntax)]
            if not scans:
                raise InputError(f"{name} holds no scan; export it again.")
            if (count := announced(lines, syntax)) > len(scans):
                notes.append(f"{name} announces {count} scans and holds {len(scans)}; is it whole?")
            return scans
    return None


def _with_name(scan: MeasuredScan) -> MeasuredScan:
    """What a format cannot say of the beam, clinics put into the file's name."""
    name, stated = scan.file.rpartition("/")[2].casefold(), scan.quality
    match = _ENERGY_IN_NAME.search(_FIELD_IN_NAME.sub("/", name))
    named_mv = float(match[1]) if match and 1 <= float(match[1]) <= 25 else None
    unflattened = stated.is_unflattened
    if unflattened is None and ("fff" in name or (named_mv and not stated.energy_mv)):
        unflattened = "fff" in name
    return replace(scan, quality=Quality(stated.energy_mv or named_mv, unflattened))
