"""Giving a patient another label."""

import re

from planning.models import AuditEntry, Patient
from planning.runs import queueing, studies
from tests.planning.cohort import other_patient
from tests.planning.people import MARKUP, refusal, send


def test_no_page_or_later_run_keeps_the_old_label(run, tape, admin_client):
    patient = run.patient
    pages = ["/", patient.get_absolute_url(), f"/runs/{run.pk}/comparison/"]
    pages += [f"/api/patients/{patient.pk}", f"/api/runs/{run.pk}", "/api/uploads"]
    old_label = re.compile(r"(?<![</])\bsmall\b")
    assert all(old_label.search(admin_client.get(page).text) for page in pages)
    answer = send(admin_client, f"patients/{patient.pk}/rename", label=f" Case\n{MARKUP}")
    assert answer.json()["label"] == f"Case {MARKUP}"
    for page in pages:
        text = admin_client.get(page).text
        assert not old_label.search(text), page
        assert page.startswith("/api") or MARKUP not in text
    later = queueing.start_run(Patient.objects.get(), tape.settings, user=None)
    assert f"Case {MARKUP} has no such structure" in " ".join(later.warnings)
    entry = AuditEntry.objects.get(action="administer")
    assert (entry.actor, entry.patient_id) == ("admin", patient.pk)
    assert entry.detail == "Renamed the patient"


def test_a_study_that_refused_the_patient_forgets_the_label_too(
    patient, tape, admin_user, admin_client
):
    other = other_patient(admin_user, "J. Doe", 7)
    other.needs_confirmation = True
    study = studies.start_study(patient.team, [patient, other], tape.settings, user=None)
    assert "structures of J. Doe" in admin_client.get(study.get_absolute_url()).text
    send(admin_client, f"patients/{other.pk}/rename", label=r"Case \1")
    page = admin_client.get(study.get_absolute_url()).text
    assert r"structures of Case \1 before" in page
    assert "Doe" not in page


def test_a_bad_label_is_refused_with_its_cause(patient, admin_client):
    for label, cause in ((" ", "Give the"), ("a\0", "cannot be shown"), ("x" * 999, "999 char")):
        assert cause in refusal(send(admin_client, f"patients/{patient.pk}/rename", label=label))
        assert cause in admin_client.post(f"/patients/{patient.pk}/rename/", {"label": label}).text
    assert Patient.objects.get().label == "small"
