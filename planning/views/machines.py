from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from planning import access
from planning.machines import saving
from planning.models import Machine
from planning.views.forms import MachineForm
from planning.views.machine_forms import CalibrationForm, CollimatorForm


@require_safe
def machine_list(request: HttpRequest) -> HttpResponse:
    return _page(request, MachineForm())


@require_POST
def add_machine(request: HttpRequest) -> HttpResponse:
    access.require_site_admin(request)
    form = MachineForm(request.POST, request.FILES)
    if form.is_valid():
        try:
            machine = saving.add_machine(request, form.cleaned_data["file"])
        except InputError as error:
            form.add_error("file", str(error))
        else:
            messages.success(request, f"{machine}, version {machine.version}, is ready to use.")
            return redirect("machines")
    return _page(request, form)


@require_safe
def machine_detail(request: HttpRequest, machine_id: int) -> HttpResponse:
    machine = get_object_or_404(Machine, pk=machine_id)
    value = machine.value
    return _detail(
        request, machine, CollimatorForm(value.collimator), CalibrationForm(value.calibration)
    )


@require_POST
def edit_machine(request: HttpRequest, machine_id: int) -> HttpResponse:
    access.require_site_admin(request)
    machine = get_object_or_404(Machine, pk=machine_id)
    collimator = CollimatorForm(machine.value.collimator, request.POST)
    calibration = CalibrationForm(machine.value.calibration, request.POST)
    if collimator.errors or calibration.errors:
        refusal = "Nothing was saved. Mend the marked values."
        return _detail(request, machine, collimator, calibration, refusal)
    try:
        saved = saving.edit_machine(request, machine, collimator.value, calibration.value)
    except InputError as error:
        return _detail(request, machine, collimator, calibration, str(error))
    is_new = saved != machine
    messages.success(
        request, f"Saved as version {saved.version}." if is_new else "Nothing changed."
    )
    return redirect("machine", saved.pk)


def _detail(
    request: HttpRequest,
    machine: Machine,
    collimator: CollimatorForm,
    calibration: CalibrationForm,
    refusal: str = "",
) -> HttpResponse:
    versions = list(Machine.objects.filter(name=machine.name))
    may_edit = access.user_of(request).is_superuser and machine == versions[0]
    if may_edit:
        # A confirmation is of the values as they were, so it is never handed on unasked.
        calibration.initial["is_confirmed"] = False
    context = {
        "machine": machine,
        "newest": versions[0],
        "earlier": versions[versions.index(machine) + 1 :],
        "may_edit": may_edit,
        "forms": {"Collimator": collimator, "Calibration": calibration},
        "refusal": refusal,
    }
    return render(request, "machines/detail.html", context)


def _page(request: HttpRequest, form: MachineForm) -> HttpResponse:
    context = {"machines": Machine.current(), "default": Machine.default(), "form": form}
    return render(request, "machines/list.html", context)
