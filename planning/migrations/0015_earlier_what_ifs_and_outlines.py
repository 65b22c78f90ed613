"""What lists need of earlier plans: which are what-ifs, and their organs' doses."""

import re

from django.apps.registry import Apps
from django.db import migrations


def mark_what_ifs(apps: Apps, _: object) -> None:
    """Release 0.1.0 told a what-if's old plan only to the audit trail."""
    runs, plans = (apps.get_model("planning", name).objects for name in ("Run", "Plan"))
    started = apps.get_model("planning", "AuditEntry").objects.filter(action="run")
    for entry in started.filter(detail__contains=", from plan ").iterator():
        ids = re.fullmatch(r"Run (\d+), from plan (\d+)", entry.detail)
        if ids and plans.filter(pk=ids[2], run__patient=entry.patient_id).exists():
            runs.filter(pk=ids[1], patient=entry.patient_id).update(edited_from=ids[2])


def add_structures_to_outlines(apps: Apps, _: object) -> None:
    plans = apps.get_model("planning", "Plan").objects
    for plan in plans.filter(outline_record__assessment__structures=[]).iterator(chunk_size=20):
        plan.outline_record["assessment"]["structures"] = [
            {**dose, "dvh": {**dose["dvh"], "volume_pct": []}}
            for dose in plan.record["assessment"]["structures"]
        ]
        plans.filter(pk=plan.pk).update(outline_record=plan.outline_record)


class Migration(migrations.Migration):
    dependencies = [("planning", "0014_run_edited_from")]

    operations = [
        migrations.RunPython(mark_what_ifs, migrations.RunPython.noop),
        migrations.RunPython(add_structures_to_outlines, migrations.RunPython.noop),
    ]
