"""Maps of the FMO value over beam angles."""

from dataclasses import dataclass

from optimizer.model.direction import separation_deg


@dataclass(frozen=True)
class BeamSensitivity:
    """The FMO value as one beam of a plan moves round the circle while the others stay."""

    beam_deg: float
    gantry_deg: tuple[float, ...]
    """Ascending. It holds `beam_deg`, and not the angles of the other beams."""
    fmo_values: tuple[float | None, ...]
    """None where the solve stopped before its optimum."""

    def value_at(self, gantry_deg: float) -> float | None:
        return self.fmo_values[self.gantry_deg.index(gantry_deg)]

    def worst_rise_pct(self, within_deg: float) -> float | None:
        """The most that the value rises with the beam this near its place; None if not known."""
        own = self.value_at(self.beam_deg)
        near = [
            value
            for angle, value in zip(self.gantry_deg, self.fmo_values, strict=True)
            if round(separation_deg(angle, self.beam_deg), 6) <= within_deg
        ]
        known = [value for value in near if value is not None]
        return 100 * (max(known) - own) / own if own and len(known) == len(near) else None


@dataclass(frozen=True)
class Sensitivity:
    beams: tuple[BeamSensitivity, ...]


@dataclass(frozen=True)
class PathPoint:
    gantry_deg: tuple[float, float]
    fmo_value: float | None
    """On the surface's objective, whichever the search itself followed."""


@dataclass(frozen=True)
class TwoBeamSurface:
    """The paper's Figure 1: the FMO value of every two-beam plan on a grid of angles."""

    gantry_deg: tuple[float, ...]
    fmo_values: tuple[tuple[float | None, ...], ...]
    """Symmetric, with the plans of one beam on the diagonal. None where a solve stopped short."""
    strategy: str
    path: tuple[PathPoint, ...]
    """The best plans so far, in order, of a two-beam search with that strategy."""
