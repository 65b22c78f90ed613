from planning.api.values.base import Value


class BeamSensitivity(Value):
    """The FMO value as one beam of a plan moves round the circle while the others stay."""

    beam_deg: float
    gantry_deg: tuple[float, ...]
    fmo_values: tuple[float | None, ...]


class Sensitivity(Value):
    beams: tuple[BeamSensitivity, ...]


class PathPoint(Value):
    gantry_deg: tuple[float, float]
    fmo_value: float | None


class TwoBeamSurface(Value):
    """The FMO value of every two-beam plan on a grid of angles, and a search's path over it."""

    gantry_deg: tuple[float, ...]
    fmo_values: tuple[tuple[float | None, ...], ...]
    strategy: str
    path: tuple[PathPoint, ...]
