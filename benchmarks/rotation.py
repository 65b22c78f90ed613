"""Synthetic phantoms that show whether the voxel grid favours any gantry angle."""

from collections.abc import Sequence
from math import ceil, cos, radians, sin
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import Request
from optimizer.formats.machines import default_machine
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.constraints import beam_set, equispaced
from optimizer.search.robust import shifted_requests

Doubles = NDArray[np.float64]

SPACING_MM = (3.9, 3.9, 2.5)
"""As is usual among the OpenKBP patients."""


def turned(points_mm: Doubles, turn_deg: float) -> Doubles:
    """About z, the way the gantry turns: from anterior to the patient's left."""
    sine, cosine = sin(radians(turn_deg)), cos(radians(turn_deg))
    return points_mm @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def turned_dose(turn_deg: float) -> Doubles:
    """A field's dose in an oval with bone and air, all turned together and sampled anew."""
    grid = Grid.centred((33, 64, 64), SPACING_MM)
    x, y, _ = turned(grid.centres_mm(np.arange(np.prod(grid.shape))), -turn_deg).T
    tissue = np.clip((1 - np.hypot(x / 75, y / 95)) * 10 + 0.5, 0, 1)
    bone = np.exp(-((x - 15) ** 2 + (y + 40) ** 2) / 400)
    air = np.exp(-((x + 20) ** 2 + (y + 10) ** 2) / 400)
    hu = np.round(1000 * (tissue - 1 + bone - 0.9 * air)).astype(np.int16).reshape(grid.shape)
    case = Case("oval", grid, hu, Structure.from_mask(BODY, tissue > 0), ())
    points_mm = np.random.default_rng(1).uniform((-50, -60, -30), (50, 60, 30), (2000, 3))
    points_mm = points_mm[np.hypot(points_mm[:, 0] / 75, points_mm[:, 1] / 95) < 0.8]
    beam = Beam(20 + turn_deg, (0.0, 0.0, 0.0))
    dose = DoseEngine(case, default_machine()).open_field(
        beam, 80.0, as_rows(turned(points_mm, turn_deg))
    )
    return dose.astype(np.float64)


def round_planner(voxel_mm: float = SPACING_MM[0], seed: int | None = None) -> Planner:
    """A cylinder of water, with a ring of target round a cord on its axis.

    A seed moves the axis and the radii by up to half a voxel, which gives other staircase outlines.
    """
    across = 2 * ceil(96 / voxel_mm)
    grid = Grid.centred((32, across, across), (voxel_mm, voxel_mm, SPACING_MM[2]))
    moves_mm = np.random.default_rng(seed).uniform(-0.5, 0.5, 5) * voxel_mm * (seed is not None)
    x, y, z = grid.centres_mm(np.arange(np.prod(grid.shape))).T
    radius = np.hypot(x - moves_mm[0], y - moves_mm[1])
    cord_mm, inner_mm, outer_mm = moves_mm[2:] + np.array([9, 18, 45])
    is_target = (radius > inner_mm) & (radius < outer_mm) & (np.abs(z) < 15)
    masks = {"PTV70": is_target, "SpinalCord": radius < cord_mm}
    structures = tuple(Structure.from_mask(name, mask) for name, mask in masks.items())
    hu = np.where(radius < 90, 0, -1000).astype(np.int16).reshape(grid.shape)
    case = Case("round", grid, hu, Structure.from_mask(BODY, radius < 90), structures)
    problem = build_problem(case, apply_protocol(case, load_protocol("nasopharynx")))
    return Planner(case, problem, default_machine(), beamlet_mm=5.0)


def ripple_pct(
    planner: Planner, beam_count: int, turns_deg: Sequence[float], *, shifted: bool = False
) -> Doubles:
    """The FMO value of equispaced beams at each turn, in % above its mean over the turns.

    With `shifted`, each value is a mean over the shifts of the robust check.
    """
    values = []
    for turn_deg in turns_deg:
        beams = beam_set(angle + turn_deg for angle in equispaced(beam_count))
        solutions = [planner.solve(Request(beams))]
        if shifted:
            solutions = list(map(planner.solve, shifted_requests(solutions[0])))
        values.append(fmean(solution.value for solution in solutions))
    return 100 * (np.array(values) / fmean(values) - 1)


def ripple_svg(curves_pct: dict[str, Doubles]) -> str:
    """A panel for each curve, which has a value at every degree."""
    left, height, most_pct = 60, 130, max(np.ceil(np.abs(c).max()) for c in curves_pct.values())
    bottom = len(curves_pct) * height
    parts = [f'<rect width="800" height="{bottom + 45}" fill="white"/>']
    for degrees in range(0, 361, 45):
        x = left + 2 * degrees
        parts.append(f'<path d="M{x} 25V{bottom}" stroke="#e6eaee"/>')
        parts.append(f'<text x="{x}" y="{bottom + 18}" text-anchor="middle">{degrees}°</text>')
    for panel, (title, curve_pct) in enumerate(curves_pct.items()):
        middle, per_pct = panel * height + 75, 48 / most_pct
        parts.append(f'<text x="{left}" y="{middle - 55}" font-weight="bold">{title}</text>')
        for pct in (-most_pct, 0, most_pct):
            y = middle - pct * per_pct
            parts.append(f'<path d="M{left} {y:.0f}h720" stroke="#d9dee3"/>')
            parts.append(f'<text x="{left - 6}" y="{y + 4:.0f}" text-anchor="end">{pct:g} %</text>')
        points = (f"{left + 2 * n},{middle - pct * per_pct:.1f}" for n, pct in enumerate(curve_pct))
        parts.append(f'<polyline points="{" ".join(points)}" fill="none" stroke="#0b6fa4"/>')
    parts.append(f'<text x="420" y="{bottom + 38}" text-anchor="middle">First gantry angle</text>')
    root = f'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 {bottom + 45}"'
    return "\n".join([f'<svg {root} font-family="sans-serif" font-size="13">', *parts, "</svg>\n"])
