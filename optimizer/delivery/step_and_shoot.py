"""Step and shoot: a few still segments whose sum is nearest to the wanted map.

Segments are added one by one, each the shape that takes most from the squared error. Then each is
shaped again in turn against what the others leave.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.optimize import nnls

from optimizer.delivery import head
from optimizer.delivery.meterset import Doubles
from optimizer.delivery.segments import Segments, area_margin_mm
from optimizer.delivery.shapes import Shape, best_shape, is_open
from optimizer.delivery.wanted import Wanted
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import Field, SegmentLimits

_LEVELS = (0.25, 0.08)
"""A new segment is sought at the first share of the most that any cell lacks; or else the next."""
_ROUNDS = 3
_OVERLAP_MM = 20.0


def sequence(
    wanted: Wanted, collimator: Collimator, calibration: Calibration, limits: SegmentLimits
) -> tuple[Field, ...]:
    return cut(wanted, collimator, limits).fields(collimator, calibration)


def cut(wanted: Wanted, collimator: Collimator, limits: SegmentLimits) -> Segments:
    fit = _Fit(wanted, collimator, limits)
    most = min(limits.segments, collimator.most_control_points // 2)
    for _ in range(_ROUNDS if wanted.mu.any() else 0):
        while len(fit.pieces) < most and fit.add():
            pass
        fit.reshape()
    shapes = np.array([piece.shape for piece in fit.pieces], np.intp).reshape(-1, 2, len(wanted.mu))
    windows = np.array([(each.window.start, each.window.stop) for each in fit.pieces], np.intp)
    is_lit = shapes[:, 0] < shapes[:, 1]
    if not collimator.interdigitates:
        # A pair between two open ones cannot leave to park.
        is_lit = (is_lit.cumsum(axis=1) > 0) & (is_lit[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    mu, edges_mm = np.array([piece.mu for piece in fit.pieces]), wanted.edges_mm
    return Segments(wanted, mu, edges_mm[shapes], is_lit, edges_mm[windows.reshape(-1, 2)])


@dataclass(frozen=True, eq=False)
class _Piece:
    window: slice
    """The columns that its field's leaves reach."""
    shape: Shape
    unit: Doubles
    """About what one MU gives."""
    mu: float
    gain: float
    """What it takes from the squared error."""


class _Fit:
    def __init__(self, wanted: Wanted, collimator: Collimator, limits: SegmentLimits) -> None:
        self.wanted, self.collimator, self._limits = wanted, collimator, limits
        self._heights_mm = np.diff(wanted.boundaries_mm(collimator))
        self._lack = wanted.mu.copy()
        self.pieces: list[_Piece] = []
        columns = wanted.mu.shape[1]
        width = min(head.most_columns(wanted, collimator), columns)
        stride = max(width - ceil(_OVERLAP_MM / wanted.cell_mm), 1)
        firsts = np.linspace(0, columns - width, 1 + ceil((columns - width) / stride)).round()
        self.windows = [slice(first, first + width) for first in firsts.astype(int).tolist()]

    def add(self) -> bool:
        for level in _LEVELS:
            level_mu = max(level * self._lack.max(), self._limits.least_mu)
            tried = [self._piece(window, level_mu) for window in self.windows]
            if best := max(filter(None, tried), key=lambda piece: piece.gain, default=None):
                self.pieces.append(best)
                self._lack -= best.mu * best.unit
                return True
        return False

    def reshape(self) -> None:
        for number, old in enumerate(self.pieces):
            self._lack += old.mu * old.unit
            piece = self.pieces[number] = self._piece(old.window, old.mu) or old
            self._lack -= piece.mu * piece.unit
        weights = self.weights([piece.unit for piece in self.pieces]).tolist()
        self.pieces = [replace(p, mu=mu) for p, mu in zip(self.pieces, weights, strict=True) if mu]
        self._lack = self.wanted.mu - sum(piece.mu * piece.unit for piece in self.pieces)

    def weights(self, units: Sequence[Doubles]) -> Doubles:
        """The MU of least squared error. The weakest under the least MU is dropped, and so on."""
        scale = np.sqrt(self._heights_mm)[:, None]
        columns = np.array([(each * scale).ravel() for each in (*units, self.wanted.mu)]).T
        reduced = np.asarray(np.linalg.qr(columns, mode="r"))
        mu, kept = np.zeros(len(units)), list(range(len(units)))
        while kept:
            found, _ = nnls(reduced[:, kept], reduced[:, -1], maxiter=50 * len(kept))
            if found.min() >= self._limits.least_mu * (1 - 1e-9):
                mu[kept] = found.clip(min=self._limits.least_mu)
                break
            del kept[found.argmin()]
        return mu

    def _piece(self, window: slice, level_mu: float) -> _Piece | None:
        """The best shape for these MU, with the best MU for that shape; if it is of any use."""
        collimator, heights_mm = self.collimator, self._heights_mm
        gains = (self._lack[:, window] - level_mu / 2) * heights_mm[:, None]
        shape = best_shape(gains, collimator.interdigitates) + window.start
        ends_mm = area_margin_mm(collimator)
        area_mm2 = ((shape[1] - shape[0]) * self.wanted.cell_mm - ends_mm).clip(min=0) @ heights_mm
        if area_mm2 == 0 or area_mm2 < self._limits.least_area_mm2:
            return None
        unit = is_open(shape, self._lack.shape[1]) * (1 - collimator.transmission)
        in_jaws = slice(None), window
        if collimator.jaw_speed_mm_s:
            rows = np.flatnonzero(shape[0] < shape[1])
            in_jaws = (
                slice(rows[0], rows[-1] + 1),
                slice(shape[0, rows].min(), shape[1, rows].max()),
            )
        unit[in_jaws] += collimator.transmission
        weighted = unit * heights_mm[:, None]
        overlap, norm = float(np.vdot(weighted, self._lack)), float(np.vdot(weighted, unit))
        mu = max(overlap / norm, self._limits.least_mu)
        gain = mu * (2 * overlap - mu * norm)
        return _Piece(window, shape, unit.astype(np.float64), mu, gain) if gain > 1e-9 else None
