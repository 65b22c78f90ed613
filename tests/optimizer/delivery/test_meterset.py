"""From leaves to MU and Gy, against geometry, brute force and the calibration."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.delivery.fluence import as_fluence
from optimizer.delivery.meterset import mu_map
from optimizer.delivery.order import in_delivery_order
from optimizer.delivery.summary import complexity, summarize
from optimizer.dose.aperture import Aperture
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.errors import InputError
from optimizer.formats.arrays import dump_plan_dose, parse_plan_dose
from optimizer.formats.machines import default_machine
from optimizer.model.case import BODY, Case, Grid, Structure
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import Field, Technique
from optimizer.model.machine import Curve
from optimizer.model.plan import PlanDose
from tests.support.leaves import exposure_mu, still_field

HEAD = Collimator()
EDGES_MM = np.arange(-40.0, 41, 5)


def wandering(random, collimator_deg, jaws_move):
    leaves_mm = np.sort(random.uniform(-35, 35, (4, 2, 60)), axis=1)
    jaws_mm = random.integers(10, 30, (4 if jaws_move else 1, 2, 2)) * [-1, 1] * np.ones((4, 1, 1))
    setting = 0.0, collimator_deg, Technique.SLIDING_WINDOW, 100.0, 600.0
    return Field(*setting, np.array([0, 0.3, 0.3, 1]), leaves_mm, jaws_mm)


@pytest.mark.parametrize("jaws_move", [False, True])
@pytest.mark.parametrize("collimator_deg", [0, 30, 90, 180, 270, 315])
def test_the_map_is_what_brute_force_finds(collimator_deg, jaws_move):
    field = wandering(np.random.default_rng(collimator_deg), collimator_deg, jaws_move)
    v_edges_mm = EDGES_MM[:-2]
    u_mm, v_mm = (np.arange(-39.875, edges[-1], 0.25) for edges in (EDGES_MM, v_edges_mm))
    expected = exposure_mu(field, HEAD, u_mm, v_mm, 40).reshape(14, 20, 16, 20).mean(axis=(1, 3))
    assert mu_map(field, HEAD, EDGES_MM, v_edges_mm) == pytest.approx(expected, abs=2)


def test_a_sweeping_gap_gives_its_dosimetric_width_and_the_transmission():
    leaves_mm = np.array([[-55.0, -45], [45, 55]])[..., None] * np.ones(60)
    field = still_field((-40, 40), (-40, 40))
    field = replace(field, technique=Technique.SLIDING_WINDOW, leaves_mm=leaves_mm)
    open_mu = 10 + 1.4
    expected = open_mu + 0.015 * (100 - open_mu)
    assert mu_map(field, HEAD, EDGES_MM, EDGES_MM) == pytest.approx(expected)


def test_at_90_degrees_the_x2_jaw_faces_the_gantry():
    field = still_field((0, 40), (-5, 15), collimator_deg=90)
    fluence = as_fluence([field], default_machine(), 1, 5.0)
    assert (fluence.first_row, fluence.first_column, *fluence.weights.shape) == (0.5, -2.5, 8, 4)
    assert fluence.weights == pytest.approx(fluence.weights.max())


def test_another_machines_leaves_are_refused():
    field = still_field((-40, 40), (-40, 40), leaves_mm=np.zeros((2, 80)))
    with pytest.raises(InputError, match="80 leaf pairs, but the machine has 60"):
        mu_map(field, HEAD, EDGES_MM, EDGES_MM)


def in_water_gy(field, machine, fractions, ssd_mm, places_mm):
    """At (x, depth, z), in a tank whose surface is y = 0."""
    grid = Grid((41, 100, 41), (5.0, 2.0, 5.0), (-100.0, 1.0, -100.0))
    body = Structure(BODY, np.arange(41 * 100 * 41, dtype=np.int32))
    case = Case(
        "Tank", grid, np.zeros(grid.shape, dtype=np.int16), body, (replace(body, name="A"),)
    )
    fluence = as_fluence([field], machine, fractions, 2.5)
    beam, points_mm = Beam(0.0, (0.0, 1000 - ssd_mm, 0.0)), as_rows(np.array(places_mm, float))
    return DoseEngine(case, machine).dose(beam, Aperture.of(fluence), fluence.weights, points_mm)


@pytest.mark.parametrize("off_axis", [(1.0, 1.0), (1.0, 1.2)])
def test_100_mu_of_the_reference_field_give_1_gy_at_the_maximum(off_axis):
    machine = replace(default_machine(), off_axis=Curve((0.0, 100.0), off_axis))
    axis_mm = [(0, depth_mm, 0) for depth_mm in range(5, 40)]
    dose_gy = in_water_gy(still_field((-50, 50), (-50, 50)), machine, 1, 1000, axis_mm)
    assert dose_gy.max() == pytest.approx(1, rel=0.003)


def test_a_calibration_at_depth_holds_there_for_every_fraction():
    calibration = Calibration(gy_per_mu=0.008, depth_mm=100, ssd_mm=900)
    machine = replace(default_machine(), calibration=calibration)
    [dose_gy] = in_water_gy(still_field((-50, 50), (-50, 50)), machine, 30, 900, [(0, 100, 0)])
    assert dose_gy == pytest.approx(30 * 0.8, rel=0.003)


def test_the_penumbra_lies_at_the_jaws():
    places_mm = [(10, 50, 10), (-20, 50, 10), (40, 50, 10), (10, 50, -15), (10, 50, 35)]
    field = still_field((-20, 40), (-15, 35))
    # A point reads the nearest cell of the engine's table, so both sides of an edge are taken.
    sides_mm = [np.add(places_mm, (mm, 0, mm)) for mm in (-0.5, 0.5)]
    dose_gy = sum(in_water_gy(field, default_machine(), 1, 950, each) for each in sides_mm)
    assert dose_gy[1:] / dose_gy[0] == pytest.approx(0.5, abs=0.03)


def test_complexity_is_one_for_a_rectangle_and_as_by_hand_for_two_segments():
    box = still_field((-40, 40), (0, 15), leaves_mm=np.array([[-20], [20]]) * np.ones(60))
    assert complexity(box, HEAD) == pytest.approx(1)
    leaves_mm = box.leaves_mm.repeat(2, axis=0)
    leaves_mm[2:, 0, 30:33] = -20, 0, 0
    weights, jaws_mm = np.array([0, 0.25, 0.25, 1]), box.jaws_mm.repeat(2, axis=0)
    field = replace(box, meterset_weights=weights, leaves_mm=leaves_mm, jaws_mm=jaws_mm)
    # The second has two thirds of the area, and one of its left bank's two steps is a full one.
    assert complexity(field, HEAD) == pytest.approx(0.25 + 0.75 * 2 / 3 / 2)

    summary = summarize(
        [box, replace(field, mu=300.0, dose_rate_mu_min=200.0)], default_machine(), 35
    )
    assert (summary.mu, summary.control_points, summary.beam_on_s) == (400, 6, 10 + 90)
    assert summary.complexity == pytest.approx((100 + 300 * 0.5) / 400)


def test_beams_go_by_couch_angle_with_the_least_turning_and_the_moves_take_time():
    box = still_field((-20, 20), (-20, 20))
    angles = [(10, 270), (20, 0), (30, 20), (40, 315), (50, 270), (60, 0)]
    fields = [replace(box, gantry_deg=gantry, couch_deg=couch) for gantry, couch in angles]
    assert [field.gantry_deg for field in in_delivery_order(fields)] == [20, 60, 30, 40, 10, 50]
    summary = summarize(fields, default_machine(), 35)
    # From 0° to 20°, and back through 315° to 270°: 130° at 3° a second, and 30 s for each stop.
    assert (summary.couch_moves, summary.beam_on_s) == (3, 60)
    assert summary.total_s == pytest.approx(60 + 3 * 30 + 130 / 3)
    assert summarize([box], default_machine(), 35).total_s == 10


def test_fields_and_half_rows_are_stored_with_the_dose():
    fields = wandering(np.random.default_rng(1), 30.0, True), still_field((0, 9), (-5, 10))
    fluence = as_fluence(fields, default_machine(), 1, 5.0)
    grid = Grid((2, 2, 2), (1.0, 1.0, 1.0), (0.0, 0.0, 0.0))
    dose_gy = np.ones(grid.shape, dtype=np.float32)
    kept = parse_plan_dose(dump_plan_dose(PlanDose((fluence,), grid, dose_gy, fields)))
    assert kept.fluences[0].first_row % 1 == 0.5
    for stored, made in zip((*kept.fields, *kept.fluences), (*fields, fluence), strict=True):
        np.testing.assert_equal(vars(stored), vars(made))
