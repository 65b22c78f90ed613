import io
import logging
import random
import subprocess
import sys
import traceback
import warnings
import zlib

import pytest
from pydicom import dcmread
from pydicom.uid import DeflatedExplicitVRLittleEndian, RTImageStorage

from optimizer.errors import InputError
from optimizer.formats.arrays import dump_case, fingerprint, parse_case
from optimizer.formats.dataset import find_datasets, load_dataset, patient_names
from tests.support.dicom import PTV_MM, SECRETS, Patient, as_files, box, encoded, roi, usual_rois
from tests.support.openkbp import patient_files, under, write_folder


def test_a_messy_export_gives_the_same_patient_and_lists_the_rest(load, clean, files, patient):
    messy = {f"A/{n % 2}/IM{n:04}": data for n, data in enumerate(files.values())}
    messy["A/1/CT"] = messy.pop("A/1/IM0001")
    report = patient.ct([0])[0]
    del report.ImagePositionPatient
    others = {
        "DICOMDIR": bytes(128) + b"DICM",
        "A/0/.DS_Store": b"\0\1",
        "__MACOSX/A/0/._IM0000.dcm": b"\0\5",
        "A/0/letter.pdf": b"%PDF",
        "A/0/old.zip": b"PK\3\4",
        "A/0/SCOUT.DCM": encoded(patient.ct([0], ImageType=["ORIGINAL", "LOCALIZER"])[0]),
        "A/0/report": encoded(report),
    }
    dataset = load(messy | others)
    assert fingerprint(dataset.case) == fingerprint(clean.case)
    assert sorted(label.split(" (")[0] for label in dataset.skipped) == sorted(others)
    (warning,) = dataset.case.warnings
    assert "SCOUT.DCM (a localizer)" in warning


def test_files_exported_twice_are_one_patient(load, clean, files):
    dataset = load(under("first", files) | under("again", files))
    assert fingerprint(dataset.case) == fingerprint(clean.case)
    assert (len(dataset.clinic_plans), len(dataset.reference_doses)) == (1, 1)


@pytest.mark.parametrize("in_folder", [True, False])
def test_many_zips_are_many_patients_and_a_bad_one_spoils_no_other(
    pack, files, tmp_path, in_folder
):
    other = Patient("b", patient_id="B")
    zips = {"a.zip": files, "b.zip": as_files(other.ct()), "d.ZIP": patient_files()}
    upload = {name: pack(inner).read_bytes() for name, inner in zips.items()} | {"c.zip": b"PK\3\4"}
    source = write_folder(tmp_path, upload) if in_folder else pack(upload)
    choices = find_datasets(source)
    assert [choice.name for choice in choices] == ["a", "b", "c", "d"]
    assert len({choice.patient_key for choice in choices}) == 4
    assert choices[0].description.startswith("CT of 12 slices, 5 mm; 3 structures; 1 plan; 1 dose")
    assert load_dataset(source, choices[0].key).case.warnings == ()
    assert load_dataset(source, "d").case.structure("PTV70")
    for name, message in {"b": "no structure set", "c": "c.zip is a zip that is cut"}.items():
        with pytest.raises(InputError, match=message):
            load_dataset(source, name)


def test_patients_in_one_folder_keep_their_own_files(pack, files):
    other = Patient("b", patient_id="B").files([roi("Boost", box(PTV_MM))])
    source = pack(files | {f"other{name}": data for name, data in other.items()})
    with pytest.raises(InputError, match="holds 2 patients"):
        load_dataset(source)
    first, second = (load_dataset(source, name) for name in patient_names(source))
    assert [s.name for s in first.case.structures] == ["PTV_6000", "Cord"]
    assert [s.name for s in second.case.structures] == ["Boost"]
    assert len(first.reference_doses) == len(second.reference_doses) == 1


def test_two_structure_sets_are_two_choices_of_one_patient(pack, patient):
    files = patient.files()
    source = pack(files | as_files(RS2=patient.structure_set([roi("Boost", box(PTV_MM))])))
    first, second = find_datasets(source, name_files=False)
    assert first.patient_key == second.patient_key
    assert len(load_dataset(source, first.key).reference_doses) == 1
    without = load_dataset(source, second.key)
    assert without.clinic_plans == without.reference_doses == ()


def cuts(files, name):
    whole = files[name]
    tags = dcmread(io.BytesIO(whole))
    # Past these, a cut between two elements leaves a valid file with all that is read.
    needed = {"RS.dcm": "ROIContourSequence", "RP.dcm": "BeamSequence"}.get(name, "PixelData")
    end = tags.get_item(needed).value_tell + tags.get_item(needed).length
    for size in [0, 132, end - 1, *random.Random(name).sample(range(end), 9)]:
        yield files | {name: whole[:size]}


@pytest.mark.parametrize("name", ["CT000.dcm", "CT005.dcm", "RS.dcm"])
def test_a_needed_file_cut_anywhere_is_refused_by_name(load, files, name):
    for upload in cuts(files, name):
        with pytest.raises(InputError, match=name):
            load(upload)


@pytest.mark.parametrize("name", ["RP.dcm", "RD.dcm"])
def test_an_optional_file_cut_anywhere_is_skipped_by_name(load, files, clean, name):
    for upload in cuts(files, name):
        dataset = load(upload)
        assert fingerprint(dataset.case) == fingerprint(clean.case)
        assert f"{name} is cut short or damaged" in " ".join(dataset.case.warnings)
        assert len(dataset.clinic_plans) == (name == "RD.dcm")
        assert len(dataset.reference_doses) == (name == "RP.dcm")


def test_other_damaged_files_are_skipped_by_name(load, files, clean, patient):
    (image,) = patient.ct([0], SOPClassUID=RTImageStorage, Modality="RTIMAGE")
    (scout,) = patient.ct([0], ImageType=["ORIGINAL", "LOCALIZER"])
    damaged = {"RI.dcm": encoded(image)[:420], "scout.dcm": encoded(scout)[:420], "x.dcm": b"?"}
    dataset = load(files | damaged)
    assert fingerprint(dataset.case) == fingerprint(clean.case)
    assert dataset.skipped == tuple(f"{name} (a damaged DICOM file)" for name in damaged)
    assert all(f"{name} is cut short" in dataset.case.warnings[0] for name in damaged)


def test_a_zip_nested_too_deep_is_named_as_that(load, pack, files):
    for name in ("a.zip", "b.zip"):
        files = {name: pack(files).read_bytes()}
    assert load(files).case.warnings == ()
    deep = {"c.zip": pack(files).read_bytes()}
    for upload in (deep, deep | as_files(RD=Patient().dose())):
        with pytest.raises(InputError, match=r"c\.zip/b\.zip/a\.zip is a zip nested too deep"):
            load(upload)


@pytest.mark.parametrize(
    ("name", "message"),
    [("RD.dcm", "holds no CT, only 1 dose"), ("CT000.dcm", "a CT but no structure set")],
)
def test_a_single_file_is_told_what_it_lacks(files, tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        load_dataset(write_folder(tmp_path, files) / name)


def test_a_stored_case_keeps_contours_fractions_and_position(load):
    case = load(
        Patient(position="FFP").files([*usual_rois(), roi("Odd", box(((1, 2),) * 2 + ((0, 5),)))])
    ).case
    again = parse_case(dump_case(case))
    assert (again.position, again.outline_name) == ("FFP", "External")
    assert fingerprint(again) == fingerprint(case)
    assert again.structure("Odd").contours.polygons_mm()[0][0].tolist() == [1, 1, 2.5]
    assert again.body.contours.volume_cc == pytest.approx(12 * 8 * 6)


def test_a_matrad_file_is_found_in_a_zip(pack, shared_data):
    data = (shared_data / "matrad" / "photons_testData.mat").read_bytes()
    source = pack({"Zebedee/plan": data, "Zebedee/cut.mat": data[:9000]})
    cut, whole = find_datasets(source, name_files=False)
    assert load_dataset(source, whole.key).case.structure("Target")
    with pytest.raises(InputError, match=r"^file 1 \(a matRad file\)"):
        load_dataset(source, cut.key, name_files=False)


def spoiled(files, name, old, new):
    assert old in files[name]
    return files | {name: files[name].replace(old, new)}


def test_no_name_outlasts_an_import_even_a_failed_one(pack, patient, caplog, capfd):
    names = "PTV quillfeather", "Cord(OXENBOULD)", "ZebedeeBoost", "Marisol", "GTV_MRN90417733"
    files = patient.files([usual_rois()[0], *(roi(name, box(PTV_MM)) for name in names)])
    series_uid = patient.series_uid.encode()
    files |= {"Zebedee.txt": "Dear", "Marisol.zip": "PK"}
    uploads = [
        files,
        spoiled(files, "CT001.dcm", b"ISO_IR 192", b"Oxenbould "),
        spoiled(files, "RS.dcm", series_uid, b"Zebedee".ljust(len(series_uid))),
        spoiled(files, "RS.dcm", b"-20.0\\-20.0", b"Zebedee    "),
        spoiled(files, "RP.dcm", b"PHOTON", b"Mariso"),
        files | {"RD.dcm": files["RD.dcm"][:-9]},
        files | {"../Zebedee": ""},
        {"Zebedee.txt": "Dear"},
        patient_files() | {"ct.csv": "what"},
    ]
    seen, refusals = [], 0
    caplog.set_level(logging.DEBUG)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        for upload in uploads:
            source = pack(under("Quillfeather", upload))
            source = source.rename(source.with_stem(f"Zebedee {source.stem}"))
            try:
                seen += find_datasets(source, name_files=False)
                seen.append(load_dataset(source, name_files=False))
            except InputError as error:
                seen.append(traceback.format_exception(error))
                refusals += 1
    text = repr([seen, [str(each) for each in warned], caplog.text, capfd.readouterr()]).casefold()
    assert [secret for secret in SECRETS if secret.casefold()[:6] in text] == []
    assert refusals == 4
    assert "file 14 (a dose) is cut short" in text
    kept = [structure.name for structure in seen[1].case.structures]
    assert kept == ["PTV", "Cord", "Boost", "Structure 5", "GTV"]


UNDER_A_CAP = """
import resource, sys
from optimizer.errors import InputError
from optimizer.formats.dataset import load_dataset
resource.setrlimit(resource.RLIMIT_DATA, (400 * 2**20,) * 2)
for source in sys.argv[1:]:
    try:
        print(*load_dataset(source).case.warnings)
    except InputError as error:
        print(error)
"""


def deflated_bomb(patient):
    tags = patient.structure_set()
    tags.file_meta.TransferSyntaxUID = DeflatedExplicitVRLittleEndian
    data = encoded(tags)
    packer = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    mebibyte = packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)
    return data[: 144 + int.from_bytes(data[140:144], "little")] + 600 * mebibyte


def test_limits_refuse_before_the_memory_is_taken(pack, patient, tmp_path):
    files = patient.files()

    def claiming(count, side):
        ct = patient.ct(range(count), (2, 2), (0.1, 0.1))
        for tags in ct:
            tags.Rows = tags.Columns = side
        return pack(as_files(ct, RS=patient.structure_set()))

    huge_file = write_folder(tmp_path, files)
    with (huge_file / "RD.dcm").open("r+b") as sparse:
        sparse.truncate(600 * 2**20)
    many_items = files["RS.dcm"] + b"\xfe\xff\x00\xe0\0\0\0\0" * 500_000
    refusals = {
        claiming(2, 65_535): "limit of 4,096",
        claiming(76, 4096): "limit of 1,258,291,200",
        pack(as_files(patient.ct([0, 4000]), RS=patient.structure_set())): "limit of 3,000 mm",
        pack(files | as_files(RD=patient.dose(NumberOfFrames=10**6))): "limit of 80,000,000",
        huge_file: "RD.dcm is past the limit of 512 MiB",
        pack(files | {"RS.dcm": deflated_bomb(patient)}): "RS.dcm is past the limit of 512 MiB",
        pack(files | {"RS.dcm": many_items}): "limit of 400,000",
        pack({f"{n}.zip": b"" for n in range(501)}): "limit of 500 zips",
    }
    lines = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *refusals],
        capture_output=True,
        text=True,
        check=True,
        env={"OPENBLAS_NUM_THREADS": "1"},
    ).stdout.splitlines()
    for line, message in zip(lines, refusals.values(), strict=True):
        assert message in line
