"""Exported DICOM, as our importer, dicompyler-core and dciodvfy read it."""

import io
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import permutations
from pathlib import Path

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.path import Path as Polygon

from optimizer.comparison import Observer, compare
from optimizer.dose.factors import CELL_MM
from optimizer.errors import InputError
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.formats.dataset import load_dataset
from optimizer.formats.export.dicom import DicomExport
from optimizer.formats.export.elements import decimal
from optimizer.formats.export.identity import identity_from
from optimizer.formats.export.images import voxel_outlines
from optimizer.formats.machines import default_machine
from optimizer.model.case import Case, Grid, Position, Structure
from optimizer.model.dataset import DicomSource
from optimizer.model.plan import Fluence, Plan, PlanDose
from optimizer.model.settings import Settings
from tests.support.dicompyler import dicompyler_dvhs
from tests.support.phantom import small_phantom

QUICK = hypothesis_settings(max_examples=60, derandomize=True, deadline=None, database=None)
SOURCE = DicomSource("1.2.3.1", "1.2.3.2", "1.2.3.3")
NOON = datetime(2024, 2, 29, 12, 0, 5, tzinfo=UTC)
RP, RD = "RP.manual-1.dcm", "RD.manual-1.dcm"


@dataclass
class Exported(Observer):
    case: Case
    folder: Path
    plan: Plan = None
    plan_dose: PlanDose = None

    def on_plan(self, plan, plan_dose):
        self.plan, self.plan_dose = plan, plan_dose

    def files(self, source=None, patient_id="", case=None, machine=None):
        identity = identity_from({"patient_id": patient_id})
        export = DicomExport(case or self.case, source, identity, drawn_at=NOON)
        protocol = replace(small_phantom()[1].protocol, fractions=33)
        machine = machine or default_machine()
        plan_files = export.plan_files(self.plan, self.plan_dose, machine, protocol, NOON)
        return plan_files | dict(export.anatomy_files())


def write(folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)


def read(data):
    return pydicom.dcmread(io.BytesIO(data))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """One beam on a synthetic patient, feet first and prone, with nothing square or centred."""
    case, intent = small_phantom()
    grid = Grid(case.grid.shape, (6.1, 7.0, 5.3), (-31.7, 120.4, -655.25))
    case = replace(case, grid=grid, position=Position.FFP)
    x, y, z = case.structure(intent.structure_names["PTV70"]).centroid_mm(grid)
    settings = Settings(
        ("manual",),
        manual_deg=(60.5,),
        beamlet_mm=10,
        tune_weights=False,
        isocentre_mm=(x + 25, y, z + 30),
    )
    made = Exported(case, tmp_path_factory.mktemp("export"))
    compare(case, intent, settings, workers=1, observer=made)
    write(made.folder, made.files(patient_id="Ç 0042/7"))
    return made


def test_dciodvfy_finds_no_error(exported, dciodvfy_errors):
    for name in RP, RD, "RS.dcm", "CT.0001.dcm", "CT.0012.dcm":
        assert dciodvfy_errors(exported.folder / name) == []


def test_dciodvfy_would_find_one(exported, dciodvfy_errors, tmp_path):
    plan = pydicom.dcmread(exported.folder / RP)
    del plan.RTPlanLabel
    plan.save_as(tmp_path / RP)
    assert dciodvfy_errors(tmp_path / RP)


def test_our_importer_finds_everything_in_place(exported):
    case, dataset = exported.case, load_dataset(exported.folder)
    assert dataset.case.position is Position.FFP
    for structure in case.structures:
        found = dataset.case.structure(structure.name)
        volume_cc, centroid_mm = structure.volume_cc(case.grid), structure.centroid_mm(case.grid)
        assert found.volume_cc(dataset.case.grid) == pytest.approx(volume_cc, rel=1e-4)
        assert found.centroid_mm(dataset.case.grid) == pytest.approx(centroid_mm, abs=0.01)

    def centre_of_mass_mm(of):
        return of.grid.centroid_mm(np.arange(of.hu.size), of.hu.ravel() + 1000.0)

    assert centre_of_mass_mm(dataset.case) == pytest.approx(centre_of_mass_mm(case), abs=0.5)
    ((reference,), (beams,)) = dataset.reference_doses, dataset.clinic_plans
    assert reference.dose.is_on(case.grid)
    assert reference.dose.dose_gy == pytest.approx(exported.plan_dose.dose_gy, abs=1e-3)
    assert beams.gantry_deg == (60.5,)
    assert beams.isocentre_mm == pytest.approx(exported.plan.isocentre_mm, abs=1e-3)


def test_dicompyler_finds_our_volumes_and_doses(exported):
    names = [structure.name for structure in exported.case.structures]
    dvhs = dicompyler_dvhs(exported.folder / "RS.dcm", exported.folder / RD, names)
    for dose in exported.plan.assessment.structures:
        if dvh := dvhs.pop(dose.structure, None):
            assert dvh.volume == pytest.approx(dose.volume_cc, rel=1e-3)
            assert dvh.mean == pytest.approx(dose.metrics["Mean[Gy]"], abs=0.02)
    assert not dvhs


def open_field(exported, weights, first_row, first_column):
    """The plan and the dose files of this fluence in place of the optimized one."""
    case, fluence = exported.case, Fluence(60.5, 10.0, first_row, first_column, np.float32(weights))
    problem = build_problem(case, small_phantom()[1], isocentre_mm=exported.plan.isocentre_mm)
    dose_gy = np.zeros(case.grid.shape, np.float32)
    planner = Planner(case, problem, default_machine(), 10.0)
    dose_gy.ravel()[case.body.voxels] = planner.body_dose_gy(fluence)
    files = replace(exported, plan_dose=PlanDose((fluence,), case.grid, dose_gy)).files()
    return read(files[RP]), read(files[RD])


def test_the_beam_that_the_plan_describes_is_the_one_that_gave_the_dose(exported):
    """From the files alone, by IEC 61217 for a patient who lies feet first and prone."""
    plan, dose = open_field(exported, np.pad(np.ones((5, 4)), 1), -4, -2)
    _, wide = open_field(exported, np.ones((13, 13)), -6, -6)
    assert plan.PatientSetupSequence[0].PatientPosition == "FFP"
    (beam,) = plan.BeamSequence
    start = beam.ControlPointSequence[0]
    frame, row, column = np.indices(dose.pixel_array.shape).reshape(3, -1)
    offsets_mm = np.array(dose.GridFrameOffsetVector, float)
    dy_mm, dx_mm = dose.PixelSpacing
    from_isocentre_mm = np.subtract(dose.ImagePositionPatient, start.IsocenterPosition)
    left, back, head = (np.c_[column * dx_mm, row * dy_mm, offsets_mm[frame]] + from_isocentre_mm).T
    sine, cosine = np.sin(np.radians(start.GantryAngle)), np.cos(np.radians(start.GantryAngle))
    toward_source = sine * left + cosine * back
    scale = beam.SourceAxisDistance / (beam.SourceAxisDistance - toward_source)
    seen = {"ASYMX": (cosine * left - sine * back) * scale, "ASYMY": -head * scale}

    jaws_mm = {
        jaws.RTBeamLimitingDeviceType: list(jaws.LeafJawPositions)
        for jaws in start.BeamLimitingDevicePositionSequence
    }
    assert jaws_mm == {"ASYMX": [-15, 25], "ASYMY": [-35, 15]}

    # Over a wider field's dose, depth and density cancel, and the edges lie at half the middle.
    dose_gy, wide_gy = (each.pixel_array.ravel() * each.DoseGridScaling for each in (dose, wide))
    is_lit = wide_gy > 0.3 * wide_gy.max()
    ratio = dose_gy[is_lit] / wide_gy[is_lit]
    seen = {axis: at_mm[is_lit] for axis, at_mm in seen.items()}
    is_central = {axis: abs(seen[axis] - np.mean(jaws_mm[axis])) < 10 for axis in seen}
    level = ratio / np.median(ratio[is_central["ASYMX"] & is_central["ASYMY"]])
    for axis, other in permutations(seen):
        for edge_mm in jaws_mm[axis]:
            near = is_central[other] & (abs(seen[axis] - edge_mm) < 10) & (abs(level - 0.5) < 0.35)
            half_mm = np.polyval(np.polyfit(level[near], seen[axis][near], 1), 0.5)
            assert half_mm == pytest.approx(edge_mm, abs=CELL_MM / 2)
    assert toward_source[dose_gy > 0.9 * dose_gy.max()].mean() > 10


def test_a_dicom_patients_plan_refers_to_the_clinics_own_objects(exported):
    files = exported.files(SOURCE)
    assert sorted(files) == [RD, RP]
    plan, dose = read(files[RP]), read(files[RD])
    for file in plan, dose:
        assert (file.StudyInstanceUID, file.FrameOfReferenceUID) == ("1.2.3.1", "1.2.3.2")
    assert plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID == "1.2.3.3"
    assert dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == plan.SOPInstanceUID
    assert (plan.ApprovalStatus, plan.PlanIntent) == ("UNAPPROVED", "RESEARCH")
    assert plan.RTPlanLabel.startswith("RESEARCH")
    assert plan.FractionGroupSequence[0].NumberOfFractionsPlanned == 33


def test_a_uid_always_stands_for_the_same_bytes(exported):
    """Or an archive would drop the second export, made to mend a mistyped ID."""
    sent = {}
    for source, patient_id in (None, "1"), (None, "1"), (None, "2"), (SOURCE, "1"), (SOURCE, "2"):
        files = exported.files(source, patient_id)
        for data in (files[name] for name in (RP, RD, "RS.dcm", "CT.0001.dcm") if name in files):
            assert read(data).PatientID == patient_id
            assert sent.setdefault(read(data).SOPInstanceUID, data) == data
    assert len(sent) == 4 + 4 + 2 + 2


def test_odd_names_stay_valid_and_apart(exported, dciodvfy_errors, tmp_path):
    names = ["Ü" * 40 + "a", "Ü" * 40 + "b", "L\\R\n1"]
    voxels = exported.case.structures[0].voxels
    structures = (*(Structure(name, voxels) for name in names), Structure("Empty", voxels[:0]))
    machine = replace(default_machine(), name="Beschleuniger Süd \\ 2")
    case = replace(exported.case, name="Doe^Jane", structures=structures)
    files = exported.files(case=case, machine=machine)
    assert not any(b"Doe" in data for data in files.values())
    write(tmp_path, files)
    assert dciodvfy_errors(tmp_path / "RS.dcm") == dciodvfy_errors(tmp_path / RP) == []
    assert len({roi.ROIName for roi in read(files["RS.dcm"]).StructureSetROISequence}) == 5


@pytest.mark.parametrize("typed", ["12\\34", "12\n34", "12\u200b34", "9" * 65, "é" * 33])
def test_an_id_is_refused_rather_than_altered(typed):
    with pytest.raises(InputError, match="patient ID") as refusal:
        identity_from({"patient_id": typed})
    assert typed not in str(refusal.value)


@QUICK
@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False, width=32))
def test_a_decimal_string_fits_in_16_bytes(value):
    assert len(decimal(value)) <= 16
    assert float(decimal(value)) == pytest.approx(value, rel=1e-8)


@QUICK
@given(arrays(np.bool_, (6, 7), elements=st.booleans(), fill=st.nothing()))
def test_outlines_give_back_any_mask_by_the_even_odd_rule(mask):
    centres = np.indices(mask.shape).reshape(2, -1)[::-1].T
    inside = np.zeros(mask.size, dtype=bool)
    for outline in voxel_outlines(mask):
        inside ^= Polygon(outline).contains_points(centres)
    assert np.array_equal(inside, mask.ravel())
