"""An open field with the couch turned, against pyRadPlan's, on a lopsided synthetic phantom."""

import argparse

import numpy as np

from benchmarks import harness, peer
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.formats.machines import default_machine
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.direction import Direction, couch_angles, gantry_angles

DIRECTIONS = Direction(60, 30), Direction(90, 270), Direction(220, 305), Direction(60)
"""The last shows what differs with no couch angle at all."""
GRID = Grid.centred((51, 41, 47), (4.0, 4.0, 4.0))
ISOCENTRE_MM = (8.0, -4.0, 12.0)
FIELD_MM = 55.0
"""An odd number of beamlets, as the peer has one on the axis."""
PENUMBRA_MM, BUILD_UP_MM = 7.0, 15.0


def phantom() -> tuple[Case, np.ndarray]:
    """Water in three overlapping ellipsoids; and a ball that makes the peer open its beamlets."""
    centres_mm = GRID.centres_mm(np.arange(np.prod(GRID.shape)))

    def within(centre_mm: tuple[float, ...], radii_mm: tuple[float, ...]) -> np.ndarray:
        return (np.sum(((centres_mm - centre_mm) / radii_mm) ** 2, axis=1) <= 1).reshape(GRID.shape)

    body = within((0, 0, 0), (68, 56, 80))
    body |= within((42, -30, -44), (42, 42, 46)) | within((-36, 28, 48), (46, 44, 44))
    hu = np.where(body, 0, -1024).astype(np.int16)
    case = Case("synthetic", GRID, hu, Structure.from_mask(BODY, body), ())
    return case, within(ISOCENTRE_MM, (38, 38, 38))


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    peer.add_argument(arguments)
    case, ball = phantom()
    weights = {"threshold_gy": 1, "over_weight": 1, "under_weight": 1}
    job = {
        "spacing_mm": GRID.spacing_mm,
        "origin_mm": GRID.origin_mm,
        "gantry_deg": gantry_angles(DIRECTIONS),
        "couch_deg": couch_angles(DIRECTIONS),
        "isocentre_mm": ISOCENTRE_MM,
        "beamlet_mm": peer.BEAMLET_MM,
        "field_mm": FIELD_MM,
        "regions": [
            {"region": name, "is_target": name != BODY, "priority": place, **weights}
            for place, name in enumerate(("Ball", BODY), 1)
        ],
    }
    masks = np.stack([ball, case.body.mask(GRID)])
    python = arguments.parse_args().peer_python
    theirs = peer.call(python, "fields", job, hu=case.hu, masks=masks)["doses"][:, case.body.voxels]

    engine, centres_mm = DoseEngine(case, default_machine()), GRID.centres_mm(case.body.voxels)
    points_mm, middle = as_rows(centres_mm), np.abs(centres_mm - ISOCENTRE_MM).sum(axis=1).argmin()
    rows = []
    for direction, dose in zip(DIRECTIONS, theirs, strict=True):
        beam = Beam.along(direction, ISOCENTRE_MM, case.position)
        view, relative = engine.view(beam, points_mm), dose / dose[middle]
        from_edge_mm = np.maximum(np.abs(view.u_mm), np.abs(view.v_mm)) - FIELD_MM / 2
        counts = (from_edge_mm < -PENUMBRA_MM) & (engine.depths_mm(beam, points_mm) > BUILD_UP_MM)
        row = [direction.label, counts.sum()]
        for couch_deg in direction.couch_deg, -direction.couch_deg:
            turned = Beam(direction.gantry_deg, ISOCENTRE_MM, case.position, couch_deg)
            ours = engine.open_field(turned, FIELD_MM, points_mm)
            off_pct = 100 * np.abs(ours / ours[middle] - relative)
            local_pct = off_pct[counts] / relative[counts]
            row += [f"{100 * np.mean(local_pct <= 3):.1f}", f"{np.percentile(local_pct, 95):.1f}"]
            row.append(f"{100 * np.mean(off_pct[relative > 0.1] <= 3):.1f}")
        rows.append(row[:6])
    harness.show(
        f"A {FIELD_MM:g} mm field, relative to the isocentre's dose. The points lie "
        f"{PENUMBRA_MM:g} mm within the field and {BUILD_UP_MM:g} mm deep",
        [
            *("Gantry/couch", "Points", "Within 3 % (%)", "95th percentile (%)"),
            "All points over 10 %, within 3 % of the isocentre's (%)",
            "With our couch turned the wrong way (%)",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
