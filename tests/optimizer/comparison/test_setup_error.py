"""A fixed plan on a shifted patient, in a block of water with a synthetic square field."""

import json
from dataclasses import replace

import numpy as np
import pytest

from optimizer.analysis.setup_error import notes, summary, worst_cases
from optimizer.anatomy.derived import with_derived
from optimizer.comparison.setup_error import setup_error
from optimizer.formats.machines import default_machine
from optimizer.formats.protocols import load_protocol
from optimizer.formats.records import from_record, to_record
from optimizer.matching.regions import apply_protocol
from optimizer.matching.unmargined import unmargined
from optimizer.model.case import BODY, Case, Grid, Position, Structure
from optimizer.model.dose_model import DOSE_MODEL, DoseModel
from optimizer.model.plan import Fluence
from optimizer.model.protocol import Goal, Intent, Protocol, Region, Role
from optimizer.model.settings import Settings
from optimizer.model.setup_error import SetupError
from tests.support.values import row_case

GRID = Grid.centred((41, 41, 41), (3, 3, 3))
FIELD = Fluence(0, 5, -3.5, -3.5, np.full((8, 8), 70, dtype=np.float32))  # 40 mm wide


def _box(name, x_mm, half_mm):
    x, y, z = GRID.axes_mm
    near = np.maximum(np.maximum(abs(x - x_mm), abs(y)[:, None]), abs(z)[:, None, None])
    return Structure.from_mask(name, near <= half_mm)


# The cord lies in the field's penumbra on the patient's left, and the gland in that on the right.
PARTS = _box("PTV", 0, 9), _box("CTV", 0, 3), _box("Cord", 24, 3), _box("Gland", -24, 3)
CASE = Case("block", GRID, np.zeros(GRID.shape, dtype=np.int16), _box(BODY, 0, 60), PARTS)


def _check(case=CASE, fluence=FIELD, cord_gy=45):
    regions = Region("PTV", Role.TARGET, 60), Region("Cord", Role.SERIAL)
    regions += (Region("Gland", Role.PARALLEL),)
    goals = Goal("PTV", "Mean[Gy]", ">=", 1), Goal("Gland", "Mean[Gy]", "<=", 1)
    goals += (Goal("Cord", "Max[Gy]", "<=", cord_gy),)
    intent = Intent(Protocol("p", "", regions, (), goals), {r.name: r.name for r in regions})
    return setup_error(case, intent, Settings(), default_machine(), (0, 0, 0), [fluence])


def test_each_shift_is_the_patient_moved_in_the_room():
    found = _check()
    for place in (0, 3, 4):
        origin_mm = tuple(np.add(GRID.origin_mm, found.shifts[place].offset_mm))
        moved = _check(replace(CASE, grid=replace(GRID, origin_mm=origin_mm)))
        values = [goal.shifted[place].value for goal in found.goals]
        assert [goal.nominal.value for goal in moved.goals] == pytest.approx(values, rel=1e-3)
    assert from_record(SetupError, json.loads(json.dumps(to_record(found)))) == found


@pytest.mark.parametrize(
    ("position", "gantry_deg", "couch_deg", "away"),
    [
        (Position.HFS, 0, 0, "posterior"),
        (Position.HFP, 0, 0, "anterior"),
        (Position.HFS, 90, 270, "inferior"),  # from the vertex
    ],
)
def test_a_shift_along_the_beam_keeps_the_depth_and_follows_the_inverse_square(
    position, gantry_deg, couch_deg, away
):
    """Moving the dose instead would follow the depth dose, and lose over twice as much."""
    fluence = replace(FIELD, gantry_deg=gantry_deg, couch_deg=couch_deg)
    found = _check(replace(CASE, position=position), fluence)
    ctv = found.goals[0]
    shifted = ctv.shifted[[shift.direction for shift in found.shifts].index(away)]
    assert shifted.value / ctv.nominal.value == pytest.approx((1000 / 1003) ** 2, abs=0.0015)


def test_the_worst_case_is_the_organ_moved_into_the_field():
    nominal_gy = _check().goals[1].nominal.value
    found = _check(cord_gy=nominal_gy + 1)
    ctv, cord, gland = worst_cases(found)
    assert (ctv.goal.nominal.structure, ctv.goal.ptv) == ("CTV", "PTV")
    assert (cord.direction, gland.direction) == ("right", "left")
    assert cord.text.startswith("Failed: ")
    assert "Failed" not in gland.text
    assert summary(found) == "1 of 2 goals met at every shift. Missed only when shifted: Cord Max."
    assert [band.structure for band in found.bands] == ["CTV", "Cord"]
    band = found.bands[1]
    assert (np.diff([band.least_pct, band.nominal_pct, band.most_pct], axis=0) >= 0).all()
    top_gy = np.flatnonzero(band.most_pct)[-1] * band.step_gy
    assert top_gy == pytest.approx(cord.goal.worst.value, abs=band.step_gy)

    assert notes({"A": found}, {"A": DOSE_MODEL}) == []
    assert "only scales depth" in notes({"A": found}, {"A": DoseModel.DEPTH_SCALED})[0]


HIGH, LOW = range(10), range(10, 30)


@pytest.mark.parametrize(
    ("drawn", "ptvs", "said"),
    [
        ({}, {}, "No CTV is drawn for PTV70 and PTV56, so coverage"),
        ({"CTV1": [2, 3], "CTV2": range(2, 20)}, {"CTV1": "PTV70", "CTV2": "PTV56"}, ""),
        ({"CTV_5600": [2], "CTV_7000": [3]}, {"CTV_7000": "PTV70", "CTV_5600": "PTV56"}, ""),
        ({"CTV": [2, 3], "GTV": [2]}, {"CTV": "PTV70"}, "No CTV is drawn for PTV56,"),
        ({"GTV": [2]}, {"GTV": "PTV70"}, "so GTV is judged in its place"),
        ({"CTV": [29, 30], "CTV+3mm": [2]}, {}, "CTV is not judged, as it lies in no planned PTV"),
    ],
)
def test_a_ctv_takes_the_goals_of_the_ptv_around_it(drawn, ptvs, said):
    case = row_case({"PTV70": HIGH, "PTV56": LOW, "SpinalCord": [40], **drawn})
    found = unmargined(case, apply_protocol(case, load_protocol("openkbp")))
    assert found.ptvs == ptvs
    assert found.judged == (*ptvs, "SpinalCord")
    assert said in " ".join(found.notes)
    assert bool(said) == bool(found.notes)
    limits = {(g.region, g.limit) for g in found.intent.protocol.goals if g.relation == ">="}
    assert limits == {(ctv, {"PTV70": 66.5, "PTV56": 53.2}[ptv]) for ctv, ptv in ptvs.items()}


@pytest.mark.parametrize("margin_mm", [0, 10])
def test_a_target_is_its_own_ctv_with_or_without_a_margin(margin_mm):
    case = row_case({"Tumour": HIGH})
    intent = apply_protocol(case, load_protocol("generic"), {"Tumour": 60}, margin_mm=margin_mm)
    found = unmargined(with_derived(case, intent.derived), intent)
    names = found.intent.structure_names
    assert {names[goal.region] for goal in found.intent.protocol.goals} == {"Tumour"}
    assert ([names[region] for region in found.judged], found.notes) == (["Tumour"], ())
