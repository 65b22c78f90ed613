"""A couch angle is the patient turned anticlockwise, as seen from above (IEC 61217)."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.formats.machines import default_machine
from optimizer.model.case import BODY, Case, Grid, Position, Structure

GRID = Grid.centred((61, 61, 61), (3.0, 3.0, 3.0))
CENTRES_MM = GRID.centres_mm(np.arange(61**3))
UP = {"S": (0, -1, 0), "P": (0, 1, 0), "DL": (-1, 0, 0), "DR": (1, 0, 0)}
POINTS_MM = np.random.default_rng(0).uniform(-25, 25, (300, 3))


def lopsided(points_mm):
    """A synthetic blob with a lump. It has no edge, so any grid samples it alike."""
    blob = np.exp(-(np.sum(((points_mm - (6, -4, 8)) / (68, 52, 60)) ** 2, axis=1) ** 3))
    lump = np.exp(-np.sum(((points_mm - (25, -20, -22)) / 22) ** 2, axis=1))
    return 1000 * (blob + 0.8 * lump - 1)


def doses(hu, beam, points_mm):
    body = Structure.from_mask(BODY, hu > -999)
    case = Case("synthetic", GRID, hu.round().astype(np.int16).reshape(GRID.shape), body, ())
    return DoseEngine(case, default_machine()).open_field(beam, 120.0, as_rows(points_mm))


@pytest.mark.parametrize("position", Position)
def test_a_phantom_turned_with_the_couch_keeps_its_dose(position):
    couch_deg = 35.0 if position.startswith("H") else 290.0
    up, turn = np.array(UP[position[2:]]), np.radians(couch_deg)

    def turned(points_mm, turn):
        along = np.outer(points_mm @ up, up)
        return along + (points_mm - along) * np.cos(turn) + np.cross(up, points_mm) * np.sin(turn)

    beam = Beam(65.0, (0, 0, 0), position, couch_deg)
    by_couch = doses(lopsided(CENTRES_MM), beam, POINTS_MM)
    by_hand = doses(
        lopsided(turned(CENTRES_MM, -turn)), replace(beam, couch_deg=0), turned(POINTS_MM, turn)
    )
    wrong_way = doses(lopsided(CENTRES_MM), replace(beam, couch_deg=-couch_deg), POINTS_MM)
    assert by_couch == pytest.approx(by_hand, rel=0.005)
    assert wrong_way != pytest.approx(by_hand, rel=0.03)
