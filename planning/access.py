"""Who may see and do what. Pages and the API ask here, and decide nothing themselves.

What a user may not see is not found (404). What they see and may not do is forbidden (403).
"""

from collections.abc import Callable
from typing import TypeVar, cast

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404

from optimizer.errors import InputError
from planning.models import Patient, Plan, ReferenceDose, Right, Run, Team, Upload
from planning.models.team import RIGHTS

_View = TypeVar("_View", bound=Callable[..., object])


def open_to_links(view: _View) -> _View:
    """Marks a view that the holder of a link may reach with no login."""
    return view


def user_of(request: HttpRequest) -> User:
    return cast(User, request.user)


def require_site_admin(request: HttpRequest) -> User:
    """For what all teams share: machines, workers and the list of teams."""
    user = user_of(request)
    if not user.is_superuser:
        raise PermissionDenied("Only an admin of the site may do this.")
    return user


def teams(request: HttpRequest, right: Right = Right.VIEW) -> QuerySet[Team]:
    """The teams in which this user has the right."""
    if not request.user.is_authenticated:
        return Team.objects.none()
    roles = [role for role, rights in RIGHTS.items() if right in rights]
    return Team.objects.filter(memberships__user=request.user, memberships__roles__overlap=roles)


def patients(request: HttpRequest, right: Right = Right.VIEW) -> QuerySet[Patient]:
    """The patients on which this user has the right. What belongs to a patient follows from it."""
    return Patient.objects.filter(team__in=teams(request, right))


def runs(request: HttpRequest) -> QuerySet[Run]:
    visible = Run.objects.filter(patient__in=patients(request))
    return visible.select_related("patient", "created_by")


def plans(request: HttpRequest) -> QuerySet[Plan]:
    return Plan.objects.filter(run__in=runs(request))


def reference_doses(request: HttpRequest) -> QuerySet[ReferenceDose]:
    return ReferenceDose.objects.filter(patient__in=patients(request))


def uploads(request: HttpRequest) -> QuerySet[Upload]:
    return Upload.objects.filter(team__in=teams(request, Right.ADMINISTER))


def may(request: HttpRequest, right: Right, on: Patient | Team) -> bool:
    allowed = teams(request, right) if isinstance(on, Team) else patients(request, right)
    return allowed.filter(pk=on.pk).exists()


def require(request: HttpRequest, right: Right, on: Patient | Team) -> None:
    """For something that the user is known to see."""
    if right is not Right.VIEW and not may(request, right, on):
        raise PermissionDenied(f"You may not {right.value}; ask an admin of the team.")


def get_team(request: HttpRequest, team_id: int | None, right: Right) -> Team:
    """With no id, the only team in which the user has the right."""
    if team_id is not None:
        team = get_object_or_404(teams(request), pk=team_id)
        require(request, right, team)
        return team
    found = list(teams(request, right)[:2])
    if not found:
        raise PermissionDenied(f"You may not {right.value}; ask an admin of your team.")
    if len(found) > 1:
        raise InputError("You are in several teams; choose one.")
    return found[0]


def get_patient(request: HttpRequest, patient_id: int, right: Right = Right.VIEW) -> Patient:
    patient = get_object_or_404(patients(request), pk=patient_id)
    require(request, right, patient)
    return patient


def get_compared_patient(request: HttpRequest, patient_id: int) -> Patient:
    """For the label and the anatomy under a comparison, which a link's holder sees too."""
    return get_patient(request, patient_id)


def get_run(request: HttpRequest, run_id: int, right: Right = Right.VIEW) -> Run:
    run = get_object_or_404(runs(request), pk=run_id)
    require(request, right, run.patient)
    return run


def get_plan(request: HttpRequest, plan_id: int, right: Right = Right.VIEW) -> Plan:
    plan = get_object_or_404(plans(request).select_related("run__patient"), pk=plan_id)
    require(request, right, plan.run.patient)
    return plan


def get_upload(request: HttpRequest, upload_id: int) -> Upload:
    return get_object_or_404(uploads(request), pk=upload_id)


def may_cancel(request: HttpRequest, run: Run) -> bool:
    is_own = run.created_by_id == request.user.pk
    return may(request, Right.PLAN if is_own else Right.ADMINISTER, run.patient)


def get_run_to_cancel(request: HttpRequest, run_id: int) -> Run:
    run = get_run(request, run_id)
    if not may_cancel(request, run):
        raise PermissionDenied("Only an admin, or the user who started a run, may cancel it.")
    return run
