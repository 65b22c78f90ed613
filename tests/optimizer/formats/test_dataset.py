import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.formats import sources
from optimizer.formats.arrays import fingerprint
from optimizer.formats.dataset import load_case, load_dataset, patient_names
from tests.support.openkbp import box, patient_files, sparse_csv, under, write_folder, write_zip

FILES = patient_files()


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return load_case(write_folder(tmp_path_factory.mktemp("data") / "pt_7", FILES))


def test_the_frame_is_the_patients_with_its_origin_in_the_middle(clean):
    target = clean.structure("PTV70")
    # The box's middle is at i, j, k = 58.5, 66.5, 60.5, and the grid's at 63.5.
    assert clean.grid.centroid_mm(target.voxels) == pytest.approx((3 * 5, -5 * 4, 3 * 3))
    assert target.volume_cc(clean.grid) == pytest.approx(6**3 * 0.06)
    assert clean.body.voxels.size == 28 * 24 * 16
    assert np.unique(clean.hu).tolist() == [-1000, 0]
    assert (clean.name, clean.warnings) == ("pt_7", ())


def test_a_messy_zip_gives_the_same_patient_and_lists_what_was_skipped(clean, tmp_path):
    files = {name.upper(): text for name, text in FILES.items()}
    files["CT"] = files.pop("CT.CSV")
    files |= {".DS_Store": b"\0\1", "PTV notes.csv": "name,volume\nPTV,3\n", "README": "Hello"}
    files = under("export/deep/pt_7", files) | {"__MACOSX/pt_7/._ct.csv": b"\0", "DICOMDIR": b"\0"}
    case = load_case(write_zip(tmp_path / "upload.zip", files))
    assert (case.name, fingerprint(case)) == ("pt_7", fingerprint(clean))
    (warning,) = case.warnings
    for name in (".DS_Store", "PTV notes.csv", "README", "._ct.csv", "DICOMDIR"):
        assert name in warning


def test_a_stray_file_is_listed_only_for_the_patient_it_lies_beside(tmp_path):
    files = under("a/pt_1", FILES) | under("b/pt_2", FILES) | {"b/notes.txt": "Hello"}
    upload = write_zip(tmp_path / "upload.zip", files)
    assert [len(load_dataset(upload, name).skipped) for name in ("pt_1", "pt_2")] == [0, 1]


@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "utf-8-sig"), ("\t", "utf-16")])
def test_files_saved_by_a_spreadsheet_give_the_same_patient(clean, tmp_path, delimiter, encoding):
    marks = str.maketrans({",": delimiter, ".": ",", "\n": "\r\n"})
    files = {
        name: f"Patient 7\n\n{text.upper()}\n".translate(marks).encode(encoding)
        for name, text in FILES.items()
    }
    assert fingerprint(load_case(write_folder(tmp_path, files))) == fingerprint(clean)


def test_a_zip_from_windows_or_without_a_folder_is_read(tmp_path):
    backslashes = {f"pt_3\\{name}": text for name, text in FILES.items()}
    assert load_case(write_zip(tmp_path / "a.zip", backslashes)).name == "pt_3"
    assert load_case(write_zip(tmp_path / "flat.zip", FILES)).name == "flat"


def test_of_several_patients_one_must_be_chosen(tmp_path):
    files = under("a/pt_1", FILES) | under("b/pt_1", FILES)
    path = write_zip(tmp_path / "many.zip", files | under("pt_2", patient_files((58, 64))))
    assert patient_names(path) == ("a/pt_1", "b/pt_1", "pt_2")
    with pytest.raises(InputError, match="holds 3 patients"):
        load_case(path)
    with pytest.raises(InputError, match="no patient pt_3"):
        load_case(path, "pt_3")
    case = load_case(path, "pt_2")
    assert case.grid.centroid_mm(case.structure("PTV70").voxels)[0] == pytest.approx(-15)
    assert case.warnings == ()


def test_a_dose_that_has_lost_its_end_does_not_cover_the_back(tmp_path):
    front = sparse_csv(box((50, 60), (52, 76), (56, 72)), 70)
    folder = write_folder(tmp_path, FILES | {"dose.csv": front})
    dose = load_dataset(folder).reference_doses[0].dose
    assert np.unique(dose.dose_gy[dose.covered]).tolist() == [70]


def test_an_empty_organ_is_a_warning_and_any_mask_is_a_structure(tmp_path):
    extra = {"Larynx.csv": ",data\n", "Boost.csv": sparse_csv(box((60, 62), (60, 62), (60, 62)))}
    case = load_case(write_folder(tmp_path, FILES | extra))
    assert case.structure("Larynx").voxels.size == 0
    assert case.structure("Boost").voxels.size == 8
    assert case.warnings == ("Larynx is empty: Larynx.csv lists no voxels.",)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("PTV70.csv", ",data\n", "The target PTV70 is empty"),
        ("PTV70.csv", "", "The target PTV70 is empty"),
        ("PTV70.csv", FILES["PTV70.csv"][:-5], "PTV70.csv, line 217: the file is cut short"),
        ("PTV70.csv", ",data\n2097152,\n", "line 2: 2097152 is no index"),
        ("PTV70.csv", ",data\n5.5,\n", "line 2: 5.5 is no index"),
        ("PTV70.csv", ",data\n5,61.2\n", "no value like '61.2'"),
        ("ptv70.CSV", FILES["PTV70.csv"], "keep one"),
        ("SpinalCord.csv", "what is this\n", "SpinalCord.csv has no header"),
        ("ct.csv", None, "has no ct.csv"),
        ("ct.csv", b"\x89PNG\0\0\0", "ct.csv is not a text file"),
        ("ct.csv", sparse_csv(box((50, 70), (52, 76), (56, 72)), 1000), "ct.csv is cut short"),
        ("ct.csv", FILES["ct.csv"] + "7,-1000\n", "-1000 is negative"),
        ("ct.csv", FILES["ct.csv"] + "7,1\n7,2\n", "voxel 7 has another value"),
        ("ct.csv", FILES["ct.csv"].replace("1000.5", "20"), "shows no body"),
        ("voxel_dimensions.csv", None, "has no voxel_dimensions.csv"),
        ("voxel_dimensions.csv", "4\n4\n", "three voxel sizes"),
        ("voxel_dimensions.csv", "0.4\n0.4\n0.3\n", "from 0.5 to 10 mm"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, name, content, message):
    files = {name: text for name, text in (FILES | {name: content}).items() if text is not None}
    with pytest.raises(InputError, match=message):
        load_case(write_zip(tmp_path / "pt.zip", files))


def central_header(data):
    return data.index(b"PK\x01\x02")


def patched(data, offset, patch):
    return data[:offset] + patch + data[offset + len(patch) :]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "pt.zip is empty"),
        (lambda data: b"%PDF-1.7 and so on", "pt.zip is not a dataset"),
        (lambda data: data[: len(data) // 2], "pt.zip is a zip that is cut short"),
        (lambda data: patched(data, 3000, bytes(50)), "ct.csv is damaged in the zip"),
        (lambda data: patched(data, central_header(data) + 8, b"\1"), "has a password"),
        (
            lambda data: patched(data, central_header(data) + 24, struct.pack("<I", 2**32 - 2)),
            "limit of 4 GiB",
        ),
        (
            lambda data: patched(data, central_header(data) + 24, struct.pack("<I", 2**28)),
            "voxel_dimensions.csv is past the limit of 128 MiB",
        ),
    ],
)
def test_a_broken_zip_is_refused_with_its_cause(tmp_path, spoil, message):
    path = write_zip(tmp_path / "pt.zip", FILES)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        load_case(path)


def test_a_member_that_understates_its_size_is_not_unpacked(tmp_path):
    path = write_zip(tmp_path / "pt.zip", FILES | {"voxel_dimensions.csv": bytes(50_000_000)})
    data = path.read_bytes()
    path.write_bytes(patched(data, central_header(data) + 24, struct.pack("<I", 100)))
    tracemalloc.start()
    with pytest.raises(InputError, match="damaged"):
        load_case(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 5_000_000


@pytest.mark.parametrize("name", ["../ct.csv", "/etc/ct.csv", "a\\..\\..\\ct.csv", "C:\\ct.csv"])
def test_a_name_that_leaves_the_folder_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="leaves its folder"):
        load_case(write_zip(tmp_path / "pt.zip", FILES | {name: "x"}))


@pytest.mark.parametrize(("count", "name_length"), [(sources.MAX_MEMBERS + 1, 1), (150, 60_000)])
def test_too_many_members_or_too_large_an_index_is_refused(tmp_path, count, name_length):
    files = {str(number).zfill(name_length): "" for number in range(count)}
    with pytest.raises(InputError, match="limit of 20,000 files"):
        load_case(write_zip(tmp_path / "pt.zip", files, zipfile.ZIP_STORED))


def test_other_sources_are_refused(tmp_path):
    with (tmp_path / "huge.zip").open("wb") as sparse:
        sparse.truncate(sources.MAX_UPLOAD_BYTES + 1)
    refusals = {
        tmp_path / "huge.zip": "limit of 2 GiB",
        tmp_path / "absent": "no file or folder",
        tmp_path / ("long" * 99): "cannot be read",
        tmp_path: "b.zip has an unusual compression",
        write_zip(tmp_path / "a.zip", {"letter.txt": "Dear"}): "a.zip holds no patient",
        write_zip(tmp_path / "b.zip", FILES, zipfile.ZIP_BZIP2): "unusual compression",
    }
    for source, message in refusals.items():
        with pytest.raises(InputError, match=message):
            load_case(source)


def test_a_real_patient_lies_the_right_way_round(shared_data):
    dataset = load_dataset(shared_data / "openkbp" / "pt_9.zip")
    case = dataset.case
    at = {s.name: case.grid.centroid_mm(s.voxels) for s in case.structures}
    assert at["LeftParotid"][0] > at["SpinalCord"][0] > at["RightParotid"][0]
    assert at["Mandible"][1] < at["SpinalCord"][1]
    assert at["Brainstem"][2] > at["SpinalCord"][2]
    assert np.median(case.hu.ravel()[case.structure("Brainstem").voxels]) == pytest.approx(
        30, abs=30
    )
    assert any("of Brainstem lies outside" in warning for warning in case.warnings)

    (reference,) = dataset.reference_doses
    dose_gy, covered = reference.dose.dose_gy, reference.dose.covered
    assert dose_gy.ravel()[case.structure("PTV70").voxels].mean() == pytest.approx(70, abs=3)
    assert not dose_gy[~covered].any()
    assert covered.ravel()[case.structure("Brainstem").voxels].mean() < 0.5


@pytest.mark.parametrize("form", ["swapped", "units", "quoted"])
def test_columns_may_be_swapped_quoted_or_have_units(tmp_path, form):
    def changed(text):
        rows = [line.split(",") for line in text.splitlines()]
        if form == "units":
            rows.insert(1, ["index", "-"])
        elif form == "quoted":
            rows = [[f'"{cell}"' for cell in row] for row in rows]
        return "".join(",".join(row[::-1] if form == "swapped" else row) + "\n" for row in rows)

    files = FILES | {"Lump.csv": sparse_csv(box((56, 66), (56, 66), (58, 68)))}
    usual = load_case(write_folder(tmp_path / "usual", files))
    files |= {name: changed(text) for name, text in files.items() if "voxel" not in name}
    case = load_case(write_folder(tmp_path / "changed", files))
    assert (fingerprint(case), case.warnings) == (fingerprint(usual), ())


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"Lump.csv": ',data\n5,\n6,"\n7,\n'}, "Lump.csv, line 3: a quote"),
        ({"dose.csv": ",data\n,cGy\n5,70\n"}, "in cgy; it must be in Gy"),
        ({f"m{n}.csv": ",data\n5,\n" for n in range(600)} | {"ct.csv": "x"}, "limit of 500"),
    ],
)
def test_a_stray_quote_another_unit_or_too_many_masks_are_refused(tmp_path, more, cause):
    with pytest.raises(InputError, match=cause):
        load_case(write_zip(tmp_path / "pt_7.zip", FILES | more))
