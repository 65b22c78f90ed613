"""Saves a small synthetic installation in this release's format: python -m tests.saved.make

Run it for each release, after raising the version. Beside the backup it saves the values that the
site showed. When test_releases.py fails for a released version, mend the code or write a migration,
and leave the saved files alone.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from django.core.management import call_command

from bao_site.launch import installation
from optimizer import __version__
from tests.saved.values import RELEASES

MAX_BYTES = 500_000


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.saved.make", description=__doc__)
    parser.add_argument(
        "--replace", metavar="VERSION", help="write over the files of this unreleased version"
    )
    backup = RELEASES / f"{__version__}.bao"
    if parser.parse_args(arguments).replace != __version__ and backup.exists():
        sys.exit(
            f"{__version__} is saved already, and a release's files must never change; raise the "
            f"version, or give --replace {__version__} if it has not been released."
        )
    with tempfile.TemporaryDirectory(prefix="bao-saved-") as folder:
        draft = Path(folder, backup.name)
        values = json.dumps(_save(Path(folder, "data"), draft), indent=1, ensure_ascii=False) + "\n"
        if (size := draft.stat().st_size + len(values.encode())) > MAX_BYTES:
            sys.exit(f"It has {size:,} bytes, and may have {MAX_BYTES:,}; make it smaller.")
        shutil.copyfile(draft, backup)
    backup.with_suffix(".json").write_text(values)
    print(f"Saved {backup.name} and its values in {RELEASES}: {size:,} bytes.")


def _save(data, backup):
    for name in [name for name in os.environ if name.startswith(("BAO_", "DATABASE_URL"))]:
        del os.environ[name]  # or the synthetic patients could land in a real site
    os.environ.update(BAO_DATA_DIR=str(data), BAO_WORKERS="1")
    with installation.taken():
        import dramatiq

        from bao_site.backup.saving import save  # these need Django set up
        from tests.saved.department import fill

        call_command("migrate", verbosity=0)
        values = fill()
        dramatiq.get_broker().close()
        assert not save(backup).faults
    return values


if __name__ == "__main__":
    main()
