"""Who may see and do what. Pages and the API ask here, and decide nothing themselves.

A login is asked of every route before these rules are. Today every user sees every patient.
"""

from typing import cast

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404

from planning.models import Patient, Plan, Run, Upload


def user_of(request: HttpRequest) -> User:
    return cast(User, request.user)


def is_admin(user: User) -> bool:
    return user.is_staff or user.is_superuser


def require_admin(request: HttpRequest) -> User:
    user = user_of(request)
    if not is_admin(user):
        raise PermissionDenied("Only an admin may do this.")
    return user


def patients(request: HttpRequest) -> QuerySet[Patient]:
    """The patients that this user may see. Whatever belongs to a patient follows from it."""
    return Patient.objects.all() if request.user.is_authenticated else Patient.objects.none()


def runs(request: HttpRequest) -> QuerySet[Run]:
    visible = Run.objects.filter(patient__in=patients(request))
    return visible.select_related("patient", "created_by")


def uploads(request: HttpRequest) -> QuerySet[Upload]:
    return Upload.objects.all() if is_admin(user_of(request)) else Upload.objects.none()


def get_patient(request: HttpRequest, patient_id: int) -> Patient:
    return get_object_or_404(patients(request), pk=patient_id)


def get_run(request: HttpRequest, run_id: int) -> Run:
    return get_object_or_404(runs(request), pk=run_id)


def get_plan(request: HttpRequest, plan_id: int) -> Plan:
    return get_object_or_404(Plan.objects.filter(run__in=runs(request)), pk=plan_id)


def get_upload(request: HttpRequest, upload_id: int) -> Upload:
    require_admin(request)
    return get_object_or_404(uploads(request), pk=upload_id)


def may_cancel(user: User, run: Run) -> bool:
    return is_admin(user) or run.created_by_id == user.pk


def get_run_to_cancel(request: HttpRequest, run_id: int) -> Run:
    run = get_run(request, run_id)
    if not may_cancel(user_of(request), run):
        raise PermissionDenied("Only an admin, or the user who started a run, may cancel it.")
    return run
