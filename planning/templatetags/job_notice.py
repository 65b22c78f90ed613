"""What templates/parts/job_notice.html needs to know."""

from django import template
from django.template import RequestContext

from planning.jobs import retry_rights, status
from planning.models import Job

register = template.Library()
register.filter(status.waiting_reason)


@register.simple_tag(takes_context=True)
def may_retry(context: RequestContext, job: Job) -> bool:
    return job.can_retry and retry_rights.may_retry(context.request, job)
