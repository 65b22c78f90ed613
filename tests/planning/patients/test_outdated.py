"""Patients that earlier import rules may have misread."""

import io
from importlib import import_module

from django.apps import apps
from pypdf import PdfReader

from planning.models import Patient
from planning.models.imported import ClinicPlan
from planning.patients import outdated
from tests.planning.compared import compare_url, plan_now
from tests.planning.datasets import dicom_files, patient_zip, zipped
from tests.planning.rows import import_now


def upgrade():
    """As if release 0.1.0 had imported all that is there."""
    Patient.objects.update(import_rules=1)
    import_module("planning.migrations.0005_mark_dicom_patients")._mark(apps, None)


def test_only_dicom_is_marked_even_where_its_uids_were_not_kept(shipped, admin_user):
    uploads = patient_zip(), zipped(dicom_files()), zipped(dicom_files(seed="invalid UID"))
    *_, last = (import_now(data, admin_user).patient for data in uploads)
    Patient.objects.filter(pk=last.pk).update(study_uid="")
    upgrade()
    assert [row.needs_reimport for row in Patient.objects.order_by("id")] == [False, True, True]
    assert import_now(patient_zip(), admin_user).outcome == "duplicate"


def test_the_same_files_give_a_new_patient_once_and_leave_the_old(shipped, admin_user):
    data = zipped(dicom_files())
    old = import_now(data, admin_user).patient
    angles = old.clinic_plans.get().gantry_deg
    ClinicPlan.objects.update(gantry_deg=[*angles, 271])  # a set-up field
    old.structures.filter(name="Cord").update(name="Structure 3", role="")
    upgrade()
    old.refresh_from_db()
    assert "lost its name, and so its goals: Structure 3." in " ".join(outdated.reimport_notes(old))

    new = import_now(data, admin_user).patient
    assert new != old
    assert (new.import_rules, outdated.reimport_notes(new)) == (outdated.IMPORT_RULES, [])
    assert (new.clinic_plans.get().gantry_deg, new.reference_doses.count()) == (angles, 1)
    assert old.clinic_plans.get().gantry_deg == [*angles, 271]
    again = import_now(data, admin_user)
    assert (again.outcome, again.patient) == ("duplicate", new)


def test_the_report_begins_with_the_mark(patient, user_client):
    url = compare_url(patient, *plan_now(patient), part="report/")

    def first_page():
        return PdfReader(io.BytesIO(user_client.get(url).getvalue())).pages[0].extract_text()

    assert outdated.HEADLINE not in first_page()
    Patient.objects.update(needs_reimport=True)
    assert outdated.HEADLINE in first_page()
