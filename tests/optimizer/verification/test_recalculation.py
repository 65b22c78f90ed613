"""The dose of a synthetic plan's leaves in water, against its calibration and IEC 61217."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.formats.dicom.leaves import delivery_from
from optimizer.formats.machines import default_machine, shipped_machines
from optimizer.model.case import BODY, Case, Grid, Position, Structure
from optimizer.model.dose import DoseGrid
from optimizer.model.machine import Curve
from optimizer.verification.recalculation import recalculate, refusal
from tests.support.dicom import Patient, item
from tests.support.rtplan import banks, metered_beam, metered_plan

GRID = Grid.centred((35, 35, 35), (5, 5, 5))
WATER = Case(
    "water",
    GRID,
    np.zeros(GRID.shape, dtype=np.int16),
    Structure.from_mask(BODY, np.ones(GRID.shape, dtype=bool)),
    (),
)
SURFACE_MM = [0, -87.5, 0]


def delivery_of(beams, groups=None, position="HFS"):
    plan = metered_plan(beams, groups, Patient(position=position))
    return replace(delivery_from(plan, Position.HFS), name="The plan")


def jaws(x_mm, y_mm, gantry_deg=0, **first_point):
    return metered_beam(gantry_deg, [(0, {"ASYMX": x_mm, "ASYMY": y_mm}), (1, {})], **first_point)


def dose_of(*arguments):
    return recalculate(WATER, delivery_of(*arguments), default_machine(), None).dose.dose_gy


def test_100_mu_give_1_gy_where_the_machine_is_calibrated_in_each_fraction_of_each_group():
    beam = jaws([-50, 50], [-50, 50], IsocenterPosition=SURFACE_MM)
    axis_gy = dose_of([beam], [(3, {1: 100}), (2, {1: 50})])[17, :, 17]
    assert axis_gy.max() == pytest.approx(4, rel=0.01)


def test_a_sweeping_gap_gives_its_share_of_the_open_field():
    """The gap, its two leaf ends and the transmission, as in a measurement of the leaf gap."""
    points = [(0, {"X": [-50, 50], "Y": [-50, 50], "MLCX": banks(-70, -60)})]
    swept = dose_of([metered_beam(0, [*points, (1, {"MLCX": banks(60, 70)})])])
    open_share = (10 + 2 * 0.7) / 130
    ratio = swept[17, 17, 17] / dose_of([jaws([-50, 50], [-50, 50])])[17, 17, 17]
    assert ratio == pytest.approx(open_share + 0.015 * (1 - open_share), rel=1e-3)


@pytest.mark.parametrize(
    ("position", "gantry_deg", "collimator_deg", "toward"),
    [
        ("HFS", 0, 0, (1, 0, 0)),
        ("HFS", 0, 90, (0, 0, 1)),
        ("HFS", 0, 330, (0.866, 0, -0.5)),
        ("HFS", 90, 0, (0, 1, 0)),
        ("HFS", 180, 45, (-0.707, 0, 0.707)),
        ("FFS", 0, 60, (-0.5, 0, -0.866)),
        ("HFP", 0, 0, (-1, 0, 0)),
        ("HFDL", 0, 0, (0, -1, 0)),
    ],
)
def test_a_field_at_plus_x_lands_where_iec_61217_puts_it(
    position, gantry_deg, collimator_deg, toward
):
    """At collimator 90°, X points to the gantry; at gantry 0°, to the right of who faces that."""
    set_up = {"BeamLimitingDeviceAngle": collimator_deg, "IsocenterPosition": [10, 0, -5]}
    dose_gy = dose_of([jaws([30, 50], [-10, 10], gantry_deg, **set_up)], None, position).ravel()
    from_isocentre_mm = GRID.centres_mm(np.arange(dose_gy.size)) - (10, 0, -5)
    near = np.linalg.norm(from_isocentre_mm - 40 * np.array(toward), axis=1) < 6
    assert dose_gy[near].min() > 0.45 * dose_gy.max()


def test_gamma_is_taken_on_the_stored_grid_and_sees_a_wrong_output():
    delivery, machine = delivery_of([jaws([-40, 40], [-40, 40])]), default_machine()
    dose = recalculate(WATER, delivery, machine, None).dose
    x_mm, y_mm, z_mm = dose.axes_mm
    padded_gy = np.pad(dose.dose_gy[::2, :, 3:], [(0, 0), (0, 0), (0, 1)], constant_values=500)
    stored = DoseGrid(np.append(x_mm[3:], 95), y_mm, z_mm[::2], padded_gy)
    same = recalculate(WATER, delivery, machine, stored)
    assert abs(same.agreement.largest_difference_pct) < 0.01
    assert "uncalibrated" in same.warnings[0]
    hot = replace(machine, calibration=replace(machine.calibration, gy_per_mu=0.011))
    assert recalculate(WATER, delivery, hot, stored).agreement.pass_pct < 60
    wide = recalculate(WATER, delivery_of([jaws([-40, 80], [-40, 40])]), machine, stored)
    assert "Gamma leaves them out" in wide.warnings[-1]


def test_what_the_machine_lacks_is_refused_by_name():
    machine, unflattened = default_machine(), metered_beam(0)
    mode = item(FluenceMode="NON_STANDARD", FluenceModeID="FFF")
    unflattened.PrimaryFluenceModeSequence = [mode]
    narrow = [(0, {"ASYMY": [-9, 9], "MLCX": banks(-9, 9, 80)}), (1, {})]
    others = metered_beam(0, narrow, range(-200, 201, 5))
    delivery = delivery_of([metered_beam(0, NominalBeamEnergy=15), unflattened, others])
    with pytest.raises(InputError) as refused:
        recalculate(WATER, delivery, machine, None)
    for clause in (
        "The plan cannot be recalculated: beam 1 has an energy of 15 MV",
        "beam 2 has the fluence mode unflattened (FFF)",
        "beam 3 has 80 leaf pairs of 5 mm",
        "has 60 leaf pairs of 5 and 10 mm",
    ):
        assert clause in str(refused.value)
    assert not refusal(delivery_of([others]), shipped_machines()["160-leaf"])
    peaked = replace(machine, off_axis=Curve((0, 100), (1, 0.78)))
    assert not refusal(delivery_of([unflattened]), peaked)
    assert "fluence mode standard" in refusal(delivery_of([metered_beam(0)]), peaked)
