"""The report's slices: each dose in three planes through one point, the way round of the viewer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator
from numpy.typing import NDArray
from PIL import Image, ImageColor
from scipy.ndimage import map_coordinates

from optimizer.analysis.display import Box, body_dose, focus_mm, shares
from optimizer.dose.geometry import Beam
from optimizer.figures.style import CT_WINDOWS, DOSE_COLOURS, DoseScale
from optimizer.model.case import Case, Grid, Point
from planning.comparison.entries import Entry
from planning.comparison.provenance import format_direction
from planning.comparison.result import Comparison
from planning.comparison.volumes import beams_of
from planning.report.paper import MUTED, Paper, round_doses_gy
from planning.storage.cached import dose_of

Doubles = NDArray[np.float64]

_PIXELS = 320
_GAP_MM = 1.5
_WASH_OPACITY = 0.5
_BEAM_COLOUR = "#ffe9a8"
_TURNED_COLOUR = "#6fe0ff"
_LABEL_MM = (8.0, 2.4)
_LEAST_IN_PLANE = 0.35
"""A beam that runs more steeply than this through a slice is left to the other two planes."""


@dataclass(frozen=True)
class _Plane:
    across: int
    down: int
    sign: int
    """1 where the axis `down` runs down the page."""
    letters: str
    """At the left, the right, the top and the bottom."""


_PLANES = (_Plane(0, 1, 1, "RLAP"), _Plane(1, 2, -1, "APSI"), _Plane(0, 2, -1, "RLSI"))


class _Cut:
    """A square of pixels in one plane, round the case's structures."""

    def __init__(self, plane: _Plane, corners_mm: Doubles, point_mm: Point) -> None:
        self.plane = plane
        self._centre_mm = corners_mm.mean(axis=0)
        self._side_mm = 1.08 * float(np.ptp(corners_mm, axis=0).max())
        offsets_mm = ((np.arange(_PIXELS) + 0.5) / _PIXELS - 0.5) * self._side_mm
        self._points_mm = np.tile(np.array(point_mm), (_PIXELS, _PIXELS, 1))
        self._points_mm[..., plane.across] = self._centre_mm[plane.across] + offsets_mm
        down_mm = self._centre_mm[plane.down] + plane.sign * offsets_mm
        self._points_mm[..., plane.down] = down_mm[:, None]

    def sample(self, grid: Grid, values: NDArray[Any], outside: float = 0) -> Doubles:
        index = ((self._points_mm - grid.origin_mm) / grid.spacing_mm).transpose(2, 0, 1)[::-1]
        return np.asarray(map_coordinates(values, index, np.float64, 1, "grid-constant", outside))

    def place(self, point_mm: Point) -> Doubles:
        """From the top left corner, in shares of the side."""
        offset = (np.array(point_mm) - self._centre_mm) / self._side_mm
        across, down = offset[[self.plane.across, self.plane.down]]
        return np.array([0.5 + across, 0.5 + self.plane.sign * down])


def row_height_mm(paper: Paper) -> float:
    return (paper.epw - 2 * _GAP_MM) / 3


def draw_slices(paper: Paper, comparison: Comparison, point_mm: Point) -> None:
    case, scale = comparison.case, comparison.dose_scale
    box, side = Box.of_body(case), row_height_mm(paper)
    cuts = [_Cut(plane, focus_mm(case), point_mm) for plane in _PLANES]
    window = CT_WINDOWS["soft"]
    greys = [
        (cut.sample(case.grid, case.hu, -1000) - window.level_hu) / window.width_hu + 0.5
        for cut in cuts
    ]
    volumes = [
        (comparison.colours[structure.name], shares(structure, case.grid))
        for structure in (case.structure(dose.structure) for dose in comparison.judged_structures)
        if structure.voxels.size
    ]
    outlines = [
        [(colour, _lines(cut.sample(*volume), 0.5)) for colour, volume in volumes] for cut in cuts
    ]
    _draw_scale(paper, scale)
    for entry in comparison.entries:
        dose_gy, is_unknown = body_dose(case, dose_of(entry.row))
        paper.make_room(side + 8)
        paper.paragraph(entry.title, bold=True)
        for n, cut in enumerate(cuts):
            corner = np.array([paper.l_margin + n * (side + _GAP_MM), paper.y])
            known = cut.sample(box.grid, np.isfinite(dose_gy))
            total_gy = cut.sample(box.grid, np.nan_to_num(dose_gy))
            cut_gy = np.divide(total_gy, known, out=np.full_like(known, np.nan), where=known >= 0.5)
            image = _image(greys[n], cut_gy, cut.sample(box.grid, is_unknown) >= 0.5, scale)
            paper.image(image, corner[0], corner[1], side, side)
            for colour, lines in outlines[n]:
                for line in lines:
                    paper.stroke(corner + side * line, "#ffffff", 0.42)
                    paper.stroke(corner + side * line, colour, 0.28)
            _annotate(paper, cut, corner, case, entry)
        paper.set_y(paper.y + side + 2.5)


def _lines(values: Doubles, level: float) -> list[Doubles]:
    """In shares of the side."""
    lines = contour_generator(z=values).lines(level)
    return [(np.asarray(line, dtype=np.float64) + 0.5) / _PIXELS for line in lines]


def _colours(dose_gy: Doubles, scale: DoseScale) -> Doubles:
    stops = np.array([ImageColor.getrgb(colour) for colour in DOSE_COLOURS])
    at_gy = np.linspace(0, scale.most_gy, len(stops))
    return np.stack([np.interp(dose_gy, at_gy, channel) for channel in stops.T], axis=-1)


def _image(
    grey: Doubles, dose_gy: Doubles, is_unknown: NDArray[np.bool_], scale: DoseScale
) -> Image.Image:
    pixels = np.repeat(255 * grey.clip(0, 1)[..., None], 3, axis=-1)
    washed = dose_gy >= scale.floor_gy
    pixels[washed] += _WASH_OPACITY * (_colours(dose_gy[washed], scale) - pixels[washed])
    pixels[is_unknown] *= 0.7
    pixels[is_unknown & (np.indices(grey.shape).sum(axis=0) % 7 == 0)] = 230
    return Image.fromarray(pixels.astype(np.uint8))


def _annotate(paper: Paper, cut: _Cut, corner: Doubles, case: Case, entry: Entry) -> None:
    side = row_height_mm(paper)
    paper.style(8, bold=True, colour="#ffffff")
    places = np.array([(0.035, 0.5), (0.965, 0.5), (0.5, 0.035), (0.5, 0.965)])
    for letter, (x, y) in zip(cut.plane.letters, corner + side * places, strict=True):
        with paper.local_context(fill_color="#000000"):
            paper.rect(x - 1.5, y - 1.7, 3, 3.4, "F")
        paper.label(letter, x, y)
    labels_mm: list[Doubles] = []
    for beam in beams_of(case, entry.row):
        _draw_beam(paper, cut, corner, beam, labels_mm)


def _draw_beam(
    paper: Paper, cut: _Cut, corner: Doubles, beam: Beam, labels_mm: list[Doubles]
) -> None:
    """A coplanar one on the axial slice; one with the couch turned, projected onto each."""
    toward = beam.axes[2, [cut.plane.across, cut.plane.down]] * [1, cut.plane.sign]
    in_plane = float(np.hypot(*toward))
    if not (in_plane >= _LEAST_IN_PLANE if beam.couch_deg else cut.plane is _PLANES[0]):
        return
    start, toward = cut.place(beam.isocentre_mm), toward / in_plane
    room = np.where(toward > 0, 0.89 - start, start - 0.11) / np.maximum(np.abs(toward), 1e-9)
    reach = min(float(room.min()), 0.45)
    ray = corner + row_height_mm(paper) * (start + np.outer([0, reach - 0.06, reach], toward))
    colour = _TURNED_COLOUR if beam.couch_deg else _BEAM_COLOUR
    paper.style(6.5, bold=True, colour=colour)
    paper.stroke(ray[:2], colour, 0.18, "2px,3px")
    at_mm = ray[2]
    while any((np.abs(at_mm - other) < _LABEL_MM).all() for other in labels_mm):
        at_mm[1] += -0.5 if toward[1] > 0 else 0.5
    labels_mm.append(at_mm)
    paper.label(format_direction(beam.direction), *at_mm)


def _draw_scale(paper: Paper, scale: DoseScale) -> None:
    width, left, top = 80, paper.l_margin + 2, paper.y
    ramp = _colours(np.linspace(scale.floor_gy, scale.most_gy, 200)[None], scale)
    paper.image(Image.fromarray(ramp.astype(np.uint8)), left, top, width, 3)
    paper.style(7.5, colour=MUTED)
    span_gy = scale.most_gy - scale.floor_gy
    for gy in round_doses_gy(scale.floor_gy, scale.most_gy):
        paper.label(f"{gy:g}", left + width * (gy - scale.floor_gy) / span_gy, top + 5.2)
    paper.label("Gy. Hatched: the dose is unknown.", left + width + 2, top + 1.5, anchor=0)
    paper.set_y(top + 8)
