"""How every command prints: results on stdout, and all else on stderr."""

import codecs
import io
import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from optimizer.wording import RESEARCH_NOTICE

if TYPE_CHECKING:
    from optimizer.analysis.cohort_grids import TextGrid

_SPELLINGS = {
    "≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "±": "+/-", "°": " deg", "·": "*",
    "→": "->", "≈": "~", "σ": "sigma", "’": "'", "‘": "'", "“": '"', "”": '"',
}  # fmt: skip


def spell_out_missing_signs() -> None:
    """Windows' code pages have no ≤ or −, and a ? in their place would hide a goal's sense."""
    codecs.register_error("bao_spelling", _spelling)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bao_spelling")


def _spelling(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(sign) or plain or ascii(sign)[1:-1], error.start + 1


def print_json(result: dict[str, object]) -> None:
    print(json.dumps({**result, "notice": RESEARCH_NOTICE}, indent=2, allow_nan=False))


def print_report(blocks: Iterable[str]) -> None:
    """Paragraphs and tables, then the research notice. Empty blocks are left out."""
    print("\n\n".join(filter(None, [*blocks, RESEARCH_NOTICE])))


def print_ahead(blocks: Iterable[str]) -> None:
    """The first part of a report, at once: the rest is still being worked out."""
    print("\n\n".join(filter(None, blocks)), end="\n\n", flush=True)


def note(sentence: str) -> None:
    print(_printable(sentence), file=sys.stderr)


def lines(texts: Iterable[str], prefix: str = "") -> str:
    return "\n".join(prefix + _printable(text) for text in texts)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Iterable[int] = ()) -> str:
    """Cells are printed as they are; the columns in `right` are aligned to the right."""
    from tabulate import tabulate

    cells = [[_printable(cell) for cell in row] for row in rows]
    if not cells:
        return ""
    to_right = set(right)
    aligned = ["right" if column in to_right else "left" for column in range(len(header))]
    titles = [_printable(title) for title in header]
    return tabulate(cells, titles, disable_numparse=True, colalign=aligned)


def grid(cells: "TextGrid") -> str:
    return table(cells.header, cells.rows, range(cells.label_columns, len(cells.header)))


def _printable(text: str) -> str:
    """Names come from files, and must neither break a line nor steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
