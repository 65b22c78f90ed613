"""Many rows quickly, as copies of one, and what they cost a page."""

from math import ceil

from django.db import connection
from django.test.utils import CaptureQueriesContext

from planning.models import Plan, Run


def query_count(client, path):
    """Without the note of a session's activity, which depends on the clock."""
    with CaptureQueriesContext(connection) as captured:
        assert client.get(path).status_code == 200, path
    noting = ('UPDATE "django_session"', "SAVEPOINT", "RELEASE", "BEGIN", "COMMIT")
    return sum(not query["sql"].startswith(noting) for query in captured)


def copies(row, changes):
    """One for each dict of changed fields."""
    model = type(row)
    fields = {f.attname: getattr(row, f.attname) for f in model._meta.fields if not f.primary_key}
    return model.objects.bulk_create((model(**fields | each) for each in changes), batch_size=500)


def multiply(run, *, patient_count, plan_count):
    """Copies of the run's patient; they and the patient get copies of the run and its plans."""
    patients = copies(run.patient, ({"label": f"Case {n}"} for n in range(patient_count)))
    ids = [patient.pk for patient in (run.patient, *patients)]
    each = ceil(plan_count / len(ids) / run.plans.count())
    run_ids = _copy_in_database(Run, "id", run.pk, "patient_id", ids * each)
    _copy_in_database(Plan, "run_id", run.pk, "run_id", run_ids, record="outline_record")
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")


def _copy_in_database(model, key, key_value, parent, parent_ids, **taken_from):
    """Django would encode every copy's records anew, which takes many times as long."""
    columns = [field.column for field in model._meta.fields if not field.primary_key]
    sources = [(taken_from | {parent: "new_parent"}).get(column, column) for column in columns]
    table = model._meta.db_table
    with connection.cursor() as cursor:
        cursor.execute(
            f"INSERT INTO {table} ({', '.join(columns)}) SELECT {', '.join(sources)} "
            f"FROM {table}, unnest(%s::bigint[]) AS new_parent WHERE {key} = %s RETURNING id",
            [parent_ids, key_value],
        )
        return [row_id for (row_id,) in cursor]
