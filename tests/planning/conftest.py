from dataclasses import replace

import pytest
from django.test import Client

from optimizer.comparison import compare
from optimizer.formats.dataset import load_dataset
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching.regions import apply_protocol, choose_protocol
from optimizer.model.settings import RECOMMENDATION, Settings
from planning.intake import importing
from planning.intake.first_start import store_shipped
from planning.models import Team
from tests.planning.compared import SMALL, SPARING_DEG
from tests.planning.datasets import patient_zip
from tests.planning.people import log_in
from tests.planning.rows import Tape, import_now


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    path = tmp_path_factory.mktemp("dataset") / "small.zip"
    path.write_bytes(patient_zip())
    return path


@pytest.fixture(scope="session")
def loaded(dataset):
    return load_dataset(dataset)


def _record(case, settings):
    tape = Tape(settings)
    intent = apply_protocol(case, choose_protocol(case, shipped_protocols()))
    compare(case, intent, settings, workers=1, observer=tape)
    return tape


@pytest.fixture(scope="session")
def tape(loaded):
    strategies = ("equispaced", "iterative", "multistart")
    return _record(loaded.case, Settings(strategies, beam_count=2, beamlet_mm=10))


@pytest.fixture(scope="session")
def sweep_tape(loaded):
    strategies = ("equispaced", "exchange", "manual")
    settings = Settings(
        strategies, manual_deg=(40, 300), beamlet_mm=20, sweep=True, max_evaluations=20
    )
    return _record(loaded.case, settings)


@pytest.fixture(scope="session")
def recommend_tape(loaded):
    """One of three equispaced beams passes the right parotid, which the manual five all miss."""
    given = {"strategies": ("equispaced", "exchange", "manual"), "manual_deg": SPARING_DEG}
    return _record(loaded.case, replace(RECOMMENDATION, **SMALL, **given))


@pytest.fixture
def recommended(recommend_tape, patient, user):
    return recommend_tape.finish(patient, user)


@pytest.fixture
def shipped(db):
    store_shipped()


@pytest.fixture
def patient(shipped, dataset, loaded, admin_user, django_capture_on_commit_callbacks):
    """Hundreds of tests need one, so its file is parsed only once."""
    with django_capture_on_commit_callbacks(execute=True), pytest.MonkeyPatch.context() as patch:
        patch.setattr(importing, "load_dataset", lambda *_, **__: loaded)
        return import_now(dataset.read_bytes(), admin_user).patient


@pytest.fixture
def team(db):
    return Team.objects.create(name="Head and neck")


@pytest.fixture
def admin_user(admin_user, team):
    """An admin of the site and of the team."""
    team.memberships.create(user=admin_user, roles=["admin"])
    return admin_user


@pytest.fixture
def user(django_user_model, team):
    user = django_user_model.objects.create_user("planner", password="password")
    team.memberships.create(user=user, roles=["planner"])
    return user


@pytest.fixture
def user_client(user):
    client = Client()
    client.force_login(user)
    return client


@pytest.fixture
def run(tape, patient, user):
    """A finished run of the ordinary user."""
    return tape.finish(patient, user)


@pytest.fixture
def site(page, live_server, shipped, admin_client):
    """Chromium's page, with the admin logged in."""
    log_in(page, live_server, admin_client)
    return page
