"""The files of water tanks, in their variety. The linac is synthetic unless a test says not."""

import re

import numpy as np
import pytest

from optimizer.commissioning.outcome import commission
from optimizer.errors import InputError
from optimizer.formats.machines import default_machine
from optimizer.formats.water_tank import SetUp, TankFile, read_beam_data, tank_files
from tests.support.linac import DENSITY_CSV, Linac
from tests.support.tank_files import Line, eclipse, mcc, rfa300, w2cad

PAIR = Line(), Line(depth_mm=100)
OTHER = Line(60, 50)
WRITERS = mcc, rfa300, w2cad, eclipse
PEAKED = Linac(attenuation_per_mm=0.0028, cone_mm=170)


def read(*texts, set_up=None, **named):
    files = {f"file{n}": text for n, text in enumerate(texts, 1)} | named
    data = {name: t if isinstance(t, bytes) else t.encode() for name, t in files.items()}
    return read_beam_data([TankFile(*each) for each in data.items()], set_up or SetUp())


def rows_reversed(text):
    run = r"(?m)(?:^\s*[-=<\d].*\n)+"
    return re.sub(run, lambda rows: "".join(reversed(rows[0].splitlines(keepends=True))), text)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    "change",
    [
        str,
        rows_reversed,
        lambda text: text.replace(".", ","),
        lambda text: text.replace("\n", "\r\n\r\n").lower().encode("cp1252"),
        lambda text: text.encode("utf-16"),
        lambda text: re.sub(r"(?m)^\s*[-=<\d].*\n", r"\g<0>\g<0>", text),
    ],
)
def test_each_format_gives_the_scans_however_it_was_saved(write, change):
    data = read(change(write(*PAIR)))
    assert data.left_out == ()
    assert data.energy_mv == (6 if write in (mcc, rfa300) else None)
    for scan, line in zip(data.tank.scans, PAIR, strict=True):
        assert (scan.field_mm, scan.depth_mm, scan.ssd_mm) == (100, line.depth_mm, 900)
        assert scan.at_mm == pytest.approx(line.at_mm)
        assert scan.dose == pytest.approx(line.dose, abs=0.006)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (mcc(OTHER, MODALITY="EL"), "of electrons"),
        (mcc(OTHER, WEDGE_ANGLE="60.00"), "wedged"),
        (mcc(OTHER, WEDGE="EDW45IN"), "wedged"),
        (mcc(OTHER, FIELD_INPLANE=200), "60 × 200 mm is not square"),
        (mcc(OTHER, FIELD_TYPE="CIRCULAR"), "round"),
        (mcc(OTHER, SCAN_DIAGONAL="FIRST_DIAGONAL"), "diagonal"),
        (mcc(OTHER, COLL_ANGLE=45), "diagonal"),
        (mcc(OTHER, SCAN_OFFAXIS_INPLANE=20), "20 mm off the axis"),
        (mcc(Line(60), SCAN_OFFAXIS_CROSSPLANE=-20), "20 mm off the axis"),
        (mcc(OTHER, COLL_OFFSET_INPLANE=50), "centred 50 mm off"),
        (mcc(Line(60), SCAN_CURVETYPE="TPR"), "but 'TPR'"),
        (mcc(OTHER, MEAS_MEDIUM="AIR"), "not measured in water"),
        (mcc(OTHER, SSD=90), "SSD must be from 700"),
        (mcc(OTHER, SSD=""), "states no SSD"),
        (mcc(OTHER, FIELD_INPLANE=6, FIELD_CROSSPLANE=6), "check the SSD, that all is in mm"),
        (rfa300(OTHER).replace("PHO", "ELE"), "of electrons"),
        (rfa300(OTHER).replace("%WEG \t0", "%WEG \t30"), "wedged"),
        (rfa300(OTHER).replace("= \t0.0", "= \t15.0"), "15 mm off the axis"),
        (re.sub(r"= \t0.0\t(\S+)", r"= \1 \1", rfa300(OTHER)), "diagonal"),
        (w2cad(OTHER).replace("OPP", "WDP"), "wedged"),
        (w2cad(OTHER).replace("OPP", "DPR"), "diagonal"),
        (w2cad(OTHER).replace("OPP", "BLD"), "not that of an open field"),
        (eclipse(OTHER).replace("photons", "electrons"), "of electrons"),
        (eclipse(OTHER).replace("Measured", "Measured Diagonal"), "diagonal"),
        (eclipse(OTHER).replace("Measured", "Calculated"), "not measured"),
        (re.sub(r"<(\S+)", lambda x: f"<{float(x[1]) + 4}", eclipse(OTHER)), "lies 4 mm from"),
        (
            re.sub(
                r"<(\S+) (\S+)>",
                lambda row: f"<{row[1]} {float(row[2]) * np.exp(float(row[1]) / 300)}>",
                eclipse(OTHER),
            ),
            "as under a wedge",
        ),
        ("Measured on Monday", "no PTW .mcc"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_scan_that_the_fit_cannot_use_is_listed_with_the_reason(text, reason):
    data = read(mcc(*PAIR), text)
    [left_out] = data.left_out
    assert len(data.tank.scans) == 2
    assert left_out.source.endswith("file2")
    assert reason in left_out.reason


@pytest.mark.parametrize("write", WRITERS)
def test_a_damaged_file_is_refused_by_name(write):
    lines = write(*PAIR).splitlines()
    with pytest.raises(InputError, match="file1 is cut off in scan 2"):
        read("\n".join(lines[:-20]))
    lines[40] = re.sub(r"\.\d", ".x", lines[40])
    with pytest.raises(InputError, match=r"file1, line 41: .* is no row of numbers"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"e": mcc(*PAIR, MODALITY="EL")}, "^These scans are of electrons"),
        ({"a": mcc(*PAIR), "b": mcc(OTHER, ENERGY=10)}, "mixed energies: 6 MV in a; 10 MV in b"),
        ({"a": mcc(*PAIR, FILTER="FF"), "b": mcc(OTHER, FILTER="FFF")}, "6 MV unflattened"),
        ({"6X 10x10": w2cad(*PAIR), "15MV": w2cad(OTHER)}, "15 MV in 15MV; 6 MV in 6X"),
        ({"a": w2cad(*PAIR), "b": w2cad(Line(linac=PEAKED))}, "as mixed energies would"),
        ({"a": w2cad(Line(200, 50)), "b": w2cad(Line(300, 50, linac=PEAKED))}, r"\(FFF\) in b"),
        ({"a": mcc(*PAIR, FILTER="FFF")}, r"unflattened \(FFF\) beam needs a profile of a field"),
        ({"a": rfa300(OTHER)}, "no usable depth dose of 6 MV"),
        ({"a": mcc(*PAIR), "b": mcc(OTHER, ISOCENTER=800)}, "not 800 and 1000 mm"),
    ],
)
def test_files_that_are_not_of_one_whole_photon_beam_get_a_plain_message(files, cause):
    with pytest.raises(InputError, match=cause):
        read(**files)


def test_a_field_that_is_sized_at_the_surface_is_told_by_its_width():
    lines = (Line(90, depth_mm, true_field_mm=100) for depth_mm in (None, 50))
    data = read(rfa300(*lines))
    assert [scan.field_mm for scan in data.tank.scans] == [100, 100]
    assert "sized at the surface" in data.notes[0]


def test_a_repeat_replaces_the_earlier_scan_and_the_other_direction_joins_it():
    data = read(mcc(Line(linac=PEAKED), *PAIR), mcc(PAIR[1], SCAN_CURVETYPE="INPLANE_PROFILE"))
    assert data.tank.depth_doses[0].dose == pytest.approx(Line().dose, rel=1e-4)
    assert [scan.direction for scan in data.tank.profiles] == ["crossplane", "inplane"]
    assert data.left_out[0].reason.startswith("scan 2 of file1 repeats it, and differs by")


def test_tables_are_told_by_their_headers():
    factors = ";5 x 5;5x10;10 x 10\n6 MV;0,9;0,95;1\n6FFF;0,93;0,96;1\n".replace(" x ", "x")
    data = read(mcc(*PAIR), factors, DENSITY_CSV, set_up=SetUp(output_depth_mm=50))
    assert [vars(each) for each in data.tank.output_factors] == [
        {"field_mm": 50, "depth_mm": 50, "factor": 0.9}
    ]
    assert data.hu_to_density(-500) == 0.49
    assert "no output factors" in read(mcc(*PAIR)).gaps[0]


def test_an_unflattened_beam_is_chosen_and_fitted_from_two_ssds():
    in_depth = [Line(field_mm, None, 1000, PEAKED) for field_mm in (60, 200)]
    across = [Line(field_mm, 100, 900, PEAKED) for field_mm in (60, 200)]
    files = mcc(*PAIR), mcc(*in_depth, *across, ENERGY=10, FILTER="FFF")
    data = read(*files, set_up=SetUp(energy="10 fff"))
    machine, report = commission(data, default_machine(), "Synthetic", "")
    assert report.passed
    assert machine.calibration.energy_mv == 10
    assert machine.off_axis(80) == pytest.approx(PEAKED.fluence(80), rel=0.02)
    assert "no output factors" in machine.description
    assert {each.reason for each in report.left_out} == {
        "it is of 6 MV, not of 10 MV unflattened (FFF)"
    }


def test_real_scans_are_read_as_their_files_state_them(shared_data):
    folder = shared_data / "tank"
    rfa, eclipse_file = "bistromath/selftest18_RFA300.asc", "relative_dose_1d"
    data = read_beam_data(
        tank_files([folder / n for n in ("pymedphys", rfa, eclipse_file)]), SetUp()
    )
    tank = data.tank
    assert (len(tank.depth_doses), len(tank.profiles), data.energy_mv) == (2, 16 + 10 + 1, 6)
    assert [(each.field_mm, each.factor) for each in tank.output_factors] == [(50, 0.906)]
    # The clinic's own table has 0.812 and 0.675 cGy/MU at 100 mm, for SSD 900 and 1000.
    reference = tank.depth_doses[1]
    assert 0.65 < np.interp(100, reference.at_mm, reference.relative_dose) < 0.675
    assert {scan.depth_mm for scan in tank.profiles if scan.field_mm == 400} == {
        16,
        50,
        100,
        150,
        200,
    }
