"""The status page, and the Retry button of any job."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import redirect, render
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.http import require_POST, require_safe

import optimizer
from optimizer.errors import InputError
from planning import access
from planning.jobs import retry_rights
from planning.jobs.status import site_status
from planning.models import Run


@require_safe
def status_page(request: HttpRequest) -> HttpResponse:
    access.require_site_admin(request)
    context = {"status": site_status(), "code_version": optimizer.__version__}
    return render(request, "status.html", context)


@require_POST
def retry(request: HttpRequest, kind: str, job_id: int) -> HttpResponse:
    """Goes back to the page that has the button."""
    try:
        job = retry_rights.retry(request, kind, job_id)
    except InputError as error:
        messages.error(request, str(error))
    else:
        if isinstance(job, Run):
            return redirect(job)
    origin = request.headers.get("Referer", "")
    is_own = url_has_allowed_host_and_scheme(origin, {request.get_host()})
    return HttpResponseRedirect(origin if is_own else "/")
