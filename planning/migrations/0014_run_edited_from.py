import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("planning", "0013_dose_models")]

    operations = [
        migrations.AddField(
            model_name="run",
            name="edited_from",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="+",
                to="planning.plan",
            ),
        ),
    ]
