"""One slice of the CT under a dose or a gamma map, as the viewer turns it."""

import io
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from optimizer.analysis.display import Box
from optimizer.figures.style import CT_WINDOWS, DOSE_COLOURS
from optimizer.model.case import Case
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import MOST_GAMMA

PASSING_COLOURS = ("#1747d6", "#bfe0ff")
FAILING_COLOURS = ("#ffb020", "#d61717")
"""From a gamma of 0 to 1, and from 1 on. What fails is hatched too."""

_PIXELS = 480
_OPACITY = 0.62


@dataclass(frozen=True)
class Plane:
    across: int
    down: int
    sign: int
    """1 where the axis `down` runs down the page."""
    letters: str
    """At the left, the right, the top and the bottom."""

    @property
    def normal(self) -> int:
        return 3 - self.across - self.down


PLANES = {
    "axial": Plane(0, 1, 1, "RLAP"),
    "sagittal": Plane(1, 2, -1, "APSI"),
    "coronal": Plane(0, 2, -1, "RLSI"),
}


class Slice:
    """A square of pixels around the body."""

    def __init__(self, case: Case, plane: Plane, at_mm: float) -> None:
        ends_mm = np.array([mm[[0, -1]] for mm in Box.of_body(case).grid.borders_mm])
        side_mm = np.ptp(ends_mm[[plane.across, plane.down]], axis=1).max()
        offsets_mm = ((np.arange(_PIXELS) + 0.5) / _PIXELS - 0.5) * side_mm
        points_mm = np.tile(ends_mm.mean(axis=1), (_PIXELS, _PIXELS, 1))
        points_mm[..., plane.normal] = at_mm
        points_mm[..., plane.across] += offsets_mm
        points_mm[..., plane.down] += plane.sign * offsets_mm[:, None]
        self._points_mm = points_mm.reshape(-1, 3)
        hu, in_ct = DoseGrid.on(case.grid, case.hu).sample(self._points_mm)  # type: ignore[arg-type]
        window = CT_WINDOWS["soft"]
        self._grey = 255 * in_ct * ((hu - window.level_hu) / window.width_hu + 0.5).clip(0, 1)

    def dose_png(self, dose: DoseGrid, floor_gy: float, most_gy: float) -> bytes:
        dose_gy, covered = dose.sample(self._points_mm)
        return self._png(_ramp(DOSE_COLOURS, dose_gy / most_gy), covered & (dose_gy >= floor_gy))

    def gamma_png(self, gamma: DoseGrid) -> bytes:
        """Each pixel has its nearest node's value: a blend would hide a point that fails."""
        nearest_mm = np.column_stack(
            [
                axis_mm[np.searchsorted((axis_mm[:-1] + axis_mm[1:]) / 2, mm)]
                for axis_mm, mm in zip(gamma.axes_mm, self._points_mm.T, strict=True)
            ]
        )
        values, counts = gamma.sample(nearest_mm)[0], gamma.sample(self._points_mm)[1]
        fails = values > 1
        failing = _ramp(FAILING_COLOURS, (values - 1) / (MOST_GAMMA - 1))
        colours = np.where(fails[:, None], failing, _ramp(PASSING_COLOURS, values))
        colours[fails & (np.indices((_PIXELS, _PIXELS)).sum(axis=0).ravel() % 6 == 0)] = 0
        return self._png(colours, counts)

    def _png(self, colours: NDArray[np.float64], shown: NDArray[np.bool_]) -> bytes:
        grey = self._grey[:, None]
        pixels = grey + _OPACITY * shown[:, None] * (colours - grey)
        data = io.BytesIO()
        image = Image.fromarray(pixels.reshape(_PIXELS, _PIXELS, 3).astype(np.uint8))
        image.save(data, "PNG", compress_level=1)
        return data.getvalue()


def _ramp(colours: tuple[str, ...], shares: NDArray[np.float64]) -> NDArray[np.float64]:
    stops = np.array([ImageColor.getrgb(colour) for colour in colours])
    at = np.linspace(0, 1, len(stops))
    return np.column_stack([np.interp(shares, at, channel) for channel in stops.T])
