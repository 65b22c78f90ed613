"""The files in deploy/, as far as they can be run without root's systemd or a Docker engine."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import yaml

from bao_site.config import environment
from bao_site.launch.children import wait_until
from tests.bao_site.guest import Guest
from tests.bao_site.served import BAO, PATIENCE_S, Served, run_bao
from tests.planning.datasets import patient_zip
from tests.support.needs import skip_unless_ci
from tests.support.servers import free_port

DEPLOY = Path(__file__).resolve().parents[3] / "deploy"
KEY = "0123456789abcdef" * 4


def _program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return path or skip_unless_ci(f"{name} is not installed.")


def _run(name, *arguments):
    result = subprocess.run(
        [_program(name), *arguments], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
    return result


@contextmanager
def _nginx(folder, site_port, plain_port, tls_port):
    """The shipped site, with nothing changed but its host, ports and folders."""
    _run(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=127.0.0.1"),
        *("-addext", "subjectAltName=IP:127.0.0.1"),
        *("-keyout", folder / "key.pem", "-out", folder / "certificate.pem"),
    )
    site = (DEPLOY / "nginx.conf").read_text()
    for old, new in {
        "127.0.0.1:8000": f"127.0.0.1:{site_port}",
        "listen 80": f"listen 127.0.0.1:{plain_port}",
        "listen 443": f"listen 127.0.0.1:{tls_port}",
        "bao.example.org": "127.0.0.1",
        "/etc/bao/tls": str(folder),
        "/var/log/nginx": str(folder),
    }.items():
        assert old in site
        site = site.replace(old, new)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    spools = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; pid {folder}/pid; events {{}} http {{ {spools}\n{site} }}"
    )
    command = [_program("nginx"), "-e", folder / "error.log", "-c", folder / "nginx.conf"]
    with subprocess.Popen(command) as nginx:
        try:
            wait_until(lambda: (folder / "pid").exists() or nginx.poll() is not None, PATIENCE_S)
            assert nginx.poll() is None, (folder / "error.log").read_text()
            yield
        finally:
            nginx.terminate()


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxied")
    site_port, plain_port, tls_port = free_port(), free_port(), free_port()
    url = f"https://127.0.0.1:{tls_port}"
    (folder / "key").write_text(f"{KEY}\n")
    variables = {"BAO_PUBLIC_URL": url, "BAO_SECRET_KEY_FILE": str(folder / "key")}
    with (
        _nginx(folder, site_port, plain_port, tls_port),
        Served(folder / "data", site_port, **variables) as site,
    ):
        yield SimpleNamespace(
            site=site,
            url=url,
            plain_url=f"http://127.0.0.1:{plain_port}",
            folder=folder,
            visitor=lambda: Guest(url, str(folder / "certificate.pem")),
            manage=lambda *arguments: run_bao(site.data, "manage", *arguments, **variables),
        )


@pytest.fixture(scope="module")
def admin(proxied):
    with proxied.visitor() as visitor:
        assert visitor.log_in("admin", proxied.site.password).url == f"{proxied.url}/"
        # The phantom's comparison would take a core from the other tests.
        assert wait_until(lambda: visitor.send_form("/api/runs/1/cancel").ok, PATIENCE_S)
        yield visitor


def test_the_production_settings_pass_djangos_check(proxied):
    result = proxied.manage("check", "--deploy", "--fail-level", "INFO")
    assert (result.returncode, result.stderr) == (0, "")
    assert "no issues (0 silenced)" in result.stdout
    assert not (proxied.site.data / "secret_key").exists()
    assert f"Address:  {proxied.url}/" in proxied.site.output


def test_a_login_is_kept_to_tls(admin):
    assert {cookie.name: cookie.secure for cookie in admin.cookies} == {
        "csrftoken": True,
        "sessionid": True,
    }
    assert "max-age=31536000" in admin.get("/").headers["Strict-Transport-Security"]
    assert admin.get("/static/bao/site.css").headers["Content-Encoding"] == "gzip"


def test_plain_http_leads_to_tls_except_for_health(proxied):
    with Guest(proxied.plain_url) as plain, Guest(proxied.site.url) as direct:
        for visitor in (plain, direct):
            assert visitor.get("/", allow_redirects=False).headers["Location"].startswith("https:")
        assert direct.get("/healthz", headers={"Host": "balancer"}).json()["ready"]


def test_another_host_or_origin_is_refused(admin):
    assert admin.get("/login/", headers={"Host": "elsewhere.example"}).status_code == 400
    foreign = {"Origin": "https://elsewhere.example"}
    assert admin.send_form("/logout/", headers=foreign).status_code == 403


def test_only_an_upload_may_be_large(admin):
    files = {"file": ("small.zip", patient_zip({"padding.bin": os.urandom(33 * 2**20)}))}
    assert admin.send_form("/machines/add/", files=files).status_code == 413
    sent = admin.send_form("/api/uploads", {"label": "Through the proxy"}, files=files)
    assert sent.status_code == 202, sent.text
    assert wait_until(lambda: "Through the proxy" in admin.get("/api/patients").text, PATIENCE_S)


def test_no_log_holds_a_search_or_a_token(proxied, admin):
    assert admin.get("/?q=Zebedee").status_code == 200
    assert admin.post("/uploads/?Zebedee").status_code == 403
    assert admin.get("/Zebedee/").status_code == 404
    access_log = proxied.folder / "access.log"
    assert wait_until(lambda: " GET 404 " in access_log.read_text(), PATIENCE_S)
    logs = [access_log.read_text(), (proxied.folder / "error.log").read_text(), proxied.site.output]
    assert "Zebedee" not in "".join(logs)


def test_throttling_counts_the_visitor_and_not_the_proxy(proxied):
    def status_from(address, password):
        """As the proxy would pass it on."""
        with Guest(proxied.site.url) as proxy:
            token = "x" * 32
            headers = {
                "Origin": proxied.url,
                "Cookie": f"csrftoken={token}",
                "X-Forwarded-Proto": "https",
                "X-Forwarded-For": address,
            }
            fields = {"username": "admin", "password": password, "csrfmiddlewaretoken": token}
            return proxy.post("/login/", fields, headers=headers, allow_redirects=False).status_code

    right = proxied.site.password
    assert [status_from("127.0.0.2", "wrong") for _ in range(5)] == [200, 200, 200, 200, 429]
    assert status_from("127.0.0.2", right) == 429
    assert status_from("127.0.0.3", right) == 302
    with proxied.visitor() as visitor:  # nginx does not pass on a visitor's own claim
        visitor.headers["X-Forwarded-For"] = "127.0.0.2"
        assert visitor.log_in("admin", right).url == f"{proxied.url}/"
    assert proxied.manage("axes_reset_username", "admin").returncode == 0
    assert status_from("127.0.0.2", right) == 302


def test_the_site_listens_on_loopback_alone(proxied):
    sockets = psutil.Process(proxied.site.process.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]


def test_systemd_accepts_the_units(tmp_path):
    for unit in DEPLOY.glob("*.service"):
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/bao/bin/bao", str(BAO)))
    result = _run("systemd-analyze", "verify", *tmp_path.iterdir())
    assert [line for line in result.stderr.splitlines() if "bao" in line] == []


def test_compose_reads_its_file_and_gives_settings_that_the_site_accepts(tmp_path, monkeypatch):
    shutil.copy(DEPLOY / "compose.yaml", tmp_path)
    (tmp_path / ".env").write_text(
        f"BAO_PUBLIC_URL=https://bao.example.org\nBAO_SECRET_KEY={KEY}\nPOSTGRES_PASSWORD=abc\n"
    )
    monkeypatch.chdir(tmp_path)
    services = yaml.safe_load(_run("docker-compose", "config").stdout)["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["proxy"]
    for name in ("web", "worker"):
        with monkeypatch.context() as patch:
            for variable, value in services[name]["environment"].items():
                patch.setenv(variable, value)
            patch.setenv("BAO_STORAGE", str(tmp_path))
            environment.check()
