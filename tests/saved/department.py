"""A synthetic department that has used every part of the site, and the values that it then shows.

When a model is added, give it a row here and a path in `_values`.
"""

from datetime import UTC, datetime
from urllib.parse import urlsplit

import numpy as np
from django.apps import apps
from django.contrib.auth.models import User
from django.test import Client

from planning import models
from planning.intake import importing
from planning.intake.first_start import store_shipped
from planning.jobs import lifecycle
from planning.patients import deletion
from planning.runs import commissioning, execution, landscapes, setup_checks
from tests.planning.datasets import as_upload, dicom_files, patient_zip, zipped
from tests.planning.recalculated import finished_recalculation
from tests.saved.values import dose_essence, essence
from tests.support.tank_files import Line, mcc

_PASSWORD = "synthetic installation"
_FAR_OFF = datetime(2200, 1, 1, tzinfo=UTC)
_COMMENT = "Cord dose is fine: ≤ 45 Gy.\n\tSee <b>slice</b> \\N, 脊髓."
_SETTINGS = {"beam_count": 2, "beamlet_mm": 20, "max_evaluations": 12}
_ONE_PLAN = _SETTINGS | {"strategies": ["equispaced"]}
_WORK = {
    models.Upload: importing.execute,
    models.Run: execution.execute,
    models.Landscape: landscapes.execute,
    models.SetupCheck: setup_checks.execute,
    models.Commissioning: commissioning.execute,
}
_SHORT_LIVED = {"Checkpoint", "CommissioningFile", "Preview"}


class _Person:
    def __init__(self, name, team, *roles, **flags):
        self.user = User.objects.create_user(name, password=_PASSWORD, **flags)
        team.memberships.create(user=self.user, roles=list(roles))
        self.client = Client(SERVER_NAME="localhost")
        self.client.force_login(self.user)

    def get(self, path):
        return _accepted(self.client.get(path))

    def post(self, path, **body):
        return _accepted(self.client.post(f"/api/{path}", body, "application/json")).json()

    def upload(self, label, data):
        fields = {"file": as_upload(data), "label": label}
        return _accepted(self.client.post("/api/uploads", fields)).json()["id"]

    def add_patient(self, label, data):
        upload = self.upload(label, data)
        _work()
        return self.get(f"/api/uploads/{upload}").json()["patient_id"]


def _accepted(response):
    assert response.status_code < 300, (response.request["PATH_INFO"], response.content[:500])
    return response


def _work():
    for model, execute in _WORK.items():
        for job in model.objects.filter(status=models.Status.QUEUED).order_by("id"):
            lifecycle.attempt(model, job.pk, execute)
            job.refresh_from_db()
            assert job.status == models.Status.FINISHED, job.error


def _small_ct():
    """Just round the structures, as the doses in it are most of what is saved."""
    body = np.zeros((128, 128, 128), dtype=bool)
    body[58:72, 54:69, 56:70] = True
    return ",data\n" + "".join(f"{index},1000\n" for index in np.flatnonzero(body))


def fill():
    store_shipped()
    team = models.Team.objects.create(name="Synthetic team")
    other_team = models.Team.objects.create(name="Second opinion")
    admin = _Person("admin", team, "admin", is_superuser=True)
    planner, clinician = (_Person(role, team, role) for role in ("planner", "clinician"))
    outsider = _Person("outsider", other_team, "admin")
    _Person("viewer", team, "viewer")
    admin.post(f"users/{User.objects.get(username='viewer').pk}/reset")
    admin.post(f"teams/{team.pk}/invitations", roles=["planner"], note="A new planner")
    User.objects.create_user("departed", is_active=False)

    first = admin.add_patient("Synthetic DICOM", zipped(dicom_files()))
    second = admin.add_patient("Synthetic OpenKBP", patient_zip({"ct.csv": _small_ct()}))
    deleted = admin.add_patient("Synthetic, deleted", zipped(dicom_files(seed="deleted")))
    deletion.delete_patient(models.Patient.objects.get(pk=deleted))
    _plan(planner, first, second)
    link = _review(planner, clinician, first, other_team)
    _recommend(planner, clinician, second)
    _commission(admin)
    finished_recalculation(models.Patient.objects.get(pk=first))  # A computed dose is large.
    for model in (models.Link, models.Invitation, models.PasswordReset):
        model.objects.update(expires_at=_FAR_OFF)

    people = {"admin": admin, "clinician": clinician, "outsider": outsider}
    tokens = {name: one.post("tokens", name="Script")["token"] for name, one in people.items()}
    values = _values(people, team, models.Patient.objects.get(pk=first))
    empty = [m for m in apps.get_app_config("planning").get_models() if not m.objects.exists()]
    assert {model.__name__ for model in empty} <= _SHORT_LIVED, f"Give these a row: {empty}"

    # What a backup finds under way: a run with its worker, and an upload that waits for one.
    run = planner.post("runs", patient_id=second, settings=_ONE_PLAN)
    lifecycle.attempt(models.Run, run["id"], lambda held: None)
    return {
        "note": "Synthetic. The password, tokens and link open this saved installation alone.",
        "password": _PASSWORD,
        "tokens": tokens,
        "link": link,
        "deleted_patient": deleted,
        "running_run": run["id"],
        "waiting_upload": admin.upload("Synthetic, waiting", zipped(dicom_files(seed="waiting"))),
        **values,
    }


def _plan(planner, first, second):
    shipped = models.Patient.objects.get(pk=first).fitting_protocol_id
    content = planner.get(f"/api/protocols/{shipped}").json()
    content = {key: content[key] for key in ("fractions", "regions", "objectives", "goals")}
    protocol = planner.post("protocols", name="local", title="Local protocol", **content)["id"]
    changes = [{"name": "PTV_6000", "prescription_gy": 60}]
    planner.post(f"patients/{first}/review", protocol_id=protocol, structures=changes)
    planner.post("runs", patient_id=first, settings=_ONE_PLAN)
    planner.post("studies", name="Synthetic study", patient_ids=[second], settings=_SETTINGS)
    _work()
    planner.post(f"plans/{models.Plan.objects.earliest('id').pk}/landscapes/beams")
    planner.post(f"plans/{models.Plan.objects.earliest('id').pk}/setup-error")
    _work()


def _review(planner, clinician, patient, other_team):
    """Gives the path of a link to the comparison."""
    approved, rejected, _ = models.Plan.objects.values_list("pk", flat=True)
    planner.post(f"plans/{approved}/review-requests", reviewer="clinician", note="Before Friday")
    clinician.post(f"plans/{approved}/comments", text=_COMMENT, point_mm=[0, 25, 2.5])
    clinician.post(f"plans/{approved}/sign-offs", is_approved=True)
    clinician.post(f"plans/{rejected}/sign-offs", is_approved=False, reason="Too hot in front")
    planner.post(f"plans/{rejected}/review-requests", note="Once more")
    planner.post(f"patients/{patient}/shares", team=other_team.name, may_comment=True)
    url = planner.post(f"patients/{patient}/links", plan_ids=[approved], note="Board")["url"]
    return urlsplit(url)._replace(scheme="", netloc="").geturl()


def _recommend(planner, clinician, patient):
    """With leaves; and a what-if on it, which is a manual plan with a turned couch."""
    settings = _SETTINGS | {"beam_count": 3, "more_beams": False}
    planner.post("recommendations", patient_id=patient, settings=settings)
    _work()
    old = models.Plan.objects.latest("id")
    # Or the run that is left under way would become the patient's result.
    clinician.post(f"plans/{old.pk}/sign-offs", is_approved=True)
    planner.post(f"plans/{old.pk}/what-if", gantry_deg=[0, 100, 240], couch_deg=[0, 20, 0])
    _work()
    new = models.Plan.objects.latest("id").outline
    assert new.delivery
    assert any(new.couch_deg)


def _commission(admin):
    scans = as_upload(mcc(Line(), Line(depth_mm=100)).encode(), "tank.mcc")
    fields = {"file": scans, "name": "Synthetic linac"}
    fit = _accepted(admin.client.post("/api/commissionings", fields)).json()["id"]
    _work()
    admin.post(f"commissionings/{fit}/machine")


def _values(people, team, patient):
    plans, study = models.Plan.objects.all(), models.Study.objects.get()
    protocol = models.Protocol.objects.get(team=team)
    run, searched, recommended, what_if = models.Run.objects.order_by("id")
    dose = patient.reference_doses.earliest("id")
    fit, recalculated = models.Commissioning.objects.get(), models.Recalculation.objects.get()
    here = f"patients/{patient.pk}"
    of_plans = ("", "/beams", "/comments", "/review-requests", "/sign-offs")
    paths = {
        "clinician": ["me", "review-requests/waiting"],
        "outsider": ["me", "patients"],
        "admin": [
            *("me", "users", "tokens", "teams", "patients", "machines"),
            *(f"teams/{team.pk}/{part}" for part in ("members", "invitations")),
            *(f"patients/{row.pk}" for row in models.Patient.objects.all()),
            *(f"{here}/{part}" for part in ("shares", "links", f"comparison?dose={dose.pk}")),
            f"runs/{run.pk}",
            *(f"runs/{searched.pk}{part}" for part in ("", "/events?limit=3")),
            *(f"plans/{plan.pk}{part}" for plan in plans[:3] for part in of_plans),
            f"runs/{recommended.pk}/recommendation",
            f"runs/{what_if.pk}",
            f"commissionings/{fit.pk}",
            f"{here}/clinic-deliveries",
            *(f"studies/{study.pk}{part}" for part in ("", "/result")),
            f"plans/{plans[0].pk}/landscapes/beams",
            f"plans/{plans[0].pk}/setup-error",
            f"protocols/{protocol.pk}",
            f"teams/{team.pk}/audit?limit=500",
        ],
    }
    doses = [f"/{here}/compare/dose/?dose={each}" for each in (dose.pk, recalculated.dose_id)]
    doses += [f"/patients/{p.run.patient_id}/compare/dose/?plan={p.pk}" for p in plans]
    pages = {
        "/": [row.label for row in models.Patient.objects.all()],
        f"/{here}/": [patient.label, "PTV_6000", dose.name, "Second opinion"],
        f"/runs/{run.pk}/": [patient.label],
        f"/runs/{run.pk}/comparison/": ["&lt;b&gt;slice&lt;/b&gt;", "脊髓"],
        f"/runs/{searched.pk}/comparison/": ["Too hot in front"],
        f"/runs/{recommended.pk}/comparison/": ["Left parotid", "MU"],
        f"/runs/{what_if.pk}/comparison/": ["What-if"],
        fit.get_absolute_url(): [fit.name],
        recalculated.get_absolute_url(): [patient.label],
        f"/plans/{plans[0].pk}/sensitivity/": [patient.label],
        f"/protocols/{protocol.pk}/": [protocol.title],
        f"/studies/{study.pk}/": [study.name, "Synthetic OpenKBP"],
        f"/teams/{team.pk}/": ["planner", "clinician", "A new planner"],
        f"/teams/{team.pk}/audit/": ["clinician"],
    }
    admin = people["admin"]
    texts = {path: admin.get(path).text for path in pages}
    lacking = [(path, word) for path in pages for word in pages[path] if word not in texts[path]]
    assert not lacking, lacking
    return {
        "pages": pages,
        "doses": {path: dose_essence(admin.get(path).content) for path in doses},
        "api": {
            name: {path: essence(people[name].get(f"/api/{path}").json()) for path in own}
            for name, own in paths.items()
        },
    }
