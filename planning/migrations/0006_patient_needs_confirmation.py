from django.db import migrations


class Migration(migrations.Migration):
    dependencies = (("planning", "0005_mark_dicom_patients"),)

    operations = (migrations.RenameField("patient", "needs_review", "needs_confirmation"),)
