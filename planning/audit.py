"""Writing the audit trail. `planning.accounts.trail` reads it."""

from datetime import timedelta

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from planning import access
from planning.models import ApiToken, Patient, Team
from planning.models.audit import Action, AuditEntry

__all__ = ["COMMAND_LINE", "Action", "record", "record_account", "record_as", "record_images"]

COMMAND_LINE = "command line"
"""No user can be called so, as it holds a space."""
_SITTING = timedelta(minutes=30)


def record(request: HttpRequest, action: Action, about: Patient | Team, detail: str) -> None:
    """`detail` names things by their ids ("Comparison of run 7"), never by a patient's label.

    A script may poll anything, so a token's view of the same thing counts once in a sitting.
    """
    token_id = token_id_of(request)
    is_script_view = token_id is not None and action == Action.VIEW
    if is_script_view and _recent_views(request, about).filter(token_id=token_id, detail=detail):
        return
    record_as(_actor(request), action, about, detail, token_id)


def record_images(request: HttpRequest, patient: Patient) -> None:
    """For the data that a viewer loads. It needs no entry if its page has one."""
    if not _recent_views(request, patient).exists():
        record(request, Action.VIEW, patient, "Images and doses")


def record_account(
    request: HttpRequest | None, user: User, detail: str, action: Action = Action.ADMINISTER
) -> None:
    """What happens to an account is told to each of its teams. A command has no request."""
    for team in Team.objects.filter(memberships__user=user):
        if request:
            record(request, action, team, detail)
        else:
            record_as(COMMAND_LINE, action, team, detail)


def record_as(
    actor: str, action: Action, about: Patient | Team, detail: str, token_id: int | None = None
) -> None:
    """For what is done outside a request."""
    AuditEntry.objects.create(
        **_place(about), actor=actor, token_id=token_id, action=action, detail=detail
    )


def token_id_of(request: HttpRequest) -> int | None:
    token = getattr(request, "auth", None)
    return token.pk if isinstance(token, ApiToken) else None


def _actor(request: HttpRequest) -> str:
    return str(access.link_of(request) or request.user.get_username())


def _place(about: Patient | Team) -> dict[str, int | None]:
    if isinstance(about, Patient):
        return {"team_id": about.team_id, "patient_id": about.pk}
    return {"team_id": about.pk, "patient_id": None}


def _recent_views(request: HttpRequest, about: Patient | Team) -> QuerySet[AuditEntry]:
    return AuditEntry.objects.filter(
        **_place(about),
        actor=_actor(request),
        action=Action.VIEW,
        created_at__gt=timezone.now() - _SITTING,
    )
