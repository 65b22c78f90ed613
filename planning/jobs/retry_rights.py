"""Who may retry which job, for the pages and the API."""

from django.http import Http404, HttpRequest
from django.shortcuts import get_object_or_404

from planning import access, audit
from planning.jobs import lifecycle
from planning.models import (
    Commissioning,
    Job,
    Landscape,
    Patient,
    Recalculation,
    Right,
    Run,
    SetupCheck,
    Team,
    Upload,
)
from planning.models.plan_job import PlanJob

_PLAN_JOBS: dict[str, type[PlanJob]] = {"landscape": Landscape, "setupcheck": SetupCheck}


def may_retry(request: HttpRequest, job: Job) -> bool:
    """Whoever may start such a job."""
    if isinstance(job, Commissioning):
        return access.user_of(request).is_superuser
    about = _about(job)
    return isinstance(about, Team) or access.may(request, Right.PLAN, about)


def retry(request: HttpRequest, kind: str, job_id: int) -> Job:
    job = _find(request, kind, job_id)
    retried = lifecycle.retry(job)
    if retried.status != job.status and not isinstance(job, Commissioning):
        audit.record(request, audit.Action.RUN, _about(job), f"Retried {job.title.lower()}")
    return retried


def _find(request: HttpRequest, kind: str, job_id: int) -> Job:
    if kind == "run":
        return access.get_run(request, job_id, Right.PLAN)
    if kind == "commissioning":
        access.require_site_admin(request)
        return get_object_or_404(Commissioning, pk=job_id)
    if kind == "upload":
        return access.get_upload(request, job_id)
    if kind == "recalculation":
        return access.get_recalculation(request, job_id, Right.PLAN)
    if kind in _PLAN_JOBS:
        job = get_object_or_404(_PLAN_JOBS[kind], pk=job_id, plan__in=access.plans(request))
        access.require(request, Right.PLAN, job.patient)
        return job
    raise Http404


def _about(job: Job) -> Patient | Team:
    """An upload is seen only by those who may upload."""
    if isinstance(job, Upload):
        return job.team
    assert isinstance(job, Run | Recalculation | PlanJob)
    return job.patient
