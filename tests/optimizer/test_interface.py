"""The Python interface, used as docs/python.md says."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import optimizer as bao
from optimizer.model.dataset import ClinicPlan, Dataset
from tests.support.phantom import small_phantom

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
QUICK = {"beam_count": 3, "beamlet_mm": 20, "strategies": ("equispaced",)}
UNGUARDED = f"""
import optimizer as bao
from optimizer.formats.phantom import make_phantom
print("begun")
settings = bao.Settings(tune_weights=False, **{QUICK})
print(bao.compare(make_phantom(10), settings=settings, workers=1).plans[0].gantry_deg)
"""


def python(*arguments, **options):
    return subprocess.check_output([sys.executable, *arguments], text=True, timeout=600, **options)


@pytest.fixture(scope="module")
def result():
    settings = bao.Settings(("equispaced", "manual"), 3, (20, 200), 20, tune_weights=False)
    return bao.compare(small_phantom()[0], "nasopharynx", settings, workers=1)


def test_the_documented_example_runs_as_a_plain_script(tmp_path):
    [example] = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert len(example.splitlines()) < 10
    (tmp_path / "example.py").write_text(example)
    printed = python("example.py", cwd=tmp_path)
    assert "equispaced beams" in printed.splitlines()[0]
    assert printed.count("This patient is synthetic") == 1
    assert re.search(r"^SpinalCord \S+ \d+\.\d Gy (pass|tolerated|fail)$", printed, re.MULTILINE)


def test_a_script_without_a_file_runs_once(tmp_path):
    assert python("-", input=UNGUARDED, cwd=tmp_path) == "begun\n(0.0, 120.0, 240.0)\n"


def test_importing_the_package_loads_nothing_heavy():
    loaded = "print([m in sys.modules for m in ('numpy', 'numba', 'django')])"
    printed = python("-c", f"import sys, optimizer; {loaded}; optimizer.compare; {loaded}")
    assert printed == "[False, False, False]\n[True, False, False]\n"


def test_each_exported_name_exists_and_is_documented():
    for name in bao.__all__:
        assert getattr(bao, name).__name__ == name
        assert re.search(rf"`{name}\b", PAGE)
    assert not hasattr(bao, "Compare")


@pytest.mark.parametrize("strategy", ["equispaced", "manual"])
def test_a_plans_dose_dvh_and_metrics_agree(result, strategy):
    [parotid] = (each for each in result.case.structures if each.name == "Parotid_L")
    mean_gy = result.dose_gy(strategy).ravel()[parotid.voxels].mean()
    levels_gy, volume_pct = result.dvh(strategy, "Parotid_L")
    stated_gy = result.structure(strategy, "Parotid_L").metrics["Mean[Gy]"]
    # The metrics interpolate between the voxels' centres.
    assert stated_gy == pytest.approx(mean_gy, rel=0.05)
    assert np.trapezoid(volume_pct, levels_gy) / 100 == pytest.approx(stated_gy, abs=0.1)
    assert result.goals(strategy) == result.plan(strategy).assessment.goals


def test_a_name_that_fits_nothing_is_answered_with_those_that_do(result):
    with pytest.raises(bao.InputError, match="no plan exchange-3; there are equispaced-3 and man"):
        result.dose_gy("exchange")
    with pytest.raises(bao.InputError, match="no plan manual-3"):
        result.plan("manual", 3)
    with pytest.raises(bao.InputError, match=r"'Liver' names no single structure.*Parotid_L"):
        result.dvh("manual", "Liver")
    with pytest.raises(bao.InputError, match="another result"):
        result.goals(replace(result.plans[0], fmo_value=0))
    with pytest.raises(bao.InputError, match="applied already"):
        bao.compare(*small_phantom(), targets={"Parotid_L": 60})


def test_an_observer_can_cancel():
    class Impatient(bao.Observer):
        def is_cancelled(self):
            return True

    result = bao.compare(*small_phantom(), observer=Impatient(), workers=1)
    assert (result.cancelled, result.plans, result.doses) == (True, (), ())
    assert "cancelled" in result.verdict


def test_recommend_plans_the_clinics_angles_too_and_gives_its_verdict():
    dataset = Dataset(small_phantom()[0], clinic_plans=(ClinicPlan("Ours", (0, 10), None),))
    result = bao.recommend(dataset, workers=1, more_beams=False, delivery="ideal", **QUICK)
    assert [plan.gantry_deg for plan in result.plans] == [(0, 120, 240), (0, 10)]
    assert (result.recommendation.baseline, result.recommendation.recommended) == (0, 0)
    assert result.verdict.startswith(result.recommendation.headline)
