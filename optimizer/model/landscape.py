"""Maps of the FMO value over beam angles."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BeamSensitivity:
    """The FMO value as one beam of a plan moves round the circle while the others stay."""

    beam_deg: float
    gantry_deg: tuple[float, ...]
    """Ascending. It holds `beam_deg`, and not the angles of the other beams."""
    fmo_values: tuple[float, ...]


@dataclass(frozen=True)
class Sensitivity:
    beams: tuple[BeamSensitivity, ...]


@dataclass(frozen=True)
class PathPoint:
    gantry_deg: tuple[float, float]
    fmo_value: float


@dataclass(frozen=True)
class TwoBeamSurface:
    """The paper's Figure 1: the FMO value of every two-beam plan on a grid of angles."""

    gantry_deg: tuple[float, ...]
    fmo_values: tuple[tuple[float, ...], ...]
    """Symmetric. The diagonal holds the plans of one beam."""
    strategy: str
    path: tuple[PathPoint, ...]
    """The best plans so far, in order, of a two-beam search with that strategy."""
