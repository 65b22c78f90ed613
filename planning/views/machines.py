from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from planning import access
from planning.machines import saving
from planning.models import Machine
from planning.views.forms import MachineForm


@require_safe
def machine_list(request: HttpRequest) -> HttpResponse:
    return _page(request, MachineForm())


@require_POST
def add_machine(request: HttpRequest) -> HttpResponse:
    access.require_site_admin(request)
    form = MachineForm(request.POST, request.FILES)
    if form.is_valid():
        try:
            machine = saving.add_machine(form.cleaned_data["file"])
        except InputError as error:
            form.add_error("file", str(error))
        else:
            messages.success(request, f"{machine}, version {machine.version}, is ready to use.")
            return redirect("machines")
    return _page(request, form)


def _page(request: HttpRequest, form: MachineForm) -> HttpResponse:
    context = {"machines": Machine.current(), "default": Machine.default(), "form": form}
    return render(request, "machines.html", context)
