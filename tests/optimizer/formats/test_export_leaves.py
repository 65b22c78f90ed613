"""A plan with leaves as DICOM: by dciodvfy, by IHE-RO's rules, and read back."""

import io
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pydicom
import pytest

from optimizer.delivery.fluence import CELL_MM, as_fluence
from optimizer.delivery.sequencers import sequence
from optimizer.delivery.summary import summarize
from optimizer.dose.aperture import Aperture
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.formats.dataset import load_dataset
from optimizer.formats.export.dicom import DicomExport
from optimizer.formats.machines import default_machine
from optimizer.model.case import Position
from optimizer.model.delivery import Technique
from optimizer.model.plan import Fluence, PlanDose
from optimizer.verification.recalculation import recalculate
from tests.support.openkbp import write_folder
from tests.support.phantom import small_phantom
from tests.support.values import make_plan

FRACTIONS = 35
NOON = datetime(2024, 2, 29, 12, 0, 5, tzinfo=UTC)
RP = "RP.manual-2.dcm"
SLIDING, STEPPED = Technique.SLIDING_WINDOW, Technique.STEP_AND_SHOOT


def exported(technique, position=Position.HFS, machine=None, couch_deg=(0.0, 0.0)):
    """Lopsided fluences on the synthetic phantom; the first is wider than the leaves reach."""
    (case, intent), machine = small_phantom(), machine or default_machine()
    case = replace(case, position=position)
    plan = replace(make_plan("manual", 2), gantry_deg=(20.5, 250.0), isocentre_mm=(4.0, -9.0, 6.0))
    plan = replace(plan, couch_deg=couch_deg)
    engine, points_mm = DoseEngine(case, machine), as_rows(case.grid.centres_mm(case.body.voxels))
    dose_gy, fields, fluences = np.zeros(case.grid.shape, dtype=np.float32), (), ()
    for direction, columns in zip(plan.directions, (44, 12), strict=True):
        weights = 20 + 25 * np.random.default_rng(1).random((10, columns), dtype=np.float32)
        wanted = Fluence(
            direction.gantry_deg, 5.0, -3.5, -columns // 2, weights, direction.couch_deg
        )
        own = sequence(technique, wanted, machine, FRACTIONS) if technique else ()
        given = as_fluence(own, machine, FRACTIONS, CELL_MM) if own else wanted
        beam = Beam.along(direction, plan.isocentre_mm, position)
        beam_gy = engine.dose(beam, Aperture.of(given), given.weights, points_mm)
        dose_gy.ravel()[case.body.voxels] += beam_gy
        fields, fluences = (*fields, *own), (*fluences, given)
    if fields:
        plan = replace(plan, delivery=summarize(fields, machine, FRACTIONS))
    plan_dose = PlanDose(fluences, case.grid, dose_gy, fields)
    export = DicomExport(case, None, intent=intent, drawn_at=NOON)
    files = export.plan_files(plan, plan_dose, machine, intent.protocol, NOON)
    return files | dict(export.anatomy_files()), plan_dose


def read(data):
    return pydicom.dcmread(io.BytesIO(data))


@pytest.mark.parametrize(("technique", "beam_type"), [(SLIDING, "DYNAMIC"), (STEPPED, "STATIC")])
def test_it_has_what_dicom_and_ihe_ro_ask(technique, beam_type, dciodvfy_errors, tmp_path):
    files, plan_dose = exported(technique, couch_deg=(0.0, 330.0))
    write_folder(tmp_path, files)
    for name in RP, "RD.manual-2.dcm", "RS.dcm":
        assert dciodvfy_errors(tmp_path / name) == []
    plan = read(files[RP])
    assert (plan.RTPlanDate, plan.RTPlanTime) == ("20240229", "120005")
    assert (plan.ApprovalStatus, plan.PlanIntent) == ("UNAPPROVED", "RESEARCH")
    assert all(word in plan.RTPlanDescription for word in ("recalculated", "uncalibrated"))
    assert "SpecificCharacterSet" not in plan
    point, *targets = plan.DoseReferenceSequence
    assert len({each.DoseReferenceUID for each in (point, *targets)}) == 1 + len(targets)
    assert targets[0].TargetPrescriptionDose == 70

    (group,) = plan.FractionGroupSequence
    assert (group.NumberOfFractionsPlanned, group.NumberOfBeams) == (35, len(plan_dose.fields))
    steps = np.subtract(point.DoseReferencePointCoordinates, plan_dose.grid.origin_mm)
    x, y, z = np.rint(steps / plan_dose.grid.spacing_mm).astype(int)
    fraction_gy = sum(each.BeamDose for each in group.ReferencedBeamSequence)
    assert 35 * fraction_gy == pytest.approx(plan_dose.dose_gy[z, y, x], rel=1e-5)
    names = [beam.BeamName for beam in plan.BeamSequence]
    assert (names[:2], names[-1]) == (["G20.5-1", "G20.5-2"], "G250T330")
    for beam, field in zip(plan.BeamSequence, plan_dose.fields, strict=True):
        first = beam.ControlPointSequence[0]
        assert (beam.BeamType, beam.PrimaryDosimeterUnit) == (beam_type, "MU")
        assert (first.NominalBeamEnergy, first.TableTopRollAngle) == (6, 0)
        assert first.PatientSupportAngle == field.couch_deg
        assert first.DoseRateSet == pytest.approx(field.dose_rate_mu_min)
        weights = [each.CumulativeMetersetWeight for each in beam.ControlPointSequence]
        shares = [each.ReferencedDoseReferenceSequence[0] for each in beam.ControlPointSequence]
        assert [each.CumulativeDoseReferenceCoefficient for each in shares] == weights
        assert len(weights) > 2 if technique is SLIDING else weights[1:-1:2] == weights[2::2]


@pytest.mark.parametrize("position", Position)
def test_export_import_and_recalculation_give_the_same_dose(position, tmp_path):
    files, _ = exported(
        STEPPED if position.startswith("F") else SLIDING, position, couch_deg=(0.0, 55.5)
    )
    dataset = load_dataset(write_folder(tmp_path, files))
    ((delivery,), (stored,)) = dataset.clinic_deliveries, dataset.reference_doses
    assert dataset.clinic_plans[0].couch_deg == (0, 55.5)
    agreement = recalculate(dataset.case, delivery, default_machine(), stored.dose).agreement
    assert abs(agreement.largest_difference_pct) < 0.5
    assert agreement.pass_pct == 100


def test_the_clinics_name_for_a_confirmed_machine_and_the_structures_types():
    machine = default_machine()
    ours = replace(machine.calibration, treatment_machine_name="Süd 2", is_confirmed=True)
    files, _ = exported(STEPPED, machine=replace(machine, calibration=ours))
    plan, drawn = read(files[RP]), read(files["RS.dcm"])
    assert {beam.TreatmentMachineName for beam in plan.BeamSequence} == {"Süd 2"}
    assert "uncalibrated" not in plan.RTPlanDescription
    assert (plan.SpecificCharacterSet, drawn.get("SpecificCharacterSet")) == ("ISO_IR 192", None)
    assert (drawn.StructureSetDate, drawn.StructureSetTime) == ("20240229", "120005")
    rois = drawn.StructureSetROISequence
    assert {roi.ROIGenerationAlgorithm for roi in rois} == {"AUTOMATIC"}
    seen = zip(rois, drawn.RTROIObservationsSequence, strict=True)
    types = {roi.ROIName: each.RTROIInterpretedType for roi, each in seen}
    assert (types["PTV70"], types["Body"], types["Brainstem"]) == ("PTV", "EXTERNAL", "ORGAN")
    assert "" not in types.values()


def test_an_ideal_plan_states_an_energy_and_no_dose_that_a_linac_could_give(tmp_path):
    files, _ = exported(None, couch_deg=(270.0, 0.0))
    plan = read(files[RP])
    assert "no leaves" in plan.RTPlanDescription
    metersets = [each.BeamMeterset for each in plan.FractionGroupSequence[0].ReferencedBeamSequence]
    assert metersets == [0, 0]
    assert [beam.BeamName for beam in plan.BeamSequence] == ["G250", "G20.5T270"]
    assert plan.BeamSequence[0].ControlPointSequence[0].NominalBeamEnergy == 6
    dataset = load_dataset(write_folder(tmp_path, files))
    assert dataset.clinic_plans[0].gantry_deg == (20.5, 250)
    assert dataset.clinic_deliveries[0].obstacles == ("it has no beam with monitor units",)
