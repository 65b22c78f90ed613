"""Every release must open the installations that the earlier ones saved."""

import subprocess
import sys

import pytest

from optimizer import __version__
from planning.patients.outdated import HEADLINE
from tests.bao_site.guest import Guest
from tests.bao_site.served import Served, assert_refused, run_bao
from tests.bao_site.visitor import eventually
from tests.saved.values import (
    RELEASES,
    differences,
    dose_essence,
    essence,
    saved_releases,
    saved_values,
)


class Restored:
    def __init__(self, served, values):
        self.served = served
        self.values = values

    def api(self, path, user="admin"):
        headers = {"Authorization": f"Bearer {self.values['tokens'][user]}"}
        with Guest(self.served.url) as script:
            return script.get(f"/api/{path}", headers=headers)


@pytest.fixture(scope="module", params=saved_releases(), ids=lambda backup: backup.stem)
def site(request, tmp_path_factory):
    data = tmp_path_factory.mktemp("restored") / "data"
    restored = run_bao(data, "restore", request.param)
    assert restored.returncode == 0, restored.stderr
    with Served(data) as served:
        yield Restored(served, saved_values(request.param))


# What does not depend on the release is checked on one of them.
first_only = pytest.mark.parametrize(
    "site", saved_releases()[:1], ids=lambda backup: backup.stem, indirect=True, scope="module"
)


def test_the_api_answers_each_saved_token_as_it_did(site):
    for user, answers in site.values["api"].items():
        found = {path: essence(site.api(path, user).json()) for path in answers}
        assert list(differences(answers, found, user)) == []
    assert len(site.api("patients", "outsider").json()["items"]) == 1
    assert site.api(f"patients/{site.values['deleted_patient']}").status_code == 404


def test_the_saved_password_opens_the_same_pages_and_doses(site):
    with Guest(site.served.url) as admin:
        admin.log_in("admin", site.values["password"])
        for path, words in site.values["pages"].items():
            page = admin.get(path).text
            assert [word for word in words if word not in page] == [], path
        doses = {path: dose_essence(admin.get(path).content) for path in site.values["doses"]}
    assert list(differences(site.values["doses"], doses)) == []


@first_only
def test_a_saved_comparison_shows_its_cost(site):
    found = site.api("runs/2/comparison").json()["tradeoff"]
    assert found["organs"]
    with Guest(site.served.url) as admin:
        admin.log_in("admin", site.values["password"])
        assert found["text"].partition(". ")[0] in admin.get("/runs/2/comparison/").text


def test_a_link_that_was_given_out_still_opens(site):
    with Guest(site.served.url) as stranger:
        page = stranger.get(site.values["link"], allow_redirects=False)
    assert page.status_code == 200
    assert "PTV_6000" in page.text


@first_only
def test_an_upload_that_was_waiting_asks_to_be_sent_again(site):
    upload = site.api(f"uploads/{site.values['waiting_upload']}").json()
    assert upload["status"] == "failed"
    assert "restored from a backup" in upload["error"]


def test_dicom_patients_of_the_first_rules_are_marked_wherever_their_numbers_show(site):
    dicom, openkbp = (site.api(f"patients/{number}").json() for number in (1, 2))
    if dicom["import_rules"] > 1:
        assert not dicom["needs_reimport"]
        return
    assert (dicom["needs_reimport"], openkbp["needs_reimport"]) == (True, False)
    reasons = dicom["reimport_reasons"]
    for word in ("gaps", "density overrides", "Set-up fields", "big-endian"):
        assert word in " ".join(reasons)
    for path in ("runs/1", "patients/1/comparison?dose=1"):
        assert site.api(path).json()["reimport_reasons"] == reasons
    assert openkbp["reimport_reasons"] == site.api("runs/2").json()["reimport_reasons"] == []
    with Guest(site.served.url) as admin:
        admin.log_in("admin", site.values["password"])
        assert admin.get("/").text.count("Import again") == 1
        for path in ("/patients/1/", "/runs/1/", "/runs/1/comparison/", site.values["link"]):
            assert reasons[0] in admin.get(path).text, path
        assert HEADLINE not in admin.get("/patients/2/").text


def test_the_run_that_was_under_way_is_finished_and_the_files_are_sound(site):
    def run():
        return site.api(f"runs/{site.values['running_run']}").json()

    eventually(lambda: run()["status"] not in ("queued", "running"))
    assert (run()["status"], len(run()["plans"])) == ("finished", 1), site.served.output
    doctor = run_bao(site.served.data, "doctor")
    assert doctor.returncode == 0, doctor.stdout
    assert "all sound" in doctor.stdout


@first_only
def test_a_running_site_can_be_backed_up_but_not_restored_over(site, tmp_path):
    saved = run_bao(site.served.data, "backup", tmp_path / "live.bao")
    assert (saved.returncode, saved.stderr) == (0, "")
    assert_refused(run_bao(site.served.data, "restore", tmp_path / "live.bao"), "is in use")


def test_this_release_is_saved_and_is_not_saved_over_by_accident():
    backup = RELEASES / f"{__version__}.bao"
    assert backup in saved_releases(), "Run python -m tests.saved.make."
    before = backup.read_bytes()
    command = [sys.executable, "-m", "tests.saved.make"]
    made = subprocess.run(
        command, cwd=RELEASES.parents[2], capture_output=True, text=True, check=False
    )
    assert made.returncode == 1
    assert "is saved already" in made.stderr
    assert backup.read_bytes() == before


def test_a_changed_mirrored_or_lost_value_is_noticed():
    plan = {"id": 1, "dose_gy": [float(gy) for gy in range(20)], "fmo_value": 3.5}
    saved = essence([plan])
    assert not list(differences(saved, essence([{"id": 2}, plan | {"new_key": 1}])))
    for change in ({"fmo_value": 3.501}, {"dose_gy": plan["dose_gy"][::-1]}, {"id": 3}):
        assert list(differences(saved, essence([plan | change])))
