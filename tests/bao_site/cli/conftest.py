import json
from dataclasses import dataclass

import pytest

from bao_site.cli.main import main
from tests.support.openkbp import patient_files, write_folder


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def bao(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        return Result(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def small_patient(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("cli") / "pt_7", patient_files())
