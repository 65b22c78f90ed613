"""Density overrides and metal, from the files to the dose."""

import io
import json
import zipfile
from dataclasses import replace
from itertools import count

import numpy as np
import pydicom
import pytest

from optimizer.comparison.materials import override_rows, prepare, with_densities
from optimizer.dose.density import electron_density
from optimizer.dose.engine import DoseEngine, as_rows
from optimizer.dose.geometry import Beam
from optimizer.dose.metal import find_metal, metal_note
from optimizer.errors import InputError
from optimizer.formats.arrays import dump_case, fingerprint, parse_case
from optimizer.formats.dataset import load_case
from optimizer.formats.dicom.overrides import stated_densities
from optimizer.formats.export.dicom import DicomExport
from optimizer.formats.machines import default_machine
from optimizer.formats.matrad.geometry import Layout
from optimizer.formats.protocols import load_protocol
from optimizer.matching.regions import apply_protocol
from optimizer.model.case import Grid, Position
from optimizer.model.constraints import Constraints
from optimizer.model.density import Density
from optimizer.model.machine import Curve
from optimizer.model.settings import Settings
from tests.support.materials import GAS_MM, METAL_MM, patient_files, region, with_gas_and_metal
from tests.support.openkbp import write_folder

MACHINE = default_machine()
GAS = [(GAS_MM, -1000)]
BEHIND_MM = as_rows(np.array([[0, 0, 0], [0, 20, 0], [10, 60, 5]]))


@pytest.fixture
def load(tmp_path):
    folders = (tmp_path / f"patient{number}" for number in count())
    return lambda files: load_case(write_folder(next(folders), files))


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    return load_case(write_folder(tmp_path_factory.mktemp("both") / "p", with_gas_and_metal()))


def dose(case):
    return DoseEngine(case, MACHINE).open_field(Beam(0, (0, 20, 0)), 50, BEHIND_MM)


def depth_mm(case):
    """Of the target's middle, from the front: 100 mm in water."""
    return DoseEngine(case, MACHINE).depths_mm(Beam(0, (0, 20, 0)), BEHIND_MM)[1]


def water_cc(case):
    return electron_density(case, MACHINE).sum(dtype=np.float64) * case.grid.voxel_cc


def given(case, **densities):
    wishes = tuple(Density(name, value) for name, value in densities.items())
    return with_densities(case, Settings(densities=wishes), MACHINE)


def prepared(case, **settings):
    intent = apply_protocol(case, load_protocol("generic"))
    return prepare(case, intent, Settings(**settings), MACHINE)


@pytest.mark.parametrize("kind", ["REL_ELEC_DENSITY", "REL_MASS_DENSITY"])
def test_gas_that_is_overridden_to_water_gives_the_dose_of_water(load, kind):
    water = dose(load(patient_files(regions=[region("Gas", GAS_MM)])))
    case = load(patient_files(GAS, [region("Gas", GAS_MM, **{kind: 1})]))
    assert dose(case) == pytest.approx(water, rel=0.002)
    assert any("Gas = 1" in warning for warning in case.warnings)
    lifted = given(case, Gas=None)
    assert (dose(lifted) > 1.1 * water).all()
    assert dose(given(lifted, gas=1)) == pytest.approx(water, rel=0.002)


def test_the_gas_that_a_contour_misses_stays_gas(load):
    short_mm = (GAS_MM[0], (-52, -14), GAS_MM[2])
    case = load(patient_files(GAS, [region("Gas", short_mm, REL_ELEC_DENSITY=1)]))
    assert depth_mm(case) == pytest.approx(98, abs=0.5)


def test_the_smallest_of_overlapping_overrides_holds_and_neighbours_share_voxels(load):
    x_mm, _, z_mm = GAS_MM
    regions = [
        region("Core", (x_mm, (-43, -33), z_mm), REL_ELEC_DENSITY=3),
        region("Gas", GAS_MM, REL_ELEC_DENSITY=2),
        region("Beside", (x_mm, (-13, -2), z_mm), REL_ELEC_DENSITY=0.2),
    ]
    case = load(patient_files(GAS, regions, REL_ELEC_DENSITY=0.5))
    assert depth_mm(case) == pytest.approx(10 * 3 + 30 * 2 + 11 * 0.2 + 49 * 0.5, abs=0.5)
    assert override_rows(case)[0].structure == "External"
    assert water_cc(given(case, Core=None, Gas=None, Beside=None)) == pytest.approx(1024, rel=1e-3)


def test_a_bolus_attenuates_and_a_couch_is_said_not_to(load):
    regions = [
        region("Slab", ((-50, 50), (-91, -80), (-32, 32)), "BOLUS", REL_ELEC_DENSITY=1),
        region("CouchSurface", ((-90, 90), (80, 95), (-40, 40)), "SUPPORT", REL_ELEC_DENSITY=0.7),
        region("Nothing", ((0, 1), (0, 1), (90, 91)), REL_ELEC_DENSITY=2),
    ]
    case = load(patient_files(regions=regions))
    assert depth_mm(case) == pytest.approx(111, abs=0.5)
    assert depth_mm(parse_case(dump_case(case))) == depth_mm(case)
    assert depth_mm(given(case, Slab=None)) == pytest.approx(100, abs=0.5)
    assert case.body.volume_cc(case.grid) == pytest.approx(2048)
    assert [structure.name for structure in case.structures] == ["PTV_6000"]
    assert "not applied to CouchSurface" in " ".join(case.warnings)
    assert "for want of a volume, to Nothing" in " ".join(case.warnings)


def test_equipment_within_the_outline_is_overridden(load):
    case = load(patient_files(GAS, [region("Pad", GAS_MM, "FIXATION", REL_ELEC_DENSITY=0.5)]))
    assert depth_mm(case) == pytest.approx(80, abs=0.5)


@pytest.mark.parametrize(
    ("properties", "density", "words"),
    [
        ({"REL_MASS_DENSITY": 4.51}, 3.73, "converted from a mass density for Gas"),
        ({"REL_MASS_DENSITY": 2, "REL_ELEC_DENSITY": 0, "EFFECTIVE_Z": 7}, 0, "EFFECTIVE_Z of Gas"),
        ({"REL_STOP_RATIO": 1.1}, None, "Gas has REL_STOP_RATIO but no density"),
        ({"REL_ELEC_DENSITY": -1000}, None, "override of Gas is not applied"),
        ({"REL_ELEC_DENSITY": None}, None, "override of Gas is not applied"),
        ({"QUILLFEATHER": 1}, None, "a property that is not known"),
    ],
)
def test_each_physical_property_is_used_or_named(load, properties, density, words):
    case = load(patient_files(regions=[region("Gas", GAS_MM, **properties)]))
    expected = [] if density is None else [pytest.approx(density, abs=0.02)]
    assert [override.density for override in case.overrides] == expected
    assert words in " ".join(case.warnings)


def test_a_real_export_has_its_overrides_read(shared_data):
    with zipfile.ZipFile(shared_data / "dicom" / "raystation_without_ct.zip") as archive:
        names = [name for name in archive.namelist() if name.endswith(".dcm")]
        files = (pydicom.dcmread(archive.open(name), force=True) for name in names)
        tags = next(each for each in files if each.Modality == "RTSTRUCT")
    numbers = {roi.ROIName: int(roi.ROINumber) for roi in tags.StructureSetROISequence}
    stated, _ = stated_densities(tags, numbers)
    assert {name: value for name, (value, _) in stated.items()} == {
        "External": 0.991546,
        "PMMA": 1.156494,
    }


def test_a_stored_case_keeps_overrides_and_metal_and_version_2_opens(both):
    data = dump_case(both)
    again = parse_case(data)
    assert override_rows(again) == override_rows(both)
    assert metal_note(again, MACHINE) == metal_note(both, MACHINE)
    bare = replace(both, overrides=(), metal=None)
    assert fingerprint(again) == fingerprint(both) != fingerprint(bare)

    arrays = dict(np.load(io.BytesIO(dump_case(bare))))
    header = json.loads(arrays.pop("header").item())
    assert header["version"] == 3
    del header["overrides"], header["other_regions"]
    for version in (1, 2):
        old = io.BytesIO()
        np.savez(old, header=np.array(json.dumps(header | {"version": version})), **arrays)
        assert fingerprint(parse_case(old.getvalue())) == fingerprint(bare)


def test_a_generated_structure_set_carries_the_overrides(both, load):
    case = with_densities(both, Settings(metal_density=6.7), MACHINE)
    again = load(dict(DicomExport(case, None).anatomy_files()))
    found = {row.structure: row.relative_electron_density for row in override_rows(again)}
    assert found == {"Gas": 1, "Metal in the CT": 6.7}


@pytest.mark.parametrize("hu", [3000, 8000, 20_000, 40_000])
def test_metal_is_told_with_its_volume_and_place(load, hu):
    pin_mm = ((-51, -49), (-1, 1), (0, 4))
    note = metal_note(load(patient_files([(METAL_MM, hu), (pin_mm, hu)])), MACHINE)
    assert f"up to {min(hu, 30_000):,} HU" in note
    assert "0.29 cc at (53, 20, 0) mm and 0.016 cc at (-50, 0, 2) mm" in note


def test_bone_is_no_metal_and_the_machines_own_table_decides(load, both):
    bone = load(patient_files([(GAS_MM, 2000)]))
    assert metal_note(bone, MACHINE) is None
    longer, shorter = (Curve((-1000, 0, last), (0, 1, 2)) for last in (9000, 1500))
    assert metal_note(both, replace(MACHINE, hu_to_density=longer)) is None
    assert "ends at 1,500 HU" in metal_note(bone, replace(MACHINE, hu_to_density=shorter))


def test_merging_a_matrad_cube_does_not_hide_a_pin():
    layout = Layout(Grid((130, 256, 256), (1, 1, 1), (0, 0, 0)), ())
    cube = np.zeros((256, 256, 130), dtype=np.int16)
    cube[30, 60, 90] = 8000
    assert layout.hu(cube).max() == round(8000 / 27)
    assert layout.metal(cube)[:, 30, 10, 20] == pytest.approx([1 / 27, 8000 / 27])


def test_metal_takes_a_density_with_or_without_a_contour(load, both):
    all_water_cc = water_cc(load(patient_files()))
    ready = prepared(both, metal_density=6.7)
    assert water_cc(ready.case) - all_water_cc == pytest.approx(0.288 * 5.7, abs=0.02)
    assert not any("density table" in warning for warning in ready.warnings)

    drawn = load(patient_files([(METAL_MM, 20_000)], [region("Hip", METAL_MM)]))
    ready = prepared(drawn, densities=(Density("Hip", 3.7),), metal_density=6.7)
    assert water_cc(ready.case) - all_water_cc == pytest.approx(0.288 * 2.7, abs=0.02)
    assert "The density for metal is not used" in ready.warnings[-1]


@pytest.mark.parametrize(("position", "middle_deg"), [("HFS", 90), ("HFP", 270), ("HFDR", 0)])
def test_beams_may_leave_through_metal_but_not_enter(both, position, middle_deg):
    ready = prepared(replace(both, position=Position(position)), avoid_metal=True)
    (sector,) = ready.settings.constraints.forbidden
    # The metal's corner meets the target's at 25°, and the beam's margin adds some 12°.
    assert all((middle_deg + off) % 360 in sector for off in range(-25, 26))
    assert not any((middle_deg + off) % 360 in sector for off in range(45, 316))


def test_avoiding_metal_twice_adds_nothing_and_a_fixed_beam_through_it_is_refused(both):
    first = prepared(both, avoid_metal=True).settings
    assert prepared(both, avoid_metal=True, constraints=first.constraints).settings == first
    with pytest.raises(InputError, match=r"would enter through metal.*90° lies in"):
        prepared(both, avoid_metal=True, constraints=Constraints(fixed_deg=(90,)))


def test_metal_within_the_target_closes_no_angle(load):
    case = load(patient_files([(((-3, 3), (17, 23), (-4, 4)), 8000)]))
    assert find_metal(case, MACHINE).voxels.size
    ready = prepared(case, avoid_metal=True)
    assert ready.settings.constraints == Constraints()
    assert "No angle is closed" in ready.warnings[-1]
