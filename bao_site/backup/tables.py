"""Rows out of one PostgreSQL and into another, of any release.

pg_dump is not used: its output loads only into the same or a newer server, and it has to be as new
as the server that it reads. The schema is left to the migrations.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.loader import MigrationLoader
from django.db.models import Model
from psycopg import sql

from bao_site.backup.archive import TABLES, Reader, Table, Writer
from bao_site.launch.migrations import Key

_APPS_LEFT_OUT = {"sessions", "axes"}
"""A session's key is as good as a password, and a failed login may hold one as its user name."""
_SEQUENCE = "pg_get_serial_sequence(quote_ident(%s), %s)::regclass"


@contextmanager
def snapshot() -> Iterator[None]:
    """Every query in the block sees the database as the first did. No writer waits for it."""
    with transaction.atomic():
        _execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        _override_server_settings()
        yield


def models_after(migrations: Collection[Key]) -> list[type[Model]]:
    """The tables as they were then: a site may be backed up by a release that it has yet to run."""
    state = MigrationLoader(None).project_state(list(migrations))
    models = state.apps.get_models(include_auto_created=True)
    return [model for model in models if model._meta.managed and not model._meta.proxy]


def dump(models: Iterable[type[Model]], writer: Writer) -> dict[str, Table]:
    tables = {}
    for model in models:
        if model._meta.app_label in _APPS_LEFT_OUT:
            continue
        name = model._meta.db_table
        columns = [f.column for f in model._meta.local_fields if f.column and not f.generated]
        with connection.cursor() as cursor, connection.wrap_database_errors:
            with cursor.copy(_copy(name, columns, "TO STDOUT")) as rows:
                writer.add(TABLES + name, rows)
            tables[name] = Table(columns=columns, rows=cursor.rowcount, last_id=_last_id(model))
    return tables


def load(reader: Reader) -> None:
    """Build the schema that the backup had, and fill it. The caller holds a transaction."""
    executor = MigrationExecutor(connection)
    every = executor.migration_plan(executor.loader.graph.leaf_nodes(), clean_start=True)
    wanted = reader.manifest.migrations
    executor.migrate(None, [(m, back) for m, back in every if (m.app_label, m.name) in wanted])
    _execute("SET CONSTRAINTS ALL DEFERRED")  # a migration makes those that it adds immediate
    _override_server_settings()
    models = {model._meta.db_table: model for model in models_after(wanted)}
    for name, table in reader.manifest.tables.items():
        with (
            connection.cursor() as cursor,
            connection.wrap_database_errors,
            cursor.copy(_copy(name, table.columns, "FROM STDIN")) as rows,
        ):
            for chunk in reader.chunks(TABLES + name):
                rows.write(chunk)
        if table.last_id is not None:
            _execute(f"SELECT setval({_SEQUENCE}, %s)", *_id_column(models[name]), table.last_id)
    # Checks the foreign keys now: no later migration could alter a table with checks outstanding.
    _execute("SET CONSTRAINTS ALL IMMEDIATE")


def _last_id(model: type[Model]) -> int | None:
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT pg_sequence_last_value({_SEQUENCE})", _id_column(model))
        last: int | None = cursor.fetchone()[0]
    return last


def _id_column(model: type[Model]) -> list[str]:
    return [model._meta.db_table, str(model._meta.pk.column)]


def _copy(table: str, columns: list[str], direction: str) -> sql.Composed:
    names = sql.SQL(", ").join(map(sql.Identifier, columns))
    return sql.SQL("COPY {} ({}) {}").format(sql.Identifier(table), names, sql.SQL(direction))


def _override_server_settings() -> None:
    """A server's own settings could round numbers, or cut a long copy short."""
    _execute(
        "SET LOCAL extra_float_digits = 3; SET LOCAL statement_timeout = 0;"
        " SET LOCAL idle_in_transaction_session_timeout = 0"
    )


def _execute(statement: str, *values: str | int) -> None:
    with connection.cursor() as cursor:
        cursor.execute(statement, values or None)
