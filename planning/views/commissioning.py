"""A fit to a water tank's files: starting it, its residuals, and adding its machine."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from optimizer.figures import commissioning as figures
from planning import access
from planning.models import Commissioning
from planning.runs import commissioning
from planning.views.commissioning_form import CommissioningForm
from planning.views.machines import list_page
from planning.views.polling import is_poll, state_of


@require_POST
def start(request: HttpRequest) -> HttpResponse:
    access.require_site_admin(request)
    form = CommissioningForm(request.POST)
    if form.is_valid():
        files, named = request.FILES.getlist("file"), form.cleaned_data
        try:
            return redirect(
                commissioning.start(
                    request, files, named["name"], named["description"], form.set_up
                )
            )
        except InputError as error:
            form.add_error(None, str(error))
    return list_page(request, scans=form)


@require_safe
def page(request: HttpRequest, commissioning_id: int) -> HttpResponse:
    job = get_object_or_404(Commissioning, pk=commissioning_id)
    state = state_of([job])
    if is_poll(request):
        is_same = request.GET.get("seen") == state
        return HttpResponse(status=204, headers={} if is_same else {"HX-Refresh": "true"})
    context: dict[str, object] = {"job": job, "state": state}
    if job.report and job.fitted:
        context |= {
            "summary": figures.kernel_summary(job.fitted),
            "residuals": figures.residuals_grid(job.report),
            "figures": figures.residual_figures(job.report),
            "method": figures.METHOD,
            "legend": figures.LEGEND,
        }
    return render(request, "machines/commissioning.html", context)


@require_POST
def adopt(request: HttpRequest, commissioning_id: int) -> HttpResponse:
    access.require_site_admin(request)
    job = get_object_or_404(Commissioning, pk=commissioning_id)
    try:
        machine = commissioning.adopt(request, job)
    except InputError as error:
        messages.error(request, str(error))
        return redirect(job)
    messages.success(request, f"{machine}, version {machine.version}, is ready to use.")
    return redirect("machine", machine.pk)
