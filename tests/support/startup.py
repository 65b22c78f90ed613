"""Chooses Django's settings before pytest-django reads them."""

import os
from pathlib import Path

import pytest

_LIBRARY_TESTS = Path(__file__).resolve().parents[1] / "optimizer"


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config):
    """The library's tests, when run alone, neither wait for Django nor depend on the site."""
    paths = [Path(name).resolve() for name in early_config.known_args_namespace.file_or_dir]
    if paths and all(path.is_relative_to(_LIBRARY_TESTS) for path in paths):
        os.environ.pop("DJANGO_SETTINGS_MODULE", None)
    else:
        os.environ["DJANGO_SETTINGS_MODULE"] = "tests.support.settings"
