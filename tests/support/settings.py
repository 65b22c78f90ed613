"""The site's settings on a throw-away data folder, so that no test can reach real data.

The folder has a database server of its own, which the broker and the workers find as they would
in production. There is no second database for tests that `.send()` could miss.
"""

import atexit
import os
import shutil
import tempfile

os.environ["BAO_DATA_DIR"] = tempfile.mkdtemp(prefix="bao-tests-")
for variable in ("DATABASE_URL", "BAO_BROKER_URL", "BAO_STORAGE"):
    os.environ.pop(variable, None)
atexit.register(shutil.rmtree, os.environ["BAO_DATA_DIR"], ignore_errors=True)

from bao_site.settings import *  # noqa: E402, F403

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # the real one is slow
