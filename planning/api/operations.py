from datetime import datetime
from typing import Literal

from django.http import HttpRequest
from ninja import Field, Router, Schema

from planning import access
from planning.jobs import retry_rights
from planning.jobs.status import SiteStatus, site_status
from planning.models import Job, Status

router = Router(tags=["Operations"])


class JobOut(Schema):
    id: int
    status: Status
    attempts: int


class WorkerOut(Schema):
    queue: str
    code_version: str
    name: str
    connected_at: datetime | None
    is_disk_full: bool
    job: str | None


class QueueOut(Schema):
    name: str
    workers: int
    running: int
    waiting: int
    waiting_since: datetime | None


class FailureOut(Schema):
    job: str
    ended_at: datetime | None
    attempts: int
    reason: str


class SiteStatusOut(Schema):
    broker: str
    storage: str
    workers: list[WorkerOut]
    queues: list[QueueOut]
    failures: list[FailureOut] = Field(description="The latest first.")
    warnings: list[str]


@router.get("/status", response=SiteStatusOut, operation_id="get_status")
def get_status(request: HttpRequest) -> SiteStatus:
    """Workers, queues and the latest failures. For admins of the site."""
    access.require_site_admin(request)
    return site_status()


@router.post("/jobs/{kind}/{int:job_id}/retry", response=JobOut, operation_id="retry_job")
def retry_job(
    request: HttpRequest,
    kind: Literal["run", "upload", "landscape", "recalculation", "setupcheck", "commissioning"],
    job_id: int,
) -> Job:
    """Queue a failed job again, with all that it had finished. Any other stays as it is."""
    return retry_rights.retry(request, kind, job_id)
