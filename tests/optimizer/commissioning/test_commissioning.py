"""Reading water-tank files, fitting synthetic linacs, and judging the fit."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.physics import reference_tank
from optimizer.commissioning.fit import fit_machine
from optimizer.commissioning.residuals import WaterBox, find_residuals
from optimizer.errors import InputError
from optimizer.formats.machines import default_machine
from optimizer.formats.water_tank import load_density_table, load_water_tank
from tests.support.linac import DENSITY_CSV, Linac, write_tank

HORNED = Linac(horn=0.05)
UNFLATTENED = Linac(attenuation_per_mm=0.0058, build_up_mm=3, penumbra_mm=2.4, cone_mm=190)
SHORT = Linac(attenuation_per_mm=0.007, build_up_mm=1.5, penumbra_mm=5, sad_mm=800)
PDD, PROFILES, FACTORS = range(3)


def fitted(tank):
    return fit_machine(tank, default_machine().hu_to_density, "Synthetic", "")


def measured(folder, linac, ssd_mm, **options):
    return load_water_tank(*write_tank(folder, linac, ssd_mm, **options), ssd_mm, linac.sad_mm)


@pytest.fixture(scope="module")
def commissioned(tmp_path_factory):
    tank = measured(tmp_path_factory.mktemp("tank"), HORNED, 1000, deepest_mm=200)
    return tank, fitted(tank)


@pytest.mark.parametrize(("linac", "ssd_mm"), [(HORNED, 1000), (UNFLATTENED, 900), (SHORT, 800)])
def test_another_linac_is_recovered_from_noisy_scans(tmp_path, linac, ssd_mm):
    tank = measured(tmp_path, linac, ssd_mm, noise=0.002)
    machine = fitted(tank)
    assert find_residuals(machine, tank).misses == ""
    assert machine.penumbra_sigma_mm == pytest.approx(linac.penumbra_mm, abs=0.4)
    radii_mm = np.arange(0, 141, 10)
    assert machine.off_axis(radii_mm) == pytest.approx(linac.fluence(radii_mm), rel=0.01)

    unseen = measured(tmp_path, linac, ssd_mm - 100, fields=(60, 150, 250), deepest_mm=250)
    assert find_residuals(machine, unseen).misses == ""


def test_flat_data_stay_flat(tmp_path):
    assert set(fitted(measured(tmp_path, Linac(), 1000, noise=0.003)).off_axis.y) == {1}


def test_the_depth_dose_goes_on_smoothly_past_the_deepest_measurement(commissioned):
    depths_mm = np.arange(100.0, 900, 10)
    dose = WaterBox(commissioned[1], 1000).dose(100, np.column_stack([0 * depths_mm, depths_mm]))
    truth = HORNED.dose(1000, 100, 0, depths_mm)
    assert (dose / dose[0])[:31] == pytest.approx((truth / truth[0])[:31], rel=0.02)  # to 400 mm
    falls = -np.diff(np.log(dose))
    assert falls.min() > 0.02
    assert np.abs(np.diff(falls)).max() < 0.003


def test_a_unit_field_gives_a_unit_dose_under_100_mm_of_water(commissioned):
    dose = WaterBox(commissioned[1], 900).dose(100, np.array([[0.0, 100.0]]))
    assert dose == pytest.approx(1, abs=0.003)


def test_the_shipped_machine_is_the_fit_to_ssd_900_alone(shared_data):
    shipped, again = default_machine(), fitted(reference_tank(shared_data, 900))
    points_mm = np.random.default_rng(0).uniform((0, 5), (120, 400), (500, 2))
    doses = [WaterBox(machine, 850).dose(80, points_mm) for machine in (shipped, again)]
    assert doses[0] == pytest.approx(doses[1], abs=0.002)


def test_each_kind_of_fault_is_found_at_its_size(commissioned):
    tank, machine = commissioned
    in_depth, across, output = tank.depth_doses[1], tank.profiles[4], tank.output_factors[0]
    spoilt = replace(
        tank,
        depth_doses=(replace(in_depth, dose=in_depth.dose / (1 + 0.03 * (in_depth.at_mm > 180))),),
        profiles=tuple(replace(across, at_mm=across.at_mm + mm) for mm in (1, 4)),
        output_factors=(replace(output, factor=output.factor / 0.97),),
    )
    residuals = find_residuals(machine, spoilt)
    assert residuals.misses == "1 of 1 depth doses, 1 of 2 profiles and 1 of 1 output factors"
    assert residuals.depth_doses[0].worst_pct == pytest.approx(3, abs=0.4)
    assert residuals.profiles[1].worst_mm == pytest.approx(4, abs=1)
    assert residuals.output_factors[0].difference_pct == pytest.approx(-3, abs=0.4)


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    files = write_tank(tmp_path_factory.mktemp("tank"), HORNED, fields=(40, 100))
    return [file.read_text() for file in files]


def read(folder, texts, kind=PDD, change=str, ssd_mm=1000):
    files = [folder / name for name in ("pdd.csv", "profiles.csv", "of.csv")]
    for index, (file, text) in enumerate(zip(files, texts, strict=True)):
        file.write_text(change(text) if index == kind else text)
    return load_water_tank(*files, ssd_mm, 1000)


def with_rows(change):
    """Changes the numbers below the header."""

    def changed(text):
        header, *lines = text.splitlines()
        rows = change(np.array([line.split(",") for line in lines], dtype=float))
        return "\n".join([header, *(",".join(f"{value:g}" for value in row) for row in rows)])

    return changed


def test_units_and_row_order_do_not_matter(tmp_path, texts):
    usual = read(tmp_path, texts)
    other = read(tmp_path, texts, PDD, with_rows(lambda rows: rows[::-1] * (1, 0.01, 3)))
    for first, second in zip(usual.depth_doses, other.depth_doses, strict=True):
        assert first.relative_dose == pytest.approx(second.relative_dose, rel=1e-4)


def test_scans_may_be_ragged_halved_or_begin_above_the_water(tmp_path, texts):
    short, long = read(tmp_path, texts, PDD, lambda text: text + "310,,35\n-2,20,20\n").depth_doses
    assert (short.at_mm[0], short.at_mm[-1], long.at_mm[-1]) == (0, 300, 310)
    halved = read(tmp_path, texts, PROFILES, with_rows(lambda rows: rows[rows[:, 0] >= 0]))
    assert halved.profiles[0].relative_dose[0] == 1


def test_output_factors_are_those_of_the_ssd_and_dmax_is_the_reference_fields(tmp_path, texts):
    table = "ssd_mm,field_mm,of_dmax\n900,100,1\n900,50,0.5\n1000,50,190\n1000,100,200"
    tank = read(tmp_path, texts, FACTORS, lambda _: table)
    [output] = tank.output_factors
    depths_mm = np.arange(0, 50, 2)
    maximum_mm = depths_mm[HORNED.dose(1000, 100, 0, depths_mm).argmax()]
    assert (output.field_mm, output.depth_mm, output.factor) == (50, maximum_mm, 0.95)


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        (PDD, lambda text: text.replace("f40", "4x4"), "a column '4x4'; name it like f100"),
        (PDD, lambda text: text.replace("f40", "f4"), "f4: the field must be from 5 to 400 mm"),
        (PDD, lambda text: text + "100,1,1", "depth_mm 100 comes a second time"),
        (PDD, lambda text: text + "310,0,30", "f40: the dose at 310 mm is next to nothing"),
        (PDD, lambda text: text + "310,n/a,30", "'n/a' is not a number"),
        (PDD, lambda text: text.splitlines()[0], "no values below its header"),
        (PDD, with_rows(lambda rows: rows * (0.1, 1, 1)), "check that depths are in mm"),
        (PDD, with_rows(lambda rows: rows * (1, 0, 1)), "must begin in the build-up"),
        (PDD, with_rows(lambda rows: rows[20:]), "must begin in the build-up"),
        (PDD, with_rows(lambda rows: rows[:3]), "a scan needs 5 values"),
        (PROFILES, lambda text: text.replace("f100_", "f10_"), "the field's edge is at 5 mm"),
        (PROFILES, lambda text: text.replace("f40_d30,", "f40_d3,"), "the depth must be from"),
        (PROFILES, with_rows(lambda rows: rows[rows[:, 0] > 5]), "must pass through the axis"),
        (PROFILES, with_rows(lambda rows: rows * (1, 0, 1, 1, 1, 1, 1)), "of an open field"),
        (FACTORS, lambda _: "field_mm,of_d100\n5,0.9\n10,1", "needs the 100 mm reference field"),
        (FACTORS, lambda _: "field_mm,of_d100\n50,90\n100,1", "90 for the 50 mm field cannot"),
        (FACTORS, lambda _: "field_mm\n50\n100", "no column with a name like of_d100"),
        (FACTORS, lambda _: "ssd_mm,field_mm,of_dmax\n900,100,1", "SSD of 900 mm, not of 1000"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, texts, kind, change, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, texts, kind, change)


@pytest.mark.parametrize(("ssd_mm", "cause"), [(100, "must be from 700"), (850, "check the SSD")])
def test_a_wrong_ssd_is_refused(tmp_path, texts, ssd_mm, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, texts, ssd_mm=ssd_mm)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: np.add(rows, (1000, 0)), "must reach from air"),
        (lambda rows: rows[:3], "to bone"),
        (lambda rows: rows * (1, 1000), "a density of 1000 at 0 HU"),
        (lambda rows: np.vstack([rows, (2000, 0.2)]), "0.2 at 2000 HU"),
    ],
)
def test_a_bad_density_table_is_refused(tmp_path, change, cause):
    (tmp_path / "ct.csv").write_text(with_rows(change)(DENSITY_CSV))
    with pytest.raises(InputError, match=cause):
        load_density_table(tmp_path / "ct.csv")


def test_ignored_columns_are_named_and_mass_densities_are_refused(tmp_path):
    file, warnings = tmp_path / "ct.csv", []
    file.write_text("Insert,HU,Density\nair,-1000,0\nwater,0,1\nbone,1000,1.5\n")
    assert load_density_table(file, warnings).y == (0, 1, 1.5)
    assert warnings == ["Ignored, as no known column of ct.csv: 'Insert'."]
    file.write_text(file.read_text().replace("Density", "Density (g/cm3)"))
    with pytest.raises(InputError, match="mass densities"):
        load_density_table(file)
