"""`bao backup`, `bao restore` and `bao doctor` as commands, on the saved synthetic installation."""

import hashlib
import json
import os
import signal
import stat
import subprocess
import sys
import zipfile

import psycopg
import pytest

from bao_site.cli.main import main
from tests.bao_site.served import PATIENCE_S, assert_refused, run_bao
from tests.saved.values import saved_releases, saved_values
from tests.support.servers import free_port

SAVED = saved_releases()[-1]


def succeed(data, *arguments, **variables):
    result = run_bao(data, *arguments, **variables)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def members(backup):
    with zipfile.ZipFile(backup) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def contents(backup):
    """Rows in any order, and files."""
    found = members(backup)
    tables = json.loads(found.pop("manifest.json"))["tables"]
    return tables, {name: sorted(data.split(b"\n")) for name, data in found.items()}


def saved_file_count():
    return sum(name.startswith("files/") for name in members(SAVED))


def altered(target, changes=(), *, is_sealed=True, **manifest_changes):
    """The saved backup with other members. Sealed, its manifest has their checksums."""
    found = members(SAVED) | dict(changes)
    manifest = json.loads(found["manifest.json"]) | manifest_changes
    if is_sealed:
        manifest["sha256"] |= {name: hashlib.sha256(found[name]).hexdigest() for name in changes}
    with zipfile.ZipFile(target, "w") as archive:
        for name, data in (found | {"manifest.json": json.dumps(manifest)}).items():
            if data is not None:
                archive.writestr(name, data)
    return target


def query(url, statement):
    with psycopg.connect(url) as connection:
        return connection.execute(statement).fetchall()


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def assert_untouched(url, data):
    assert query(url, "SELECT FROM pg_tables WHERE tableowner = current_user") == []
    assert files_in(data / "files") == []


def test_a_stopped_embedded_site_moves_to_an_older_server_and_s3(
    tmp_path, postgres_server, s3_server
):
    old, first, second = tmp_path / "old", tmp_path / "first.bao", tmp_path / "second.bao"
    succeed(old, "restore", SAVED)
    (tables, _), files = contents(SAVED), saved_file_count()
    patients, plans = (tables[f"planning_{name}"]["rows"] for name in ("patient", "plan"))
    said = succeed(old, "backup", first)
    assert f"Saved {patients} patients, {plans} plans and {files} files" in said
    assert stat.S_IMODE(first.stat().st_mode) == 0o600

    url = postgres_server.new_database()
    with psycopg.connect(url) as connection:  # as a hospital's server may be set
        connection.execute("ALTER ROLE current_user SET extra_float_digits = -9")
    new = {"DATABASE_URL": url, **s3_server.new_bucket()}
    succeed(tmp_path / "new", "restore", first, **new)
    assert f"{files} files checked: all sound" in succeed(tmp_path / "new", "doctor", **new)
    succeed(tmp_path / "new", "backup", second, **new)
    assert contents(second) == contents(first)

    next_id = "SELECT nextval(pg_get_serial_sequence('planning_patient', 'id'))"
    assert query(url, next_id) == [(saved_values(SAVED)["deleted_patient"] + 1,)]


def test_a_backup_of_an_older_schema_is_migrated_forward(tmp_path, postgres_server):
    older, newer = ({"DATABASE_URL": postgres_server.new_database()} for _ in range(2))
    succeed(tmp_path / "old", "restore", SAVED, **older)
    succeed(tmp_path / "old", "manage", "migrate", "planning", "0001", **older)
    doctor = run_bao(tmp_path / "old", "doctor", **older)
    assert doctor.returncode == 1
    assert "planning.0002_append_only_audit, which the database lacks" in doctor.stdout

    succeed(tmp_path / "old", "backup", tmp_path / "older.bao", **older)
    succeed(tmp_path / "new", "restore", tmp_path / "older.bao", **newer)
    with pytest.raises(psycopg.Error, match="append-only"):
        query(newer["DATABASE_URL"], "DELETE FROM planning_auditentry")
    assert_refused(run_bao(tmp_path / "third", "restore", SAVED, **newer), "database is not empty")


def test_a_database_of_a_later_release_is_not_served(tmp_path, postgres_server):
    url = postgres_server.new_database()
    with psycopg.connect(url) as database:
        database.execute(f"ALTER DATABASE {database.info.dbname} SET DateStyle = German")
        database.execute(
            "CREATE TABLE django_migrations (id int, app text, name text, applied timestamptz)"
        )
        database.execute(
            "INSERT INTO django_migrations VALUES (1, 'planning', '9999_later', now())"
        )
    assert_refused(run_bao(tmp_path, "serve", DATABASE_URL=url), "planning.9999_later")


def test_a_failed_or_killed_restore_leaves_nothing_in_the_way(tmp_path, postgres_server):
    url, data = postgres_server.new_database(), tmp_path / "data"
    ownerless = altered(tmp_path / "ownerless.bao", {"tables/planning_team": b""})
    assert_refused(run_bao(data, "restore", ownerless, DATABASE_URL=url), "Nothing was restored")
    assert_untouched(url, data)

    def restore_with(last_step):
        """The step takes the place of the migrations, which come after the rows and the files."""
        script = (
            "import os, sys, django.core.management, bao_site.cli.main\n"
            f"django.core.management.call_command = lambda *_, **__: {last_step}\n"
            "sys.exit(bao_site.cli.main.main())"
        )
        variables = {**os.environ, "BAO_DATA_DIR": str(data), "DATABASE_URL": url}
        command = [sys.executable, "-c", script, "restore", SAVED]
        return subprocess.run(command, env=variables, timeout=PATIENCE_S, check=False).returncode

    assert restore_with("os.kill(os.getpid(), 15)") == 130
    assert_untouched(url, data)
    assert restore_with("os.kill(os.getpid(), 9)") == -signal.SIGKILL
    half_written = files_in(data / "files" / "runs")[0]
    whole = half_written.read_bytes()
    half_written.write_bytes(whole[:10])
    succeed(data, "restore", SAVED, DATABASE_URL=url)
    assert len(files_in(data / "files")) == saved_file_count()
    assert half_written.read_bytes() == whole

    # A trial restore must not share the files of the site, and then delete some of them.
    other = {"DATABASE_URL": postgres_server.new_database(), "BAO_STORAGE": str(data / "files")}
    assert_refused(run_bao(tmp_path / "trial", "restore", SAVED, **other), "storage is not empty")
    later = altered(tmp_path / "later.bao", migrations=[["planning", "9999_later"]])
    assert_refused(run_bao(data, "restore", later, **other), "9999_later, which this release lacks")


def _cut_short(target):
    target.write_bytes(SAVED.read_bytes()[:-100])


def _with_a_flipped_bit(target):
    data = bytearray(SAVED.read_bytes())
    data[data.index(b"dose_gy.npy") + 100] ^= 1
    target.write_bytes(data)


_BAD_BACKUPS = {
    "absent": (lambda target: None, "cannot be read"),
    "a folder": (lambda target: target.mkdir(), "cannot be read"),
    "a letter": (lambda target: target.write_text("Dear colleague,"), "is no backup"),
    "cut short": (_cut_short, "cut short"),
    "a flipped bit": (_with_a_flipped_bit, "is damaged at files/runs/"),
    "a newer format": (lambda target: altered(target, version=2), "needs a newer release"),
    "a bad manifest": (lambda target: altered(target, tables=3), "is no backup"),
    "an edited table": (
        lambda target: altered(target, {"tables/planning_comment": b""}, is_sealed=False),
        "is damaged at tables/planning_comment",
    ),
    "a lost table": (
        lambda target: altered(target, {"tables/planning_plan": None}, is_sealed=False),
        "is damaged at tables/planning_plan",
    ),
    "a path that leads out": (lambda target: altered(target, {"files/../x": b""}), "is damaged"),
}


@pytest.mark.parametrize(("make", "words"), _BAD_BACKUPS.values(), ids=_BAD_BACKUPS)
def test_a_bad_backup_is_refused_before_anything_is_made(
    make, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("BAO_DATA_DIR", str(tmp_path / "data"))
    make(tmp_path / "bad.bao")
    assert main(["restore", str(tmp_path / "bad.bao")]) == 2
    (sentence,) = capsys.readouterr().err.splitlines()
    assert words in sentence
    assert not (tmp_path / "data").exists()


def test_doctor_and_backup_name_the_bad_files(tmp_path, postgres_server):
    data, site = tmp_path / "data", {"DATABASE_URL": postgres_server.new_database()}
    succeed(data, "restore", SAVED, **site)
    missing, damaged = files_in(data / "files" / "runs")[:2]
    missing.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-1] + b"!")
    (data / "files" / "stray.npz").touch()
    names = [str(path.relative_to(data / "files")) for path in (missing, damaged)]

    no_broker = f"redis://127.0.0.1:{free_port()}/0"
    result = run_bao(data, "doctor", "--json", BAO_BROKER_URL=no_broker, **site)
    report = json.loads(result.stdout)
    assert (result.returncode, report["ok"]) == (1, False)
    assert [c["name"] for c in report["checks"] if c["status"] == "fault"] == ["broker", "files"]
    assert report["files"] == [
        {"name": names[0], "problem": "missing", "row": "plan 1"},
        {"name": names[1], "problem": "damaged", "row": "plan 2"},
        {"name": "stray.npz", "problem": "orphaned", "row": None},
    ]

    result = run_bao(data, "backup", tmp_path / "faulty.bao", **site)
    assert (result.returncode, (tmp_path / "faulty.bao").exists()) == (1, True)
    assert f"{names[0]} is missing" in result.stderr
    assert f"{names[1]} is damaged" in result.stderr


@pytest.mark.parametrize(
    ("port", "check", "words"),
    [("eighty", "settings", "BAO_PORT"), ("", "database", "There is no installation")],
)
def test_doctor_reports_what_keeps_it_from_the_data(
    port, check, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("BAO_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setenv("BAO_PORT", port)
    assert main(["doctor", "--json"]) == 1
    checks = json.loads(capsys.readouterr().out)["checks"]
    (fault,) = [found for found in checks if found["status"] == "fault"]
    assert fault["name"] == check
    assert words in fault["detail"]
    assert checks[-1]["status"] == "skipped"
    assert not (tmp_path / "data").exists()
