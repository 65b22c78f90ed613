"""Reading a team's audit trail."""

from collections.abc import Iterable
from datetime import UTC, date

from django.db.models import OuterRef, QuerySet, Subquery
from django.http import HttpRequest, HttpResponse

from optimizer.errors import InputError
from optimizer.formats.spreadsheets import Cell, csv_file
from planning import audit
from planning.models import AuditEntry, Team
from planning.models.patient import labelled
from planning.storage.small_files import attachment, file_stem

MAX_EXPORTED = 200_000
_COLUMNS = {
    "id": "id",
    "time": "created_at",
    "user": "actor",
    "token_id": "token_id",
    "action": "action",
    "patient_id": "patient_id",
    "patient": "patient_label",
    "detail": "detail",
}


def entries(
    team: Team,
    *,
    action: str | None = None,
    user: str = "",
    patient_id: int | None = None,
    label: str = "",
    since: date | None = None,
    until: date | None = None,
) -> QuerySet[AuditEntry]:
    """Newest first, each with the `patient_label` of a patient who is still there.

    The days are those of UTC, and both count.
    """
    if since and until and since > until:
        raise InputError("The first day is after the last.")
    wanted = {
        "action": action,
        "actor__iexact": user.replace("\0", " "),
        "patient_id": patient_id,
        "patient_id__in": labelled(team.patients.all(), label) if label else None,
        "created_at__date__gte": since,
        "created_at__date__lte": until,
    }
    found = AuditEntry.objects.filter(
        team_id=team.pk, **{key: value for key, value in wanted.items() if value not in (None, "")}
    )
    labels = team.patients.filter(pk=OuterRef("patient_id")).values("label")
    return found.annotate(patient_label=Subquery(labels))


def export(request: HttpRequest, team: Team, found: QuerySet[AuditEntry]) -> HttpResponse:
    if (count := found.count()) > MAX_EXPORTED:
        raise InputError(
            f"A file takes {MAX_EXPORTED:,} entries and these are {count:,}; choose fewer days."
        )
    data = csv_file(list(_COLUMNS), _rows(found))
    audit.record(request, audit.Action.EXPORT, team, "The audit trail")
    return attachment(f"{file_stem(team.name, 'team')}-audit.csv", data)


def _rows(found: QuerySet[AuditEntry]) -> Iterable[list[Cell]]:
    for entry_id, time, *rest in found.values_list(*_COLUMNS.values()):
        yield [entry_id, time.astimezone(UTC).isoformat(timespec="seconds"), *rest]
