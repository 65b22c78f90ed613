import pickle
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

from optimizer.errors import InputError
from optimizer.formats.dataset import load_case
from optimizer.formats.matrad import geometry, is_matrad, read_dataset
from optimizer.formats.sources import open_source
from optimizer.model.case import Position
from tests.support.matrad import SHAPE, cell, cst_of, patient, sub2ind, write

TARGET_MM = (100 + 5 * 10, -30 + 4 * 5, 7 + 6 * 2)


@pytest.fixture(params=["6", "7", "7.3"])
def version(request):
    return request.param


@pytest.fixture
def read(tmp_path, version):
    def read(variables=None, **ct_fields):
        variables = variables or patient()
        if ct_fields:
            variables["ct"] = {
                k: v for k, v in (variables["ct"] | ct_fields).items() if v is not None
            }
        return read_dataset(write(tmp_path / "p.mat", variables, version), "p").case

    return read


def place(case, name="Tumör"):
    return pytest.approx(case.structure(name).centroid_mm(case.grid))


def target_hu(case):
    return case.hu.ravel()[case.structure("Tumör").voxels].tolist()


def test_axes_origin_and_indices(read):
    case = read()
    assert (case.grid.shape, case.grid.spacing_mm) == ((10, 24, 16), (5, 4, 6))
    assert (place(case), target_hu(case)) == (TARGET_MM, [150])
    assert place(case, "Cord") == (125, 28, 43)
    assert case.structure("Cord").volume_cc(case.grid) == pytest.approx(0.24)
    assert b"Surname" not in pickle.dumps(case)


def test_descending_axes_keep_every_voxel_in_its_place(read):
    ct = patient()["ct"]
    case = read(x=ct["x"][:, ::-1], z=ct["z"][:, ::-1])
    assert (place(case), target_hu(case)) == ((175 - 50, -10, 61 - 12), [150])


def test_without_axes_the_origin_is_the_scans_or_else_the_middle(read):
    assert place(read(x=None, y=None, z=np.empty((0, 0)))) == (12.5, -26, -15)
    info = {"ImagePositionPatient": np.array([[1.0], [2], [3]]), "PatientPosition": "FFS"}
    case = read(x=None, y=None, z=None, dicomInfo=info)
    assert (place(case), case.position) == ((51, 22, 15), Position.FFS)


def test_a_density_cube_stands_in_for_hu(read):
    hu = patient()["ct"]["cubeHU"][0, 0]
    case = read(cubeHU=None, cube=np.select([hu < 0, hu == 0], [0, 1], 1.095))
    assert target_hu(case) == [100]
    assert set(np.unique(case.hu)) == {-999, 0, 100}


def test_only_the_first_scenario_is_read(read):
    variables = patient()
    variables["cst"] = cst_of(("Tumör", "TARGET", sub2ind((6, 11, 3)), sub2ind((9, 9, 9))))
    cubes = cell([variables["ct"]["cubeHU"][0, 0], np.zeros(SHAPE)])
    case = read(variables, cubeHU=cubes, numOfCtScen=2.0)
    assert (place(case), target_hu(case)) == (TARGET_MM, [150])
    assert "2 CT scenarios" in case.warnings[0]


def test_empty_nameless_and_doubled_structures_are_listed(read):
    voxel = sub2ind((6, 11, 3))
    rows = ("A", "OAR", np.empty((0, 0))), ("A", "OAR", voxel), ("", "IGNORED", voxel)
    case = read(patient() | {"cst": cst_of(*rows)})
    sizes = {structure.name: structure.voxels.size for structure in case.structures}
    assert sizes == {"A (2)": 0, "A": 1, "Structure 3": 1}
    assert case.warnings[1].startswith("A (2) is empty")


def test_the_largest_structure_is_the_body_if_it_is_named_so(read):
    few, many = sub2ind((6, 11, 3)), np.arange(1.0, 24 * 16 * 2 + 1)
    case = read(patient() | {"cst": cst_of(("Body", "OAR", few), ("EXTERNAL", "OAR", many))})
    assert (case.outline_name, case.body.voxels.size) == ("EXTERNAL", 24 * 16 * 2 + 1)
    assert [structure.name for structure in case.structures] == ["Body (2)"]


def test_a_fine_ct_is_merged_and_its_structures_keep_their_volume(read, monkeypatch):
    monkeypatch.setattr(geometry, "_MOST_PLANNED_VOXELS", 1000)
    monkeypatch.setattr(geometry, "_MERGED_MM", 15.0)
    case = read()
    assert (case.grid.spacing_mm, case.grid.origin_mm) == ((15, 12, 12), (105, -26, 10))
    assert case.structure("Tumör").volume_cc(case.grid) == pytest.approx(0.12)
    assert (place(case), target_hu(case)) == ((150, -14, 22), [round(150 / 18)])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cubeHU": None}, "neither ct.cubeHU nor ct.cube"),
        ({"cubeHU": np.full(SHAPE, np.nan)}, "no numbers"),
        ({"cubeHU": None, "cube": np.full(SHAPE, 1000.0)}, "no densities"),
        ({"cubeDim": np.array([[16.0, 24, 10]])}, "cubeDim is not the size"),
        ({"x": np.arange(24.0)}, "24 positions for 16 voxels"),
        ({"z": np.arange(10.0) ** 2}, "even steps of 6 mm"),
        ({"resolution": None, "x": None}, "voxel size is unknown"),
        ({"resolution": {"x": 0.0, "y": 4.0, "z": 6.0}}, "from 0.1 to 20 mm"),
    ],
)
def test_a_ct_that_contradicts_itself_is_refused(read, fields, message):
    with pytest.raises(InputError, match=message):
        read(**fields)


@pytest.mark.parametrize("index", [0.0, 1.5, np.nan, 24 * 16 * 10 + 1.0, "seven"])
def test_an_index_outside_the_cube_is_refused(read, index):
    with pytest.raises(InputError, match="voxels of A are not indices"):
        read(patient() | {"cst": cst_of(("A", "OAR", index))})


def test_an_unrelated_file_is_refused(read):
    with pytest.raises(InputError, match=r"p\.mat holds no matRad patient"):
        read({"machine": {"sad": 1000.0}})


def test_damage_is_refused_in_a_sentence_or_does_no_harm(tmp_path, version):
    path = write(tmp_path / "p.mat", patient(), version)
    data = path.read_bytes()
    assert is_matrad(data[:128])
    for size in (0, 60, 130, len(data) // 2, len(data) - 9):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"cut short or damaged|no MATLAB file"):
            read_dataset(path, "p")
    if version == "7":  # Only this one has a checksum over everything.
        for at in np.random.default_rng(0).integers(140, len(data), 40):
            path.write_bytes(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
            with pytest.raises(InputError):
                read_dataset(path, "p")


def test_a_stated_size_is_refused_before_its_memory_is_taken(tmp_path):
    old = write(tmp_path / "old.mat", patient(), "6")
    old.write_bytes(
        old.read_bytes().replace(struct.pack("3i", *SHAPE), struct.pack("3i", *[999] * 3))
    )
    new = write(tmp_path / "new.mat", patient(), "7.3")
    with h5py.File(new, "r+") as root:
        del root["ct/cubeHU"]
        root.create_dataset("ct/cubeHU", (999, 999, 999), float, chunks=(9, 9, 9))
    tracemalloc.start()
    try:
        for path in old, new:
            with pytest.raises(InputError, match="past the limit of 134,217,728 voxels"):
                read_dataset(path, "p")
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_a_file_is_read_from_a_zip(tmp_path, version):
    with zipfile.ZipFile(tmp_path / "p.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(write(tmp_path / "p.mat", patient(), version), "inner/p.mat")
    with open_source(tmp_path / "p.zip") as (member,):
        assert place(read_dataset(member, "p").case) == TARGET_MM


@pytest.mark.parametrize(
    ("file", "target", "volume_cc"),
    [("BOXPHANTOM.mat", "OuterTarget", 6.3**3), ("photons_testData.mat", "Target", 8)],
)
def test_files_that_matlab_saved(shared_data, file, target, volume_cc):
    path = shared_data / "matrad" / file
    case = read_dataset(path, "p").case
    assert case.structure(target).volume_cc(case.grid) == pytest.approx(volume_cc)
    cube = loadmat(path, variable_names=["ct"])["ct"]["cubeHU"][0, 0][0, 0]
    assert np.array_equal(case.hu, cube.transpose(2, 0, 1).clip(-1000))


def test_a_mat_file_is_detected_as_a_dataset(tmp_path, version):
    assert place(load_case(write(tmp_path / "p.mat", patient(), version))) == TARGET_MM
