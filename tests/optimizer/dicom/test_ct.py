import random

import gdcm
import numpy as np
import pytest
from pydicom.uid import (
    DeflatedExplicitVRLittleEndian,
    EnhancedCTImageStorage,
    ExplicitVRBigEndian,
    ImplicitVRLittleEndian,
)

from optimizer.dose.geometry import Beam
from optimizer.errors import InputError
from optimizer.formats.dataset import find_datasets, load_dataset
from tests.support import dicom
from tests.support.dicom import SLICES_MM, Patient, as_files, box, encoded, roi


@pytest.fixture
def with_ct(load, patient):
    return lambda ct: load(as_files(ct, RS=patient.structure_set(ct=ct))).case


def assert_is_the_phantom(case):
    """The bone's excess over water has the cube's volume and centre."""
    bone = case.hu.clip(0).ravel() / dicom.BONE_HU
    assert bone.sum() * case.grid.voxel_cc == pytest.approx(8, rel=0.01)
    assert case.grid.centroid_mm(np.arange(bone.size), bone) == pytest.approx((30, 20, 20), abs=0.1)
    water_cc = (case.hu.clip(max=0) / 1000 + 1).sum() * case.grid.voxel_cc
    assert water_cc == pytest.approx(12 * 8 * 6, rel=0.01)


CEILINGS = {"S": (0, -1, 0), "P": (0, 1, 0), "DL": (-1, 0, 0), "DR": (1, 0, 0)}
"""Supine, the front is up; lying on the left side, the right is."""


@pytest.mark.parametrize("position", dicom.ORIENTATIONS)
def test_any_position_order_and_matrix_gives_the_same_anatomy_and_dose(load, position):
    rng, patient = random.Random(position), Patient(position=position)
    spacing_mm = rng.sample([2.5, 5, 10], 2)
    shape = [round(rng.choice([140, 160, 200]) / size_mm) for size_mm in spacing_mm]
    ct = patient.ct(shape=shape, spacing_mm=spacing_mm, SliceThickness=rng.choice([0, 1, None]))
    rng.shuffle(ct)
    for number, tags in enumerate(ct):
        tags.InstanceNumber = number
    structures = patient.structure_set(ct=ct)
    plan = patient.plan([dicom.beam(0), dicom.beam(70)], structures)
    frames_mm = (-30, -10, 0, 30)[:: rng.choice([1, -1])]
    dose = patient.dose(plan, frames_mm=frames_mm)
    dataset = load(as_files(ct, RS=structures, RP=plan, RD=dose))

    case = dataset.case
    assert (case.position, case.warnings) == (position, ())
    assert_is_the_phantom(case)
    target = case.structure("PTV_6000")
    assert case.grid.centroid_mm(target.voxels, target.fractions) == pytest.approx(
        (-5, -10, 0), abs=0.1
    )
    points_mm = np.random.default_rng(1).uniform(-30, 30, (20, 3))
    doses_gy, _ = dataset.reference_doses[0].dose.sample(points_mm)
    assert doses_gy == pytest.approx(dicom.linear_gy(*points_mm.T), abs=1e-3)
    assert dataset.clinic_plans[0].gantry_deg == (0, 70)
    assert Beam(0, (0, 0, 0), case.position).axes[2] == pytest.approx(CEILINGS[position[2:]])


def test_fine_pixels_are_averaged_and_not_sampled(patient, with_ct):
    def stripes(x_mm, y_mm, z_mm):
        return np.where(np.floor(x_mm / 1.25) % 2, 300, -100)

    case = with_ct(patient.ct(shape=(32, 128), spacing_mm=(5, 1.25), hu=stripes))
    assert case.grid.spacing_mm[0] == 2.5
    assert np.unique(case.hu).tolist() == [100]


@pytest.mark.parametrize(
    ("slices_mm", "place"),
    [
        ([z for z in SLICES_MM if z != -7.5], "10 mm from z = -12.5 to -2.5 mm"),
        ([*SLICES_MM, -15, -10], "2.5 mm from z = -17.5 to -7.5 mm"),
        ([*SLICES_MM, 17.5], "twice at z = 17.5 mm"),
    ],
)
def test_an_uneven_stack_is_resampled_and_the_place_named(patient, with_ct, slices_mm, place):
    case = with_ct(patient.ct(slices_mm))
    assert_is_the_phantom(case)
    assert case.structure("Cord").volume_cc(case.grid) == pytest.approx(6)
    assert place in case.warnings[0]


@pytest.mark.parametrize(("slope", "intercept"), [(1, 0), (0.05, -1000), (2.5, -3000), (-1, 1000)])
def test_any_rescale_is_applied(patient, with_ct, slope, intercept):
    assert_is_the_phantom(with_ct(patient.ct(RescaleSlope=slope, RescaleIntercept=intercept)))


@pytest.mark.parametrize("padding_hu", [-3024, 0, 3071])
def test_padding_is_air_but_tissue_of_its_value_is_not(patient, with_ct, padding_hu):
    def padded(x_mm, y_mm, z_mm):
        outside = (abs(x_mm) > 65) | (abs(y_mm) > 45)
        return np.where(outside, padding_hu, dicom.phantom_hu(x_mm, y_mm, z_mm))

    ct = patient.ct(hu=padded)
    for tags in ct:
        tags.add_new("PixelPaddingValue", "US", (padding_hu + 1024) % 2**16)
    assert_is_the_phantom(with_ct(ct))


def compressed(data, syntax, folder):
    path = folder / "slice.dcm"
    path.write_bytes(data)
    reader, change, writer = (
        gdcm.ImageReader(),
        gdcm.ImageChangeTransferSyntax(),
        gdcm.ImageWriter(),
    )
    reader.SetFileName(str(path))
    assert reader.Read()
    change.SetTransferSyntax(gdcm.TransferSyntax(getattr(gdcm.TransferSyntax, syntax)))
    change.SetInput(reader.GetImage())
    assert change.Change()
    writer.SetFileName(str(path))
    writer.SetFile(reader.GetFile())
    writer.SetImage(change.GetOutput())
    assert writer.Write()
    return path.read_bytes()


def test_compressed_pixels_are_read_and_damaged_ones_refused(load, files, clean, tmp_path, capfd):
    syntaxes = "JPEGLosslessProcess14_1", "JPEGLSLossless", "JPEG2000Lossless", "RLELossless"
    names = [f"CT{number:03}.dcm" for number in range(8, 12)]
    packed = {n: compressed(files[n], s, tmp_path) for n, s in zip(names, syntaxes, strict=True)}
    assert all(len(packed[name]) < len(files[name]) for name in names)
    assert np.array_equal(load(files | packed).case.hu, clean.case.hu)
    # A precision of 99 bits in the frame's header makes GDCM abort its process.
    jpeg = bytearray(packed[names[0]])
    jpeg[jpeg.index(b"\xff\xc3") + 4] = 99
    with pytest.raises(InputError, match=r"CT008\.dcm is cut short or damaged"):
        load(files | {names[0]: bytes(jpeg)})
    assert capfd.readouterr().err == ""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("syntax", "character_set", "name"),
    [
        (None, "ISO_IR 100", "Ösophagus"),
        (ImplicitVRLittleEndian, "ISO_IR 144", "Сердце"),
        (ExplicitVRBigEndian, ["", "ISO 2022 IR 87"], "脊髄"),
        (DeflatedExplicitVRLittleEndian, "GB18030", "心脏"),
    ],
)
def test_any_encoding_is_read_and_dates_are_not(load, patient, syntax, character_set, name):
    ct = patient.ct()
    files = {}
    for number, tags in enumerate([*ct, patient.structure_set([roi(name, box(dicom.PTV_MM))], ct)]):
        tags.update({"SpecificCharacterSet": character_set, "StudyDate": "31.02.xx"})
        if syntax == ExplicitVRBigEndian and "PixelData" in tags:
            tags.PixelData = tags.pixel_array.astype(">u2").tobytes()
        if syntax:
            tags.file_meta.TransferSyntaxUID = syntax
        else:
            del tags.file_meta
        bare = {"enforce_file_format": False, "implicit_vr": True, "little_endian": True}
        files[str(number)] = encoded(tags, **({} if syntax else bare))
    case = load(files).case
    assert_is_the_phantom(case)
    assert case.structures[0].name == name


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"ImageOrientationPatient": [1, 0, 0, 0, 0.965926, -0.258819]}, "tilted by 15.0°"),
        ({"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}, "sagittal or coronal"),
        ({"SOPClassUID": EnhancedCTImageStorage}, "enhanced multi-frame CT"),
        ({"PatientPosition": "LFS"}, "patient position is not one of"),
        ({"PixelSpacing": [0, 0]}, "only 12 unplaced CT images"),
        ({"Modality": "MR", "SOPClassUID": "1.2.840.10008.5.1.4.1.1.4"}, "only 12 MR images"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(patient, with_ct, values, message):
    with pytest.raises(InputError, match=message):
        with_ct(patient.ct(**values))


def other_hu(x_mm, y_mm, z_mm):
    return dicom.phantom_hu(-x_mm, y_mm, z_mm)


@pytest.mark.parametrize(
    "other",
    [
        {},
        {"slices_mm": np.arange(-29, 30, 2)},
        {"slices_mm": np.arange(-29, 30, 2), "SliceThickness": 2},
        {"spacing_mm": (10, 10), "shape": (16, 16)},
    ],
    ids=["references alone", "other steps", "other thickness", "other pixels"],
)
def test_series_under_one_uid_are_told_apart(load, patient, other):
    second, ct = patient.ct(hu=other_hu, **other), patient.ct()
    dataset = load(as_files([*second, *ct], RS=patient.structure_set(ct=ct)))
    assert_is_the_phantom(dataset.case)
    assert len(dataset.skipped) == len(second)


def test_series_that_no_reference_picks_are_choices_or_else_refused(pack, patient):
    structures = patient.structure_set()
    source = pack(as_files(patient.ct() + patient.ct(AcquisitionNumber=2), RS=structures))
    assert len(find_datasets(source)) == 2
    with pytest.raises(InputError, match="several scans of the same places"):
        load_dataset(pack(as_files(patient.ct() + patient.ct(hu=other_hu), RS=structures)))


def test_with_no_body_contour_the_couch_is_left_out_and_the_lung_is_not(load, patient):
    def scanned(x_mm, y_mm, z_mm):
        lung = (abs(x_mm + 25) < 20) & (abs(y_mm) < 25)
        couch = (y_mm > 40) & (y_mm < 45)
        return np.select([lung, couch], [-750, 100], dicom.phantom_hu(x_mm, y_mm, z_mm))

    ct = patient.ct(hu=scanned)
    case = load(as_files(ct, RS=patient.structure_set(dicom.usual_rois()[1:], ct))).case
    assert case.outline_name is None
    assert case.body.volume_cc(case.grid) == pytest.approx(12 * 8.5 * 6, rel=0.06)
    assert abs(case.grid.centres_mm(case.body.voxels)[:, 0]).max() < 65
