import pytest

from optimizer.formats.machines import load_machine
from tests.support.linac import DENSITY_CSV, Linac, write_tank


@pytest.fixture
def commission(bao, tmp_path):
    pdd, profiles, factors = write_tank(tmp_path, Linac(horn=0.04), fields=(60, 200))
    (tmp_path / "ct.csv").write_text(DENSITY_CSV)
    arguments = [
        *("--depth-doses", pdd, "--profiles", profiles, "--output-factors", factors),
        *("--ct-density", tmp_path / "ct.csv", "--ssd-mm", 1000, "--out", tmp_path / "out"),
    ]
    return lambda *more: bao("commission", *arguments, "--name", "Room <b>2</b>", *more)


def test_a_commissioned_machine_can_be_used(commission, bao, tmp_path):
    result = commission("--json", "--machine", "160-leaf").json
    assert (result["passed"], result["warnings"]) == (True, [])
    assert load_machine(result["machine_file"]).collimator.pairs == 80
    assert [scan["field_mm"] for scan in result["depth_doses"]] == [60, 200]
    assert load_machine(result["machine_file"]).hu_to_density(-500) == 0.49
    page = (tmp_path / "out" / "residuals.html").read_text()
    assert "Room &lt;b&gt;2" in page
    assert "Room <b>" not in page

    (tmp_path / "points.csv").write_text("dx_mm,dy_mm,dz_mm\n0,50,0\n")
    field = "field", "phantom", "--gantry", 0, "--points", tmp_path / "points.csv", "--json"
    generic, own = bao(*field).json, bao(*field, "--machine", result["machine_file"]).json
    assert own["machine"] == "Room <b>2</b>"
    assert own["relative_dose"][0] > 1.03 * generic["relative_dose"][0]  # a harder beam


def test_a_poor_fit_is_a_warning_that_stays_with_the_machine(commission, tmp_path):
    (tmp_path / "of.csv").write_text("field_mm,of_d100\n60,1.05\n100,1\n200,1.05\n")
    result = commission()
    assert result.status == 0
    assert "FAIL" in result.out
    assert "Warning: The fit is more than 2 % or 2 mm off in" in result.out
    assert "more than 2 %" in load_machine(tmp_path / "out" / "machine.json").description


def test_an_earlier_machine_is_not_overwritten(commission, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "machine.json").write_text("earlier")
    assert commission().status == 2
    assert (tmp_path / "out" / "machine.json").read_text() == "earlier"


def test_bad_data_write_nothing(commission, tmp_path):
    (tmp_path / "ct.csv").write_text("ct,rho\n0,1\n")
    result = commission()
    assert result.status == 2
    assert result.err == "ct.csv has no header row that names 'hu' and 'density'.\n"
    assert not (tmp_path / "out").exists()
