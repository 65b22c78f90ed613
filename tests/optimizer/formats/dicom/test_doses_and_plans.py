import numpy as np
import pytest
from pydicom.uid import ExplicitVRBigEndian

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
        ([1, 2], ["FRACTION"], 60, "beam doses of a plan whose whole dose is there"),
        ([], ["FRACTION_SESSION"], None, "a single session's dose"),
        ([], ["BEAM_SESSION"], None, "a single session's dose"),
        ([], ["PLAN_OVERVIEW"], None, "summation type PLAN_OVERVIEW"),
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
        beam(200, PatientSupportAngle=-45),
        beam(50, TableTopEccentricAngle=20),
    ]
    dataset = beside(RP=patient.plan(beams))
    (plan,) = dataset.clinic_plans
    assert (plan.gantry_deg, plan.isocentre_mm) == ((0, 30, 40.5, 200, 200), (-5, -10, 0))
    assert plan.couch_deg == (0, 90, 0, 0, 315)
    assert dataset.case.warnings == (
        (
            "Clinic plan has beams that give no gantry angle here: beam 4 (set-up or imaging); "
            "beam 5 (electrons); beam 6 (protons); beam 7 (arc); beam 11 (eccentric table top)."
        ),
    )


def test_a_feet_first_plan_on_a_head_first_ct_keeps_its_directions(beside, patient):
    setups = [item(PatientSetupNumber=1, PatientPosition="FFS")]
    beams = [beam(90), beam(10, IsocenterPosition=[50, 0, 0])]
    dataset = beside(RP=patient.plan(beams, PatientSetupSequence=setups))
    (plan,) = dataset.clinic_plans
    assert (plan.gantry_deg, plan.isocentre_mm) == ((270, 350), None)
    assert len(dataset.case.warnings) == 2


def test_a_vertex_beam_stays_one_when_the_plan_has_the_patient_prone(beside, patient):
    setups = [item(PatientSetupNumber=1, PatientPosition="HFP")]
    beams = [beam(90, PatientSupportAngle=270), beam(60, PatientSupportAngle=20)]
    (plan,) = beside(RP=patient.plan(beams, PatientSetupSequence=setups)).clinic_plans
    # Turned over, the patient's left is the room's other side, and the head stays where it was.
    assert [str(each) for each in plan.directions] == ["90/270", "240/340"]


def metered(patient, beams, *groups, **values):
    """Each group gives the metersets by beam number; "absent" leaves the tag out."""
    plan = patient.plan(beams)
    plan.FractionGroupSequence = [
        item(
            FractionGroupNumber=number,
            ReferencedBeamSequence=[
                item(ReferencedBeamNumber=n, **({} if mu == "absent" else {"BeamMeterset": mu}))
                for n, mu in group.items()
            ],
            **values,
        )
        for number, group in enumerate(groups, 1)
    ]
    return plan


@pytest.mark.parametrize(
    ("groups", "angles_deg", "listed"),
    [
        ([{1: 90, 2: "absent", 3: None, 4: 0}], (10,), "beams 2, 3 and 4 (no meterset)"),
        ([{1: 90, 2: 80, 3: 70}], (10, 20, 30), "beam 4 (in no fraction group)"),
        ([{1: 90, 2: 0}, {2: 80, 3: None, 4: 0}], (10, 20), "beams 3 and 4 (no meterset)"),
        ([{1: None, 2: "absent", 3: 0, 4: 0}], (10, 20, 30, 40), "here: beam 5 (set-up"),
        ([{1: None, 2: None, 3: None, 4: None, 5: 2}], (10, 20, 30, 40), "here: beam 5 (set-up"),
        ([], (10, 20, 30, 40), "here: beam 5 (set-up"),
    ],
)
def test_fields_without_a_meterset_give_no_angle_beside_fields_with_one(
    beside, patient, groups, angles_deg, listed
):
    beams = [*map(beam, (10, 20, 30, 40)), beam(50, delivery="OPEN_PORTFILM")]
    dataset = beside(RP=metered(patient, beams, *groups))
    assert dataset.clinic_plans[0].gantry_deg == angles_deg
    assert listed in dataset.case.warnings[0]


@pytest.mark.parametrize("keyword", ["BeamDose", "FinalCumulativeMetersetWeight"])
def test_with_no_meterset_at_all_the_beams_doses_or_weights_tell(beside, patient, keyword):
    plan = patient.plan([*map(beam, (10, 20, 30))])
    references = plan.FractionGroupSequence[0].ReferencedBeamSequence
    for each in (references if keyword == "BeamDose" else plan.BeamSequence)[:2]:
        setattr(each, keyword, 1)
    dataset = beside(RP=plan)
    assert dataset.clinic_plans[0].gantry_deg == (10, 20)
    assert "beam 3 (no meterset)" in dataset.case.warnings[0]


def group_dose(patient, plan, number, level_gy):
    dose = patient.dose(plan, None, lambda *_: level_gy, DoseSummationType="FRACTION")
    groups = [item(ReferencedFractionGroupNumber=number)]
    dose.ReferencedRTPlanSequence[0].ReferencedFractionGroupSequence = groups
    return dose


@pytest.mark.parametrize(
    ("fractions", "prescribed_gy", "level_gy", "is_doubted"),
    [
        (30, None, 63, False),
        (30, None, 2.1, True),
        (None, None, 2.1, True),
        (None, None, 63, False),
        (1, None, 8.4, False),
        (3, 54, 24, True),
        (3, 54, 72, False),
        (2, 4, 4.2, False),
        (2, 4, 2.1, True),
    ],
)
def test_the_dose_of_a_plans_only_fraction_group_is_the_plans(
    beside, patient, fractions, prescribed_gy, level_gy, is_doubted
):
    plan = metered(patient, [beam(0)], {1: 200}, NumberOfFractionsPlanned=fractions)
    plan.DoseReferenceSequence = [item(TargetPrescriptionDose=prescribed_gy)]
    dataset = beside(RP=plan, RD=group_dose(patient, plan, 1, level_gy))
    assert dataset.reference_doses[0].dose.dose_gy.max() == pytest.approx(level_gy)
    assert ["suggests a single session" in w for w in dataset.case.warnings] == [True] * is_doubted


def test_one_fraction_group_of_two_is_never_taken_for_the_plan(beside, patient):
    plan = metered(patient, [beam(0), beam(90)], {1: 200}, {2: 200})
    first, boost = group_dose(patient, plan, 1, 50), group_dose(patient, plan, 2, 16)
    (both,) = beside(RP=plan, RD1=first, RD2=boost).reference_doses
    assert both.dose.dose_gy.max() == pytest.approx(66)
    for others, why in [({"RP": plan}, "plan's 2 fraction groups"), ({}, "plan is not there")]:
        dataset = beside(RD=first, **others)
        assert dataset.reference_doses == ()
        assert why in dataset.case.warnings[0]


def reordered(tags, form):
    values = np.frombuffer(tags.PixelData, "<u4")
    words = values.view("<u2")
    tags.PixelData = {
        "values": values.astype(">u4"),
        "words": words.astype(">u2"),
        "converted back": values.astype(">u4").view(">u2").astype("<u2"),
    }[form].tobytes()
    if form != "converted back":
        tags.file_meta.TransferSyntaxUID = ExplicitVRBigEndian
    return tags


def peaked_gy(x_mm, y_mm, z_mm):
    return 65 * np.exp(-((x_mm - 3) ** 2 + (y_mm + 7) ** 2 + z_mm**2) / 3000)


@pytest.mark.parametrize("form", ["values", "words"])
@pytest.mark.parametrize(
    ("dose_gy", "finer"),
    [(linear_gy, 1), (peaked_gy, 1), (peaked_gy, 6601), (lambda *_: 65, 100), (lambda *_: 2, 1)],
    ids=["linear", "peaked", "all 32 bits", "even", "within 16 bits"],
)
def test_a_32_bit_dose_is_read_in_either_form_of_big_endian(read, patient, form, dose_gy, finer):
    tags = patient.dose(dose_gy=lambda *mm: finer * dose_gy(*mm), DoseGridScaling=1e-4 / finer)
    tags.DoseGridScaling = f"{tags.DoseGridScaling:.8e}"
    expected_gy = read(tags).dose.dose_gy
    stored = read(reordered(tags, form))
    assert np.array_equal(stored.dose.dose_gy, expected_gy)
    assert stored.warnings == ()


def test_a_32_bit_dose_of_doubtful_order_is_refused(read, patient):
    with pytest.raises(InputError, match="byte order cannot be told"):
        read(reordered(patient.dose(dose_gy=lambda *_: 3e5 + 3, DoseGridScaling=2e-8), "words"))
    with pytest.raises(InputError, match="halves of its 32-bit values exchanged"):
        read(reordered(patient.dose(dose_gy=peaked_gy), "converted back"))


@pytest.mark.parametrize(
    ("scaling_gy", "message"), [(1e-2, "reaches 6,000 Gy"), (1e-8, "reaches only 0.006 Gy")]
)
def test_a_dose_that_no_treatment_gives_is_warned_of(read, beside, patient, scaling_gy, message):
    dose = patient.dose(dose_gy=lambda *_: 60, DoseGridScaling=scaling_gy)
    for (warning,) in (read(dose).warnings, beside(RD=dose).case.warnings):
        assert message in warning
