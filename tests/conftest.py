"""What a test may need from outside the checkout."""

import gc
import shutil
import subprocess

import pytest

from tests.support.needs import find_chromium, skip_unless_ci
from tests.support.reference_data import data_folder

pytest_plugins = ["tests.support.browser", "tests.support.database", "tests.support.servers"]


def pytest_collection_modifyitems(items):
    """The files that start servers or a browser go first, so that no core idles at the end."""
    items.sort(
        key=lambda item: (
            item.path.parent.name not in ("launch", "backup"),
            "browser" not in item.path.name,
        )
    )


def pytest_collection_finish():
    """The collector need not go through all imported modules again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared_data():
    """Sample patients and reference doses, which are not part of the repository."""
    folder = data_folder()
    if not folder.is_dir():
        skip_unless_ci(f"There is no reference data in {folder}; see docs/reference-data.md.")
    return folder


@pytest.fixture(scope="session")
def chromium_path():
    return find_chromium() or skip_unless_ci("Chromium is not on PATH.")


@pytest.fixture(scope="session")
def dciodvfy_errors():
    """Gives the errors that dicom3tools' validator finds in a DICOM file."""
    program = shutil.which("dciodvfy") or skip_unless_ci("dciodvfy (dicom3tools) is not on PATH.")

    def errors(path):
        result = subprocess.run([program, path], capture_output=True, check=False)
        lines = result.stderr.decode(errors="replace").splitlines()
        assert {"CTImage", "RTStructureSet", "RTPlan", "RTDose"} & set(lines), lines
        return [line for line in lines if "Error" in line or "Abort" in line]

    return errors
