from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe

from optimizer.errors import InputError
from planning import access
from planning.machines import saving
from planning.models import Commissioning, Machine
from planning.views.commissioning_form import CommissioningForm
from planning.views.forms import MachineForm
from planning.views.machine_forms import CalibrationForm, ClearanceForm, CollimatorForm

_MOST_FITS = 10


@require_safe
def machine_list(request: HttpRequest) -> HttpResponse:
    return list_page(request)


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
    return list_page(request, form=form)


@require_safe
def machine_detail(request: HttpRequest, machine_id: int) -> HttpResponse:
    machine = get_object_or_404(Machine, pk=machine_id)
    value = machine.value
    return _detail(
        request,
        machine,
        CollimatorForm(value.collimator),
        CalibrationForm(value.calibration),
        ClearanceForm(value.clearance),
    )


@require_POST
def edit_machine(request: HttpRequest, machine_id: int) -> HttpResponse:
    access.require_site_admin(request)
    machine = get_object_or_404(Machine, pk=machine_id)
    collimator = CollimatorForm(machine.value.collimator, request.POST)
    calibration = CalibrationForm(machine.value.calibration, request.POST)
    clearance = ClearanceForm(machine.value.clearance, request.POST)
    if collimator.errors or calibration.errors or clearance.errors:
        refusal = "Nothing was saved. Mend the marked values."
        return _detail(request, machine, collimator, calibration, clearance, refusal)
    try:
        saved = saving.edit_machine(
            request, machine, collimator.value, calibration.value, clearance.value
        )
    except InputError as error:
        return _detail(request, machine, collimator, calibration, clearance, str(error))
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
    clearance: ClearanceForm,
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
        "forms": {"Collimator": collimator, "Calibration": calibration, "Clearance": clearance},
        "refusal": refusal,
        "fit": _fit_of(machine),
    }
    return render(request, "machines/detail.html", context)


def _fit_of(machine: Machine) -> Commissioning | None:
    """The one whose beam this version still has."""
    own = Commissioning.objects.filter(
        machine__name=machine.name, machine__version__lte=machine.version
    )
    fit = own.defer("report_record").order_by("machine__version").last()
    return fit if fit and fit.fitted and fit.fitted.primary == machine.value.primary else None


def list_page(
    request: HttpRequest, *, form: MachineForm | None = None, scans: CommissioningForm | None = None
) -> HttpResponse:
    fits = Commissioning.objects.defer("fitted_record", "report_record").select_related("machine")
    context = {
        "machines": Machine.current(),
        "default": Machine.default(),
        "form": form or MachineForm(),
        "scans": scans or CommissioningForm(),
        "fits": fits[:_MOST_FITS],
    }
    return render(request, "machines/list.html", context)
