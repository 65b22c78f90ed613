"""An RTPLAN's leaves and monitor units, from synthetic files."""

import io

import numpy as np
import pydicom
import pytest

from optimizer.delivery.meterset import mu_map
from optimizer.formats.arrays import dump_clinic_delivery, parse_clinic_delivery
from optimizer.formats.dicom.leaves import delivery_from
from optimizer.model.case import Position
from optimizer.model.collimator import Collimator
from optimizer.model.delivery import Technique
from tests.support.dicom import Patient, as_files, beam, encoded, item
from tests.support.rtplan import banks, metered_beam, metered_plan

SHARP = Collimator(transmission_pct=0, leaf_offset_mm=0)
EDGES_MM = np.arange(-40.0, 41, 5)


def read(beams, groups=None):
    tags = pydicom.dcmread(io.BytesIO(encoded(metered_plan(beams, groups))))
    return delivery_from(tags, Position.HFS)


def test_a_device_stays_until_a_control_point_moves_it():
    points = [
        (0, {"X": [-30, 30], "ASYMY": [-10, 20], "MLCX": banks(-20, 0)}),
        (40, {}),
        (40, {"MLCX": banks(0, 20), "ASYMY": [-10, 10]}),
        (160, {}),
    ]
    (found,) = read([metered_beam(75, points, BeamLimitingDeviceAngle=10)], [(5, {1: 80})]).fields
    field = found.field
    assert field.meterset_weights.tolist() == [0, 0.25, 0.25, 1]
    assert field.leaves_mm[:, :, 7].tolist() == [[-20, 0], [-20, 0], [0, 20], [0, 20]]
    assert field.jaws_mm[:, :, 1].tolist() == [[30, 20], [30, 20], [30, 10], [30, 10]]
    assert (field.gantry_deg, field.collimator_deg, field.mu, found.fractions) == (75, 10, 80, 5)
    assert (field.technique, found.energy_mv) == (Technique.STEP_AND_SHOOT, 6)


def test_leaves_along_y_open_where_the_standard_says():
    """Pair 33 lies from X = 10 to 15 mm. The jaws cut its opening from -20..30 to -20..25 in Y."""
    lower, upper = np.zeros((2, 60))
    lower[32], upper[32] = -20, 30
    devices = {"ASYMX": [-5, 35], "ASYMY": [-35, 25], "MLCY": banks(lower, upper)}
    (found,) = read([metered_beam(0, [(0, devices), (1, {})])]).fields
    expected = np.zeros((16, 16))
    expected[4:13, 10] = 300
    assert mu_map(found.field, SHARP, EDGES_MM, EDGES_MM) == pytest.approx(expected, abs=0.1)
    assert found.collimator_deg == 0


def test_a_head_without_x_jaws_and_a_field_without_leaves():
    no_jaws = [(0, {"ASYMY": [-10, 10], "MLCX": banks(-10, 10)}), (1, {})]
    no_leaves = [(None, {"X": [-10, 10], "Y": [-10, 10]}), (None, {})]
    fields = read([metered_beam(0, no_jaws), metered_beam(0, no_leaves)]).fields
    for found in fields:
        mu = mu_map(found.field, SHARP, EDGES_MM, EDGES_MM)
        assert mu.sum() * 25 == pytest.approx(300 * 20 * 20, rel=1e-3)
    assert [found.leaf_boundaries_mm is None for found in fields] == [False, True]


def test_each_fraction_group_counts_and_set_up_fields_do_not():
    beams = [
        metered_beam(0),
        metered_beam(90, IsocenterPosition=[1, 2, 3]),
        beam(0, delivery="SETUP"),
    ]
    delivery = read(beams, [(25, {1: 100, 2: 50, 3: None}), (5, {2: 70, 1: 0})])
    stored = parse_clinic_delivery(dump_clinic_delivery(delivery), "")
    for fields in delivery.fields, stored.fields:
        found = [(f.number, f.fractions, f.field.mu, f.isocentre_mm[0]) for f in fields]
        assert found == [(1, 25, 100, -5), (2, 25, 50, 1), (2, 5, 70, 1)]
    assert dump_clinic_delivery(stored) == dump_clinic_delivery(delivery)


def _with(point=None, **values):
    made = metered_beam(0)
    (made if point is None else made.ControlPointSequence[point]).update(values)
    return made


def _shaped(**devices):
    return metered_beam(0, [(0, devices), (1, {})])


DAMAGED = "control points that are incomplete or contradict each other"
REFUSED = {
    "an arc": _with(1, GantryAngle=40),
    "a wedge": _with(NumberOfWedges=1),
    "a block": _with(BlockSequence=[item(BlockNumber=1)]),
    "a compensator": _with(NumberOfCompensators=1),
    "a bolus": _with(NumberOfBoli=1),
    "an applicator or cone": _with(ApplicatorSequence=[item(ApplicatorID="C")]),
    "a moving couch": _with(1, PatientSupportAngle=270),
    "an eccentric table top": _with(0, TableTopEccentricAngle=10),
    "a tilted couch": _with(0, TableTopRollAngle=2.0),
    "electrons": _with(RadiationType="ELECTRON"),
    "no monitor units": _with(PrimaryDosimeterUnit="MINUTE"),
    "no energy": _with(0, NominalBeamEnergy=None),
    "a changing energy": _with(1, NominalBeamEnergy=10),
    "a changing collimator angle": _with(1, BeamLimitingDeviceAngle=5),
    "a changing isocentre": _with(1, IsocenterPosition=[0, 0, 0]),
    "two layers of leaves": _shaped(MLCX1=banks(0, 1), MLCX2=banks(0, 1)),
    "leaves that run into each other": _shaped(MLCX=banks(10, -10)),
    "no field size": _shaped(X=[-5, 5]),
    DAMAGED: _with(NumberOfControlPoints=3),
    f"{DAMAGED} ": _with(FinalCumulativeMetersetWeight=100),
    f"{DAMAGED}  ": _with(0, CumulativeMetersetWeight=0.5),
    f"{DAMAGED}   ": _shaped(MLCX=banks(0, 1, pairs=59)),
    f"{DAMAGED}    ": _shaped(X=[5, -5], Y=[-5, 5]),
}


@pytest.mark.parametrize("what", REFUSED)
def test_one_beam_that_cannot_be_modelled_stops_the_plan_by_name(what):
    delivery = read([metered_beam(0), REFUSED[what]])
    assert (delivery.fields, delivery.obstacles) == ((), (f"beam 2 has {what.strip()}",))


def test_a_missing_meterset_or_number_of_fractions_is_not_guessed():
    beams = [metered_beam(0), metered_beam(90)]
    assert read(beams, [(5, {1: 90, 2: None})]).obstacles == ("beam 2 has no monitor units",)
    assert read(beams, [(None, {1: 9, 2: 9})]).obstacles == (
        "beams 1 and 2 have no number of fractions",
    )
    assert read(beams, [(5, {1: 0, 2: 0})]).obstacles == ("it has no beam with monitor units",)


def test_each_plan_gets_its_own_dose_and_an_arc_is_kept_for_its_refusal(load):
    patient = Patient()
    ct = patient.ct()
    structures = patient.structure_set(None, ct)
    arc = metered_plan([_with(1, GantryAngle=40)], None, patient, structures)
    fixed = metered_plan([metered_beam(0)], None, patient, structures)
    dataset = load(as_files(ct, RS=structures, RP1=arc, RP2=fixed, RD=patient.dose(fixed)))
    found = [(each.name, each.dose_name, each.obstacles) for each in dataset.clinic_deliveries]
    assert found == [
        ("Clinic plan 1", None, ("beam 1 has an arc",)),
        ("Clinic plan 2", dataset.reference_doses[0].name, ()),
    ]
