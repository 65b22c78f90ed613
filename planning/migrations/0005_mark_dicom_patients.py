"""Marks the DICOM patients of release 0.1.0. Its other readers gave what today's give."""

from typing import Any

from django.db import migrations
from django.db.models import Q


def _mark(apps: Any, _editor: Any) -> None:
    # A patient with an invalid UID was stored with none, but its upload names the format.
    is_dicom = ~Q(study_uid="") | Q(uploads__choices__0__description__startswith="CT of ")
    patients = apps.get_model("planning", "Patient").objects
    patients.filter(is_dicom, import_rules=1).update(needs_reimport=True)


class Migration(migrations.Migration):
    dependencies = [("planning", "0004_patient_import_rules")]

    operations = [migrations.RunPython(_mark, migrations.RunPython.noop)]
