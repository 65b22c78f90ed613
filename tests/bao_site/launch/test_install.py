"""An install with pip, into a new environment outside the checkout.

It needs the package index and a minute or two, so it runs only with INSTALL_FROM=wheel or =git.
"""

import json
import os
import re
import subprocess
import sys
from importlib.metadata import metadata, requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.bao_site import served
from tests.bao_site.guest import Guest

ROOT = Path(__file__).resolve().parents[3]
SOURCE = os.environ.get("INSTALL_FROM")


def _run(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def _install(folder):
    _run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    pip = (sys.executable, "-m", "pip", "--disable-pip-version-check")
    if SOURCE == "git":
        source = f"git+{ROOT.as_uri()}"
    else:
        _run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        (source,) = folder.glob("*.whl")
    # As constraints, the pins add nothing that pyproject.toml forgets to ask for.
    pinned = ("--constraint", ROOT / "requirements.txt")
    _run(*pip, "--python", folder / "venv/bin/python", "install", "--no-compile", *pinned, source)
    return folder / "venv/bin/bao"


@pytest.mark.skipif(not SOURCE, reason="INSTALL_FROM is neither wheel nor git.")
def test_an_installed_copy_plans_and_serves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    bao = _install(tmp_path)
    small = ("--strategy", "equispaced", "--beamlet-mm", "10", "--no-tune", "--workers", "1")
    (plan,) = json.loads(_run(bao, "plan", "phantom", *small, "--json"))["plans"]
    assert plan["gantry_deg"] == [0, 72, 144, 216, 288]

    monkeypatch.setattr(served, "BAO", bao)
    with served.Served(tmp_path / "data") as site, Guest(site.url) as visitor:
        home = visitor.log_in("admin", site.password)
        assert "<h1>Patients</h1>" in home.text
        pages = [home, *map(visitor.get, ("/protocols/", "/machines/", "/api/docs"))]
        linked = {path for page in pages for path in re.findall(r'"(/static/[^"]+)"', page.text)}
        own = (path.relative_to(ROOT) for path in (ROOT / "static").rglob("*") if path.is_file())
        paths = {*linked, *(f"/{path}" for path in own), "/static/plotly/plotly.min.js"}
        answers = [*pages, *map(visitor.get, paths)]
        assert [answer.url for answer in answers if answer.status_code != 200] == []


def _pins(name):
    lines = (ROOT / name).read_text().splitlines()
    lines = [line for line in lines if not line.startswith(("#", "-r requirements.txt"))]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    return {canonicalize_name(line.split("==")[0]): line.split("==")[1] for line in lines}


def _unpinned(package, extras, pins):
    for need in map(Requirement, requires(package) or ()):
        if not need.marker or any(need.marker.evaluate({"extra": each}) for each in ("", *extras)):
            version = pins.get(canonicalize_name(need.name))
            if version is None or not need.specifier.contains(version):
                yield f"{need}, for {package}"
            elif need.extras:
                yield from _unpinned(need.name, need.extras, pins)


def test_whatever_a_pinned_package_needs_is_pinned():
    product, tools = _pins("requirements.txt"), _pins("requirements-dev.txt")
    for names, pins in [(["bao-planner", *product], product), (tools, product | tools)]:
        assert [need for name in names for need in _unpinned(name, (), pins)] == []


def test_each_pinned_package_is_listed_with_the_licence_that_it_declares():
    page = (ROOT / "docs/licences.md").read_text()
    rows = re.findall(r"^\| (.+) \| (`.+`) \|$", page, re.MULTILINE)
    listed = [(name, licence) for licence, names in rows for name in re.findall("`(.+?)`", names)]
    pinned = sorted(_pins("requirements.txt"))
    assert sorted(canonicalize_name(name) for name, _ in listed) == pinned
    for name, licence in listed:  # Older packages declare theirs in free text.
        assert metadata(name).get("License-Expression", licence) == licence, name
