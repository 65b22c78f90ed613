"""What becomes of a test that lacks a tool or the sample data."""

import os
import shutil

import pytest


def skip_unless_ci(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def find_chromium():
    # The headless shell is Chromium without its windows, and costs much less.
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)
