import django.contrib.postgres.fields
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("planning", "0015_earlier_what_ifs_and_outlines"),
    ]

    operations = [
        migrations.AddField(
            model_name="clinicplan",
            name="couch_deg",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.FloatField(), default=list, size=None
            ),
        ),
    ]
