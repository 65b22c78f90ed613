"""`bao serve` and `bao manage`, as real processes."""

import os
import shutil
import signal
import socket
import stat
from types import SimpleNamespace

import psutil
import pytest

from bao_site.config.environment import runtime_dir, socket_dir
from tests.bao_site.served import PATIENCE_S, Served, assert_all_end, assert_refused, run_bao

HEALTHY = (200, {"ready": True, "missing": []})
NEW_PASSWORD = "correct horse battery"
AWKWARD_NAME = "Zoë's data " + "x" * 100  # far too long for a socket's path


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """An installation after its first start, stopped while the phantom's comparison was due."""
    private = tmp_path_factory.mktemp("private")
    private.chmod(0o700)
    with Served(private / AWKWARD_NAME) as site:
        return SimpleNamespace(
            data=site.data,
            url=site.url,
            output=site.output,
            password=site.password,
            health=site.health(),
            home_page=site.home_page(site.password),
        )


def copy_of(first, folder):
    return shutil.copytree(first.data, folder / AWKWARD_NAME)


def change_password(data):
    result = run_bao(data, "manage", "changepassword", "admin", typed=f"{NEW_PASSWORD}\n" * 2)
    assert result.returncode == 0, result.stderr


def test_first_start_prints_a_login_that_leads_to_the_phantom(first):
    assert first.health == HEALTHY
    assert f"Address:  {first.url}/" in first.output
    assert "phantom" in first.home_page.lower()
    assert "ERROR" not in first.output


def test_the_data_is_private_and_the_folder_above_stays_so(first):
    for path in (first.data.parent, first.data, *first.data.iterdir()):
        if path.name != "files":  # its contents are what is private
            assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path
    assert not runtime_dir(first.data).exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_stopping_mid_search_leaves_no_process(first, tmp_path, number):
    with Served(copy_of(first, tmp_path)) as site:
        site.wait_for_pool()
        processes = site.descendants()
        os.killpg(site.process.pid, number)  # the whole group, as a terminal does
        status = site.process.wait(PATIENCE_S)
        assert_all_end(processes)
        assert status == (-number if number == signal.SIGKILL else 0)
        assert "Traceback" not in site.output
    shutil.rmtree(runtime_dir(site.data), ignore_errors=True)


class TestWhileServing:
    @pytest.fixture(scope="class")
    @staticmethod
    def site(first, tmp_path_factory):
        data = copy_of(first, tmp_path_factory.mktemp("serving"))
        change_password(data)
        with Served(data) as site:
            yield site

    def test_a_password_set_while_stopped_works(self, site):
        assert site.home_page(NEW_PASSWORD)

    def test_a_later_start_says_how_to_set_a_password_while_it_runs(self, site, first):
        assert "Password:" not in site.output
        assert "manage changepassword admin" in site.output
        assert site.home_page(first.password) is None
        change_password(site.data)

    def test_only_the_site_listens_and_only_on_loopback(self, site):
        listening = {
            connection.laddr
            for process in (site.child("launch.web"), site.child("postgres "))
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        assert listening == {("127.0.0.1", site.port)}
        assert stat.S_IMODE(socket_dir(site.data).stat().st_mode) == 0o700

    def test_a_second_server_on_the_same_data_is_refused(self, site):
        assert_refused(run_bao(site.data, "serve"), "Another bao serve")
        assert site.health() == HEALTHY

    def test_a_killed_site_is_replaced(self, site):
        web = site.child("launch.web")
        web.kill()
        assert_all_end([web])
        assert site.health() == HEALTHY  # the request waits on the launcher's socket


def test_an_external_server_that_is_down_is_named(tmp_path):
    url = f"postgresql://bao:secret@/bao?host={socket_dir(tmp_path)}"
    result = run_bao(tmp_path, "serve", DATABASE_URL=url)
    assert_refused(result, "DATABASE_URL server cannot be used")
    assert "secret" not in result.stderr


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert_refused(run_bao(tmp_path, "serve", BAO_PORT=str(port)), f"Port {port} is in use")


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("BAO_PORT", "http"),
        ("BAO_PORT", "65536"),
        ("BAO_BROKER_URL", "amqp"),
        ("BAO_STORAGE", "arrays"),
        ("BAO_WORKERS", "0"),
        ("DATABASE_URL", "sqlite:///bao.db"),
        ("DATABASE_URL", "bao"),
    ],
)
def test_a_bad_variable_is_named_and_nothing_is_made(tmp_path, variable, value):
    assert_refused(run_bao(tmp_path / "data", "serve", **{variable: value}), variable)
    assert not (tmp_path / "data").exists()


def test_a_file_cannot_be_the_data_folder(tmp_path):
    (tmp_path / "data").touch()
    assert_refused(run_bao(tmp_path / "data", "serve"), "it is a file")


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can give a file away.")
def test_root_keeps_out_of_a_users_installation(tmp_path):
    (tmp_path / "bao.lock").touch()
    shutil.chown(tmp_path / "bao.lock", user="daemon")
    assert_refused(run_bao(tmp_path, "serve"), "belongs to the user daemon")


def test_manage_does_not_make_an_installation(tmp_path):
    assert_refused(run_bao(tmp_path, "manage", "changepassword", "admin"), "no installation")
    assert list(tmp_path.iterdir()) == []
