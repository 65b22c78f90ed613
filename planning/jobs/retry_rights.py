"""Who may retry which job, for the pages and the API."""

from django.http import Http404, HttpRequest
from django.shortcuts import get_object_or_404

from planning import access, audit
from planning.jobs import lifecycle
from planning.models import Job, Landscape, Patient, Recalculation, Right, Run, Team, Upload


def may_retry(request: HttpRequest, job: Job) -> bool:
    """Whoever may start such a job."""
    about = _about(job)
    return isinstance(about, Team) or access.may(request, Right.PLAN, about)


def retry(request: HttpRequest, kind: str, job_id: int) -> Job:
    job = _find(request, kind, job_id)
    retried = lifecycle.retry(job)
    if retried.status != job.status:
        audit.record(request, audit.Action.RUN, _about(job), f"Retried {job.title.lower()}")
    return retried


def _find(request: HttpRequest, kind: str, job_id: int) -> Job:
    if kind == "run":
        return access.get_run(request, job_id, Right.PLAN)
    if kind == "upload":
        return access.get_upload(request, job_id)
    if kind == "recalculation":
        return access.get_recalculation(request, job_id, Right.PLAN)
    if kind == "landscape":
        landscape = get_object_or_404(Landscape, pk=job_id, plan__in=access.plans(request))
        access.get_plan(request, landscape.plan_id, Right.PLAN)
        return landscape
    raise Http404


def _about(job: Job) -> Patient | Team:
    """An upload is seen only by those who may upload."""
    if isinstance(job, Upload):
        return job.team
    if isinstance(job, Landscape):
        return job.plan.run.patient
    assert isinstance(job, Run | Recalculation)
    return job.patient
