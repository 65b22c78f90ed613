"""The database itself refuses to change or delete an audit entry.

TRUNCATE and DROP stay possible, as Django's flush and a restore need them.
"""

from django.db import migrations

_REFUSE = """
CREATE FUNCTION planning_refuse_audit_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'The audit trail is append-only.' USING ERRCODE = 'restrict_violation';
END
$$
"""
_GUARD = """
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON planning_auditentry
FOR EACH ROW EXECUTE FUNCTION planning_refuse_audit_change()
"""


class Migration(migrations.Migration):
    dependencies = [("planning", "0001_initial")]

    operations = [
        migrations.RunSQL([_REFUSE, _GUARD], "DROP FUNCTION planning_refuse_audit_change CASCADE")
    ]
