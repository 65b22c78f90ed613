import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.formats.dicom import read_dose
from tests.support.dicom import Patient, as_files, beam, encoded, item, linear_gy

POINTS_MM = np.random.default_rng(3).uniform(-30, 30, (20, 3))


@pytest.fixture
def read(tmp_path):
    def read(tags):
        (tmp_path / "dose").write_bytes(encoded(tags))
        return read_dose(tmp_path / "dose")

    return read


@pytest.fixture
def beside(load, patient):
    ct = patient.ct()
    files = as_files(ct, RS=patient.structure_set(ct=ct))
    return lambda **others: load(files | as_files(**others))


@pytest.mark.parametrize("position", ["HFS", "FFS", "HFDR"])
@pytest.mark.parametrize("frames_mm", [(-30, -10, 0, 30), (30, 0, -10, -30)])
@pytest.mark.parametrize("as_z", [False, True])
def test_a_dose_is_sampled_in_patient_coordinates(read, position, frames_mm, as_z):
    values = {"GridFrameOffsetVector": list(frames_mm)} if as_z else {}
    stored = read(Patient(position=position).dose(frames_mm=frames_mm, **values))
    assert stored.dose.sample(POINTS_MM)[0] == pytest.approx(linear_gy(*POINTS_MM.T), abs=1e-3)
    assert stored.summation_type == "PLAN"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"DoseUnits": "RELATIVE"}, "in relative units"),
        ({"DoseType": "ERROR"}, "difference between doses"),
        ({"GridFrameOffsetVector": [5, 10, 15, 20]}, "cannot be placed"),
        ({"ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}, "sagittal or coronal"),
    ],
)
def test_an_unusable_dose_is_refused_alone_and_listed_in_a_patient(
    read, beside, patient, values, message
):
    with pytest.raises(InputError, match=message):
        read(patient.dose(**values))
    dataset = beside(RD=patient.dose(**values))
    assert dataset.reference_doses == ()
    assert message in dataset.case.warnings[0]


@pytest.mark.parametrize(
    ("beam_numbers", "others", "total_gy", "message"),
    [
        ([1, 2], [], 3, "the sum of 2 beam doses"),
        ([1], [], None, "not one for each of their plan's 2 beams"),
        ([1, 1], [], None, "not one for each"),
        ([1, 2, 2], [], None, "not one for each"),
        ([1, 2], ["PLAN", "FRACTION"], 60, "whose whole dose is there"),
        ([], ["FRACTION"], None, "summation type FRACTION"),
    ],
)
def test_only_a_whole_plan_gives_a_reference(
    beside, patient, beam_numbers, others, total_gy, message
):
    plan = patient.plan([beam(0), beam(90, "ELECTRON"), beam(0, delivery="SETUP")])
    doses = [patient.dose(plan, n, lambda *_, gy=n: gy) for n in beam_numbers]
    doses += [patient.dose(plan, None, lambda *_: 60, DoseSummationType=kind) for kind in others]
    dataset = beside(RP=plan, **{f"RD{n}": dose for n, dose in enumerate(doses)})
    found_gy = [reference.dose.dose_gy.mean() for reference in dataset.reference_doses]
    assert found_gy == pytest.approx([total_gy] if total_gy else [])
    assert message in " ".join(dataset.case.warnings)


def test_beams_without_their_plan_and_doses_in_another_frame_are_no_reference(beside, patient):
    dataset = beside(RD=patient.dose(patient.plan([beam(0)]), 1), Other=Patient("other").dose())
    assert dataset.reference_doses == ()
    assert "whose plan is not there" in dataset.case.warnings[0]
    assert dataset.skipped == ("Other.dcm (a dose)",)


def test_a_structure_past_the_dose_keeps_its_volume_and_is_not_covered_there(beside, patient):
    dataset = beside(RD=patient.dose(frames_mm=(2.5, 7.5, 12.5, 17.5, 22.5, 27.5)))
    case, cord = dataset.case, dataset.case.structure("Cord")
    _, covered = dataset.reference_doses[0].dose.sample(case.grid.centres_mm(cord.voxels))
    assert (cord.volume_cc(case.grid), covered.mean()) == pytest.approx((6, 0.5))


def test_fixed_photon_treatment_beams_give_the_angles_and_the_rest_is_listed(beside, patient):
    beams = [
        beam(200),
        beam(360),
        beam(200),
        beam(90, delivery="SETUP"),
        beam(10, "ELECTRON"),
        beam(20, "PROTON"),
        beam(181, end_deg=179),
        beam(30, PatientSupportAngle=90),
        beam(40.5, PatientSupportAngle=359.9),
    ]
    dataset = beside(RP=patient.plan(beams))
    (plan,) = dataset.clinic_plans
    assert (plan.gantry_deg, plan.isocentre_mm) == ((0, 40.5, 200), (-5, -10, 0))
    assert dataset.case.warnings == (
        (
            "Clinic plan has beams that give no gantry angle here: beam 4 (set-up or imaging); "
            "beam 5 (electrons); beam 6 (protons); beam 7 (arc); beam 8 (couch angle)."
        ),
    )


def test_a_feet_first_plan_on_a_head_first_ct_keeps_its_directions(beside, patient):
    setups = [item(PatientSetupNumber=1, PatientPosition="FFS")]
    beams = [beam(90), beam(10, IsocenterPosition=[50, 0, 0])]
    dataset = beside(RP=patient.plan(beams, PatientSetupSequence=setups))
    (plan,) = dataset.clinic_plans
    assert (plan.gantry_deg, plan.isocentre_mm) == ((270, 350), None)
    assert len(dataset.case.warnings) == 2
