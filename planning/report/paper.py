"""A4 pages with the report's type, header and footer. All lengths are in mm of paper."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.metadata import distribution
from itertools import count
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pymupdf_fonts  # type: ignore[import-untyped]
from fpdf import FPDF, FontFace
from fpdf.fonts import TTFFont
from fpdf.table import Table

from optimizer.wording import RESEARCH_NOTICE

INK, MUTED, RULE, TINT = "#1b2733", "#56636f", "#c9d1d9", "#f1f4f7"

_MARGIN_MM = 15
_LINE_MM_PER_PT = 0.48
_FONTS = {"": "figo", "B": "figbo"}
"""FiraGO has Latin, Greek, Cyrillic, Arabic, Hebrew, Devanagari, Thai and Georgian."""
_CJK_FONT = ("noto-cjk-sans-jp-regular", "noto_cjk_sans_jp_regular/NotoSansCJKjp-Regular.otf")
"""It has Chinese and Korean too."""
_font_bytes = cache(pymupdf_fonts.myfont)


class Paper(FPDF):
    def __init__(self, label: str, font_folder: Path) -> None:
        super().__init__(format="A4")
        self._label = label
        for style, name in _FONTS.items():
            path = font_folder / f"{name}.ttf"
            path.write_bytes(_font_bytes(name))
            self.add_font("text", style, path)
        self.alias_nb_pages("")  # or "{nb}" in a label would turn into the number of pages
        self.set_margins(_MARGIN_MM, _MARGIN_MM - 4)
        self.set_auto_page_break(True, _MARGIN_MM + 2)
        self.set_lang("en-GB")
        self.set_title("Plan comparison")
        self.c_margin = 0
        self.add_page()

    def normalize_text(self, text: str) -> str:
        """No character may vanish: one that no font has is written as its code."""
        if self._lacking(text) and "cjk" not in self.fonts:
            package, file = _CJK_FONT
            self.add_font("cjk", "", str(distribution(package).locate_file(file)))
            self.set_fallback_fonts(["cjk"], exact_match=False)
        lacking = self._lacking(text)
        text = "".join(f"[U+{ord(c):04X}]" if c in lacking else c for c in text)
        # Joined and right-to-left scripts need shaping, which is too slow for all the rest.
        if not self.text_shaping and any("\u0590" <= c < "\u1e00" for c in text):
            self.set_text_shaping(True)
        return text

    def _lacking(self, text: str) -> set[str]:
        fonts = [font for font in self.fonts.values() if isinstance(font, TTFFont)]
        return {c for c in set(text) - {"\n"} if not any(ord(c) in font.cmap for font in fonts)}

    def _render_styled_text_line(self, *args: Any, **kwargs: Any) -> bool:
        """After a fallback font fpdf2 2.9 loses track of the page's, and prints other letters."""
        self.current_font_is_set_on_page = False
        broke_page = super()._render_styled_text_line(*args, **kwargs)
        self.current_font_is_set_on_page = False
        return broke_page

    def header(self) -> None:
        self.style(8, colour=MUTED)
        self.multi_cell(self.epw - 55, 4, self._label, align="L", new_x="RIGHT", new_y="LAST")
        self.cell(0, 4, "BAO Planner · Plan comparison", align="R")
        self.ln(8)

    def footer(self) -> None:
        self.set_y(-_MARGIN_MM + 2)
        self.style(8, bold=True, colour=MUTED)
        self.cell(self.epw - 20, 4, RESEARCH_NOTICE)
        self.style(8, colour=MUTED)
        self.cell(0, 4, f"Page {self.page_no()}", align="R")

    def style(self, size_pt: float, *, bold: bool = False, colour: str = INK) -> None:
        self.set_font("text", "B" if bold else "", size_pt)
        self.set_text_color(colour)

    def paragraph(
        self, text: str, size_pt: float = 9, *, bold: bool = False, colour: str = INK
    ) -> None:
        self.style(size_pt, bold=bold, colour=colour)
        self.multi_cell(0, _LINE_MM_PER_PT * size_pt, text, align="L", new_x="LMARGIN")
        self.ln(1)

    def make_room(self, height_mm: float) -> None:
        if self.will_page_break(height_mm):
            self.add_page()

    def heading(self, text: str, keeps_mm: float = 25) -> None:
        """`keeps_mm` of what follows stay on its page."""
        self.ln(4)
        self.make_room(keeps_mm + 8)
        self.paragraph(text, 12, bold=True)

    @contextmanager
    def grid(
        self, widths: Sequence[float], titles: Iterable[str] = (), *, is_dense: bool = False
    ) -> Iterator[Table]:
        """A table, whose titles are repeated on each page."""
        self.style(8 if is_dense else 8.5)
        self.set_draw_color(RULE)
        self.set_fill_color("#ffffff")
        self.set_line_width(0.15)
        titles = list(titles)
        with self.table(
            col_widths=tuple(widths),
            borders_layout="HORIZONTAL_LINES",
            first_row_as_headings=bool(titles),
            headings_style=FontFace(emphasis="BOLD", fill_color=TINT),
            line_height=3.9,
            padding=(0.2 if is_dense else 0.9, 1.5),
            text_align="LEFT",
            v_align="TOP",
        ) as table:
            if titles:
                table.row(titles)
            yield table
        self.ln(2)

    def keys(self, keys: Iterable[tuple[str, str, str]]) -> None:
        """A legend: for each text, a line of this colour and these dashes."""
        self.style(8)
        for text, colour, dash in keys:
            width_mm = min(self.get_string_width(text), self.epw - 14) + 1
            if self.x + width_mm + 10 > self.w - self.r_margin:
                self.ln(4.5)
            self.make_room(4.5)
            self.stroke([(self.x, self.y + 2), (self.x + 8, self.y + 2)], colour, 0.5, dash)
            self.set_x(self.x + 9.5)
            self.multi_cell(width_mm, 4, text, align="L", new_x="RIGHT", new_y="LAST")
            self.set_x(self.x + 3)
        self.ln(5.5)

    def stroke(
        self, points: Iterable[Sequence[float]], colour: str, width_mm: float, dash: str = "solid"
    ) -> None:
        """`dash` is as in `Line`; fpdf2's own dashes cannot hold a pattern of four."""
        lengths = [] if dash == "solid" else dash.replace("px", "").split(",")
        with self.local_context(draw_color=colour, line_width=width_mm):
            self._out(f"0 J 1 j [{' '.join(f'{0.5 * float(px):g}' for px in lengths)}] 0 d")
            self.polyline([(x, y) for x, y in points])

    def label(self, text: str, x: float, y: float, anchor: float = 0.5) -> None:
        """With its middle at y, and the share `anchor` of its width to the left of x."""
        self.text(x - anchor * self.get_string_width(text), y + 0.35 * self.font_size, text)


def round_doses_gy(least_gy: float, most_gy: float) -> list[float]:
    """At most a dozen ticks for an axis."""
    steps_gy = (digit * 10.0**power for power in count(-2) for digit in (1, 2, 5))
    step_gy = next(gy for gy in steps_gy if (most_gy - least_gy) / gy < 11)
    return [n * step_gy for n in range(ceil(least_gy / step_gy), int(most_gy / step_gy) + 1)]


@contextmanager
def new_paper(label: str) -> Iterator[Paper]:
    with TemporaryDirectory() as folder:  # fpdf2 takes a font only from a file
        yield Paper(label, Path(folder))
