"""A team with one row of every kind, and one visitor of every kind."""

import re
from dataclasses import asdict
from urllib.parse import urlencode

from django.test import Client

from optimizer.model.collimator import Calibration, Collimator
from planning.models import Patient, Protocol, Study, TeamRole
from tests.planning.compared import finished_setup_check
from tests.planning.datasets import as_upload
from tests.planning.fitted import finished_fit
from tests.planning.people import Person, send
from tests.planning.recalculated import finished_recalculation

LABEL = "Confidential label"


class Clinic:
    """Around a finished run, which none of the `visitors` started."""

    def __init__(self, run):
        patient, plan, author = run.patient, run.plans.last(), run.created_by
        Patient.objects.update(label=LABEL)
        team, roles = patient.team, TeamRole.values
        self.visitors = {
            "anonymous": Client(),
            "link holder": Client(),
            "outsider": Person("outsider", "Outside", *roles),
            "read-only receiver": Person("reader", "Reading", *roles),
            "commenting receiver": Person("commenter", "Commenting", *roles),
            "site admin": Person("site-admin", is_superuser=True),
            **{role: Person(f"the-{role}", team, role) for role in roles},
        }
        admin, colleague = self.visitors["admin"], Person("colleague", team, "clinician")
        home, talk = f"patients/{patient.pk}", f"plans/{plan.pk}"
        send(admin, f"{home}/shares", team="Reading")
        share = send(admin, f"{home}/shares", user="commenter", may_comment=True).json()
        link = send(admin, f"{home}/links", plan_ids=[plan.pk]).json()
        send(colleague, f"{talk}/comments", text="Hot here", point_mm=[0, 0, 0])
        send(colleague, f"{talk}/sign-offs", is_approved=False, reason="Too hot")
        asked = send(colleague, f"{talk}/review-requests", note="And you?").json()
        invitation = send(admin, f"teams/{team.pk}/invitations", roles=["viewer"]).json()
        reset = send(admin, f"teams/{team.pk}/members/{colleague.user.pk}/reset").json()
        token = send(self.visitors["viewer"], "tokens", name="Script").json()
        plan.landscapes.create(kind="beams", status="cancelled", created_by=author)
        finished_setup_check(plan)
        study = Study.objects.create(
            team=team, machine=run.machine, settings_record=run.settings_record, created_by=author
        )
        study.members.create(patient=patient, run=run)
        protocol = Protocol.objects.create(
            team=team, name="ours", version=1, record=run.protocol.record, is_shipped=False
        )
        recalculation = finished_recalculation(patient)
        self.ids = {
            "team_id": team.pk,
            "user_id": colleague.user.pk,
            "patient_id": patient.pk,
            "upload_id": patient.uploads.get().pk,
            "clinic_plan_id": patient.clinic_plans.create(name="Ours", gantry_deg=[0, 90]).pk,
            "delivery_id": recalculation.delivery_id,
            "recalculation_id": recalculation.pk,
            "run_id": run.pk,
            "job_id": run.pk,
            "plan_id": plan.pk,
            "study_id": study.pk,
            "protocol_id": protocol.pk,
            "machine_id": run.machine_id,
            "commissioning_id": finished_fit(run.machine).pk,
            "share_id": share["id"],
            "link_id": link["link"]["id"],
            "request_id": asked["id"],
            "invitation_id": invitation["id"],
            "token_id": token["id"],
        }
        self.link_secret = link["url"].rpartition("link=")[2]
        self._secrets = {"join": invitation["url"], "reset": reset["url"]}
        self._query = {"plan": plan.pk, "of": f"plan-{plan.pk}", "goal": 0}
        self._query |= {"team": team.pk, "team_id": team.pk}

    def url(self, path, who="", **ids):
        """With a query that names the team and the plan, for the routes that ask."""
        first = path.removeprefix("/api").split("/")[1]
        kind = {"jobs": "run", "studies": "csv"}.get(first, "beams")
        secret = self._secrets.get(first, "").rstrip("/").rpartition("/")[2]
        query = self._query | ({"link": self.link_secret} if who == "link holder" else {})
        return f"{path.format(**self.ids | ids, kind=kind, secret=secret)}?{urlencode(query)}"

    def body(self, path):
        """The API checks a body's shape before it asks who sent it, so each has a sound one."""
        if path.endswith(("/uploads", "/uploads/", "/import", "/goals", "/api/machines")):
            return {"file": as_upload(b"text"), "team_id": self.ids["team_id"]}
        if path == "/api/commissionings":
            return {"file": as_upload(b"text"), "name": "Room 2"}
        if path.startswith("/api/machines/"):
            return {"collimator": asdict(Collimator()), "calibration": asdict(Calibration())}
        protocol = {"title": "", "regions": [], "objectives": [], "goals": []}
        patient_id = self.ids["patient_id"]
        return {
            "choice": {"key": "a"},
            "comments": {"text": "Hm"},
            "invitations": {"roles": ["viewer"]},
            "links": {"plan_ids": [self.ids["plan_id"]]},
            "members": {"roles": ["viewer"]},
            "protocols": {"name": "new", **protocol},
            "recommendations": {"patient_id": patient_id},
            "review-requests": {"reviewer": "colleague"},
            "runs": {"patient_id": patient_id},
            "shares": {"user": "outsider"},
            "sign-offs": {"is_approved": True},
            "studies": {"patient_ids": [patient_id], "team_id": self.ids["team_id"]},
            "teams": {"name": "New"},
            "tokens": {"name": "New"},
            "users": {"is_active": False},
            "versions": protocol,
            "what-if": {"gantry_deg": [10, 100]},
        }.get(re.sub(r"/\{\w+\}$", "", path).rpartition("/")[2], {})
