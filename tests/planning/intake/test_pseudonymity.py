"""However an import ends, no person's name is left in the database, the logs or the data folder."""

import logging
import os
import signal
import subprocess
import sys
import zipfile
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import pytest
from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import connection
from django.utils import timezone

from planning.intake import importing
from planning.jobs import lifecycle, recovery
from planning.models import Status, Upload
from planning.models.job import MAX_INTERRUPTIONS
from tests.planning.datasets import as_upload, dicom_files, dicom_with_two_structure_sets, zipped
from tests.planning.rows import stored_files
from tests.support import matrad
from tests.support.dicom import SECRETS

pytestmark = pytest.mark.django_db(transaction=True)
NAME = "Quillfeather_Zebedee"

_KILLED_WHILE_READING = """
import os, signal, sys, django
django.setup()
from optimizer.formats.dicom import ct
from planning import models
from planning.intake import importing
from planning.jobs import lifecycle
ct.read_hu = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
lifecycle.attempt(models.Upload, int(sys.argv[1]), importing.execute)
"""


def _dump():
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables "
            "WHERE schemaname NOT IN ('pg_catalog', 'information_schema')"
        )
        for (table,) in cursor.fetchall():
            cursor.execute(f"SELECT row::text FROM {table} row")
            yield table, repr(cursor.fetchall()).encode()


def _data_folder():
    """Names and contents, unpacked too. For the database there is its dump."""
    for folder, folders, names in os.walk(settings.BAO_DATA_DIR):
        if "PG_VERSION" in names:
            folders.clear()
            continue
        for path in (Path(folder, name) for name in names):
            with suppress(OSError, zipfile.BadZipFile):
                yield path, str(path).encode() + (path.read_bytes() if path.is_file() else b"")
                with zipfile.ZipFile(path) as archive:
                    yield path, b"".join(map(archive.read, archive.namelist()))


def _leaks(log=""):
    words = [secret.lower().encode(code) for secret in SECRETS for code in ("utf-8", "utf-32-le")]
    places = [*_dump(), *_data_folder(), ("log", log.encode())]
    return {str(place) for place, data in places if any(word in data.lower() for word in words)}


def _send(client, data, ending=".zip"):
    form = {f"file/{NAME}": as_upload(data, NAME + ending)}
    return Upload.objects.get(pk=client.post("/api/uploads", form).json()["id"])


def _work(upload):
    lifecycle.attempt(Upload, upload.pk, importing.execute)
    upload.refresh_from_db()
    return upload


def _named(files):
    return zipped({f"{NAME}_{name}": data for name, data in files.items()}, f"{NAME}/")


def test_no_import_leaves_a_name(shipped, admin_client, caplog, monkeypatch, tmp_path):
    caplog.set_level(logging.INFO)
    files = dicom_files("PTV_6000", "Cord Oxenbould") | {"letter.txt": NAME}
    good = _send(admin_client, _named(files))
    assert _leaks(), "the search must find the upload itself"
    assert _work(good).patient.skipped_files
    matrad.write(tmp_path / "patient.mat", matrad.patient())
    assert _work(_send(admin_client, (tmp_path / "patient.mat").read_bytes(), ".mat")).patient
    cut = files | {"RS.dcm": files["RS.dcm"][:-50]}
    for data in _named(cut), _named(files)[:900], NAME.encode(), zipped({f"../{NAME}": "x"}):
        assert _work(_send(admin_client, data)).status == Status.FAILED

    assert _work(_send(admin_client, _named(dicom_with_two_structure_sets()))).needs_choice
    Upload.objects.update(ended_at=timezone.now() - timedelta(hours=2))
    orphan = default_storage.save("incoming/orphan", ContentFile(NAME.encode()))
    os.utime(default_storage.path(orphan), (0, 0))
    importing.tidy_up()

    monkeypatch.setattr(importing, "load_dataset", lambda *_, **__: int(NAME))
    assert _work(_send(admin_client, _named(files))).error == lifecycle.UNEXPECTED
    assert "ValueError" in caplog.text
    assert _leaks(caplog.text) == set()


@pytest.mark.parametrize("status", [Status.FINISHED, Status.FAILED])
def test_a_killed_worker_leaves_no_name(status, shipped, admin_client, tmp_path):
    upload = _send(admin_client, _named(dicom_files()))
    if status == Status.FAILED:
        Upload.objects.update(interruptions=MAX_INTERRUPTIONS - 1)
    environment = {"DJANGO_SETTINGS_MODULE": "bao_site.settings", "TMPDIR": str(tmp_path)}
    worker = subprocess.run(
        [sys.executable, "-c", _KILLED_WHILE_READING, str(upload.pk)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert worker.returncode == -signal.SIGKILL, worker.stderr
    recovery.release_abandoned(0)
    assert _work(upload).status == status
    assert _leaks(worker.stdout + worker.stderr) == set()
    assert not [path for path in stored_files() if "incoming" in path]
    assert not list(tmp_path.iterdir())
