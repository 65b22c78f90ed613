import random
import struct

import gdcm
import numpy as np
import pytest
from pydicom.encaps import encapsulate
from pydicom.uid import (
    DeflatedExplicitVRLittleEndian,
    EnhancedCTImageStorage,
    ExplicitVRBigEndian,
    HTJ2KLossless,
    ImplicitVRLittleEndian,
    JPEGExtended12Bit,
    LegacyConvertedEnhancedCTImageStorage,
    RLELossless,
)
from scipy.spatial.transform import Rotation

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
        ({"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}, "sagittal or coronal"),
        ({"NumberOfFrames": 2}, "does not give each frame of its multi-frame CT a valid position"),
        ({"RescaleType": "Z_EFF"}, "is a map of Z_EFF"),
        ({"PatientPosition": "LFS"}, "patient position is not one of"),
        ({"PixelSpacing": [0, 0]}, "only 12 unplaced CT images"),
        ({"Modality": "MR", "SOPClassUID": "1.2.840.10008.5.1.4.1.1.4"}, "only 12 MR images"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(patient, with_ct, values, message):
    with pytest.raises(InputError, match=message):
        with_ct(patient.ct(**values))


def jpeg_of_12_bits(pixels):
    """Extended sequential JPEG. It is exact for pixels that are even within blocks of 8 × 8."""

    def segment(marker, body):
        return bytes([0xFF, marker]) + struct.pack(">H", len(body) + 2) + body

    bits = ""
    for step in np.diff(pixels[::8, ::8].ravel().astype(int) - 2048, prepend=0).tolist():
        size = abs(step).bit_length()
        value = f"{step if step > 0 else step + 2**size - 1:0{size}b}" if size else ""
        bits += f"{size:04b}{value}0"
    bits += "1" * (-len(bits) % 8)
    return b"".join(
        [
            b"\xff\xd8",
            segment(0xDB, bytes([0, *[8] * 64])),
            segment(0xC1, struct.pack(">BHH", 12, *pixels.shape) + bytes([1, 1, 0x11, 0])),
            segment(0xC4, bytes([0, 0, 0, 0, 14, *[0] * 12, *range(14)])),
            segment(0xC4, bytes([0x10, 1, *[0] * 15, 0])),
            segment(0xDA, bytes([1, 1, 0, 0, 63, 0])),
            int(bits, 2).to_bytes(len(bits) // 8, "big").replace(b"\xff", b"\xff\0"),
            b"\xff\xd9",
        ]
    )


def test_12_bit_jpeg_is_read_and_an_unknown_compression_is_named(patient, with_ct):
    ct = patient.ct(shape=(128, 128), spacing_mm=(1.25, 1.25))
    plain = with_ct(ct)
    for tags in ct:
        tags.PixelData = encapsulate([jpeg_of_12_bits(tags.pixel_array)])
        tags.update({"BitsStored": 12, "HighBit": 11, "LossyImageCompression": "01"})
        tags.file_meta.TransferSyntaxUID = JPEGExtended12Bit
    case = with_ct(ct)
    assert np.array_equal(case.hu, plain.hu)
    assert "compressed with loss" in case.warnings[0]
    ct[0].file_meta.TransferSyntaxUID = HTJ2KLossless
    with pytest.raises(InputError, match=r"not read \(High-Throughput JPEG 2000"):
        with_ct(ct)


@pytest.mark.parametrize(
    ("position", "sop_class", "file_count", "is_compressed"),
    [
        ("HFS", EnhancedCTImageStorage, 1, False),
        ("FFP", LegacyConvertedEnhancedCTImageStorage, 1, True),
        ("HFDL", EnhancedCTImageStorage, 2, True),
    ],
)
def test_frames_give_what_slices_give(load, position, sop_class, file_count, is_compressed):
    patient = Patient(position=position)
    ct = [
        patient.ct([z_mm], RescaleIntercept=-1000 - 10 * n, RescaleSlope=1 + n % 2)[0]
        for n, z_mm in enumerate(random.Random(position).sample(SLICES_MM, 12))
    ]
    stacks = [dicom.multi_frame(ct[n::file_count], sop_class) for n in range(file_count)]
    for stack in stacks * is_compressed:
        stack.compress(RLELossless, encoding_plugin="pydicom")
    dataset = load(as_files(stacks, RS=patient.structure_set(ct=stacks)))
    assert (dataset.case.position, dataset.case.warnings) == (position, ())
    assert_is_the_phantom(dataset.case)


def test_phases_in_one_file_are_choices_and_a_lost_frame_is_refused(pack, patient, with_ct):
    stack = dicom.multi_frame(patient.ct() + patient.ct(hu=other_hu))
    for n, frame in enumerate(stack.PerFrameFunctionalGroupsSequence):
        frame.FrameContentSequence = [dicom.item(TemporalPositionIndex=1 + n // 12)]
    source = pack(as_files([stack], RS=patient.structure_set(ct=[stack])))
    first, _ = find_datasets(source)
    assert_is_the_phantom(load_dataset(source, first.key).case)
    del stack.PerFrameFunctionalGroupsSequence[3].PlanePositionSequence
    with pytest.raises(InputError, match=r"CT000\.dcm does not give each frame"):
        with_ct([stack])
    del stack.PerFrameFunctionalGroupsSequence[3]
    with pytest.raises(InputError, match=r"CT000\.dcm is cut short or damaged"):
        with_ct([stack])


def turned(position, axes, angles_deg):
    rotation = Rotation.from_euler(axes, angles_deg, degrees=True)
    return rotation.apply(np.reshape(dicom.ORIENTATIONS[position], (2, 3)))


def ball_hu(x_mm, y_mm, z_mm):
    """Water, with a soft ball of bone at (30, 20, 10)."""
    squares = (x_mm - 30) ** 2 + (y_mm - 20) ** 2 + (z_mm - 10) ** 2
    return np.rint(1000 * np.exp(-squares / (2 * 6**2)))


@pytest.mark.parametrize(
    ("position", "axes", "angles_deg"),
    [
        ("HFS", "x", 15),
        ("FFP", "x", -30.5),
        ("HFDR", "y", 20),
        ("HFS", "z", 10),
        ("FFS", "xyz", (12, -7, 40)),
    ],
)
def test_a_tilted_ct_is_resampled_into_patient_coordinates(load, position, axes, angles_deg):
    patient = Patient(position=position)
    cosines = turned(position, axes, angles_deg)
    ct = patient.tilted_ct(cosines, np.arange(-87.5, 90, 5), hu=ball_hu)
    rois = [roi("External", box(((-60, 60), (-45, 45), (-40, 40)), np.arange(-37.5, 40, 5)))]
    case = load(as_files(ct, RS=patient.structure_set(rois + dicom.usual_rois()[1:], ct))).case
    voxels = case.body.voxels
    bone = case.hu.ravel()[voxels] / 1000
    assert bone.min() >= -0.001
    assert bone.sum() * case.grid.voxel_cc == pytest.approx((2 * np.pi) ** 1.5 * 0.216, rel=0.02)
    assert case.grid.centroid_mm(voxels, bone) == pytest.approx((30, 20, 10), abs=0.2)
    assert case.structure("PTV_6000").volume_cc(case.grid) == pytest.approx(12)
    assert any("The CT is tilted" in warning for warning in case.warnings) == (axes != "z")


def test_a_tilt_that_changes_is_refused(patient, with_ct):
    ct = patient.ct(SLICES_MM[:6]) + patient.tilted_ct(turned("HFS", "x", 9), SLICES_MM[6:])
    with pytest.raises(InputError, match="tilt changes from slice to slice"):
        with_ct(ct)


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


def test_a_lost_intercept_is_warned_of(patient, with_ct):
    ct = patient.ct()
    for tags in ct:
        tags.RescaleIntercept = 0
    assert any("rescale intercept" in warning for warning in with_ct(ct).warnings)
