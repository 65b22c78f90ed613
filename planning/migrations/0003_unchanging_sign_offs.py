"""The database itself refuses to change a sign-off. It goes only with its patient."""

from django.db import migrations

_REFUSE = """
CREATE FUNCTION planning_refuse_sign_off_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'A sign-off never changes.' USING ERRCODE = 'restrict_violation';
END
$$
"""
_GUARD = """
CREATE TRIGGER unchanging BEFORE UPDATE ON planning_signoff
FOR EACH ROW EXECUTE FUNCTION planning_refuse_sign_off_change()
"""


class Migration(migrations.Migration):
    dependencies = [("planning", "0002_append_only_audit")]

    operations = [
        migrations.RunSQL(
            [_REFUSE, _GUARD], "DROP FUNCTION planning_refuse_sign_off_change CASCADE"
        )
    ]
