"""What becomes of a test that lacks a tool or the sample data."""

import os

import pytest


def skip_unless_ci(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
