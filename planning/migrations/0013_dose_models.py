from django.db import migrations, models


def _dose_model(name: str) -> list[migrations.operations.base.Operation]:
    """What is stored already was computed by the model of release 0.1.0."""
    return [
        migrations.AddField(
            name, "dose_model", models.CharField(default="depth-scaled", max_length=32)
        ),
        migrations.AlterField(
            name, "dose_model", models.CharField(default="lateral-transport", max_length=32)
        ),
    ]


class Migration(migrations.Migration):
    dependencies = [("planning", "0012_preview")]

    operations = [
        migrations.RemoveConstraint("recalculation", "recalculation_is_unique"),
        *_dose_model("landscape"),
        *_dose_model("recalculation"),
        migrations.AddConstraint(
            "recalculation",
            models.UniqueConstraint(
                fields=("delivery", "machine", "dose_model"), name="recalculation_is_unique"
            ),
        ),
    ]
