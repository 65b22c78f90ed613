from itertools import count

import pytest

from optimizer.formats.dataset import load_dataset
from tests.support.dicom import Patient
from tests.support.openkbp import write_zip


@pytest.fixture
def patient():
    return Patient()


@pytest.fixture(scope="session")
def files():
    return Patient().files()


@pytest.fixture(scope="session")
def pack(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("dicom"), count()
    return lambda files: write_zip(folder / f"upload{next(numbers)}.zip", files)


@pytest.fixture(scope="session")
def load(pack):
    return lambda files, *choice, **options: load_dataset(pack(files), *choice, **options)


@pytest.fixture(scope="session")
def clean(load, files):
    return load(files)
