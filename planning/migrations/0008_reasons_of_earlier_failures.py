"""Release 0.1.0 stored only an error's words. These are how its own sentences begin."""

from typing import Any

from django.db import migrations

_REASONS = {
    "The worker stopped 3 times during this job": "interrupted",
    "The server had no room for a file": "no_room",
    "The server's disk is full": "no_room",
    "The server has too little memory": "no_memory",
    "The worker met an unexpected error": "unexpected",
    "No dataset was chosen in time": "files_gone",
    "The uploaded files are no longer kept": "files_gone",
    "The site was restored from a backup": "files_gone",
}


def _fill_in(apps: Any, _editor: Any) -> None:
    for model in ("Landscape", "Run", "Upload"):
        failed = apps.get_model("planning", model).objects.filter(status="failed")
        failed.update(failure_reason="refused")
        for words, reason in _REASONS.items():
            failed.filter(error__startswith=words).update(failure_reason=reason)


class Migration(migrations.Migration):
    dependencies = [("planning", "0007_job_failure_reason")]

    operations = [migrations.RunPython(_fill_in, migrations.RunPython.noop)]
