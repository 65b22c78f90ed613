from django.db import migrations, models

_REASONS = [
    ("refused", "Refused"),
    ("interrupted", "Interrupted"),
    ("no_room", "No Room"),
    ("no_memory", "No Memory"),
    ("unexpected", "Unexpected"),
    ("files_gone", "Files Gone"),
]


class Migration(migrations.Migration):
    dependencies = [("planning", "0006_patient_needs_confirmation")]

    operations = [
        migrations.AddField(
            model, "failure_reason", models.CharField(blank=True, choices=_REASONS, max_length=16)
        )
        for model in ("landscape", "run", "upload")
    ]
