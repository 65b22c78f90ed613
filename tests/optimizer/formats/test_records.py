import io
import json

import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.formats.arrays import dump_case, dump_plan_dose, parse_case, parse_plan_dose
from optimizer.formats.machines import default_machine
from optimizer.formats.phantom import make_phantom
from optimizer.formats.protocols import load_protocol
from optimizer.formats.records import from_record, to_record
from optimizer.matching.regions import apply_protocol
from optimizer.model import landscape, progress
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.plan import Fluence, PlanDose
from optimizer.model.settings import Settings
from tests.support.values import make_plan, named_case, parotid_dose

VALUES = [
    load_protocol("openkbp"),
    apply_protocol(named_case("ptv 70", "Cord"), load_protocol("openkbp")),
    Settings(constraints=Constraints((Sector(350, 10),), 20, (90,)), time_limit_s=3),
    default_machine(),
    make_plan("exchange", robust_pct=1 / 3, doses=[parotid_dose(20.1)]),
    progress.Event(None, None, 0.5, progress.StageBegan(progress.Stage.TUNING)),
    progress.Event("iterative", 2, 0.5, progress.BaselineSolved((0.0, 180.0), 3.0)),
    landscape.Sensitivity((landscape.BeamSensitivity(10.0, (10.0, 20.0), (1.0, 2.0)),)),
    landscape.TwoBeamSurface((0.0,), ((1.0,),), "exchange", (landscape.PathPoint((0, 9), 1.0),)),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_a_value_survives_json(value):
    assert from_record(type(value), json.loads(json.dumps(to_record(value)))) == value


def test_a_record_of_another_kind_or_a_later_version_is_refused():
    with pytest.raises(InputError, match='not marked with "format": "bao-settings"'):
        from_record(Settings, to_record(VALUES[0]))
    with pytest.raises(InputError, match="needs a newer release"):
        from_record(Settings, to_record(Settings()) | {"version": 99})


def test_a_case_and_a_plan_dose_survive_as_bytes():
    case = make_phantom(10)
    again = parse_case(dump_case(case))
    assert (again.name, again.grid, again.warnings) == (case.name, case.grid, case.warnings)
    assert np.array_equal(again.hu, case.hu)
    for structure in (*case.structures, case.body):
        assert np.array_equal(again.structure(structure.name).voxels, structure.voxels)

    weights = np.arange(6, dtype=np.float32).reshape(2, 3)
    fluence = Fluence(72.0, 5.0, np.int64(-3), 4, weights)
    plan_dose = parse_plan_dose(dump_plan_dose(PlanDose((fluence,), case.grid, case.hu / 7)))
    (kept,) = plan_dose.fluences
    assert (kept.gantry_deg, kept.beamlet_mm, kept.first_row, kept.first_column) == (72, 5, -3, 4)
    assert np.array_equal(kept.weights, weights)
    assert np.array_equal(plan_dose.dose_gy, case.hu / 7)


def test_damaged_pickled_and_mistaken_arrays_are_refused():
    data = dump_case(make_phantom(10))
    pickled = io.BytesIO()
    np.savez(pickled, header=np.array({}, dtype=object))
    for bad in (b"", data[:-100], pickled.getvalue()):
        with pytest.raises(InputError, match="damaged"):
            parse_case(bad)
    with pytest.raises(InputError, match="bao-delivery"):
        parse_plan_dose(data)


def test_a_version_may_be_written_with_a_decimal_point():
    record = to_record(Settings())
    assert from_record(Settings, record | {"version": float(record["version"])}) == Settings()
    with pytest.raises(InputError, match="not marked"):
        from_record(Settings, record | {"version": 0.5})
