"""Writing the audit trail."""

from django.http import HttpRequest

from planning.models import Patient, Team
from planning.models.audit import Action, AuditEntry

__all__ = ["Action", "record"]


def record(request: HttpRequest, action: Action, about: Patient | Team, detail: str) -> None:
    """`detail` names things by their ids ("Comparison of run 7"), never by a patient's label."""
    AuditEntry.objects.create(
        team_id=about.team_id if isinstance(about, Patient) else about.pk,
        patient_id=about.pk if isinstance(about, Patient) else None,
        actor=request.user.get_username(),
        action=action,
        detail=detail,
    )
