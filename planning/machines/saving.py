"""New machines, and new versions of them."""

from dataclasses import replace
from typing import Any

from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.http import HttpRequest

from optimizer.commissioning.outcome import with_beam
from optimizer.errors import InputError
from optimizer.formats.machines import parse_machine, shipped_machines
from optimizer.formats.records import to_record
from optimizer.model import machine as model
from optimizer.model.collimator import Calibration, Clearance, Collimator
from planning import audit
from planning.models import Machine, Team
from planning.storage.small_files import read_small


def store_shipped_machines() -> None:
    """Where they differ from those stored, unless the clinic has made the name its own."""
    for machine in shipped_machines().values():
        newest = Machine.objects.filter(name=machine.name).first()
        if not newest or (newest.is_shipped and newest.value != machine):
            Machine.store(machine.name, to_record(machine), is_shipped=True)


@transaction.atomic
def add_machine(request: HttpRequest, file: "UploadedFile[Any]") -> Machine:
    """Store a file made by `bao commission`. A known name gets a new version."""
    data, name = read_small(file, "a machine file; make one with bao commission")
    machine = parse_machine(data, name)
    check_name(machine.name, machine.description, f"The machine in {name}")
    newest, energy_mv = _newest(machine.name), machine.calibration.energy_mv
    unsaid = Collimator(), Calibration(energy_mv=energy_mv)
    if newest and (machine.collimator, machine.calibration) == unsaid:
        # The file says nothing of its own about them, so what was typed in here stays.
        kept = _refitted(newest.value, machine, Calibration().energy_mv)
        machine = replace(machine, collimator=kept.collimator, calibration=kept.calibration)
    if newest and machine.clearance == Clearance():
        machine = replace(machine, clearance=newest.value.clearance)
    return _store(request, machine, newest)


@transaction.atomic
def add_fitted(request: HttpRequest, fitted: model.Machine, earlier: model.Machine) -> Machine:
    """`earlier` is what the fit began from. What has been typed in since then stays too."""
    newest = _newest(fitted.name)
    if newest:
        fitted = _refitted(newest.value, fitted, earlier.calibration.energy_mv)
    else:  # Whoever confirmed the other machine has not seen this one.
        calibration = replace(fitted.calibration, treatment_machine_name="", is_confirmed=False)
        fitted = replace(fitted, calibration=calibration)
    return _store(request, fitted, newest)


def check_name(name: str, description: str, whose: str) -> None:
    if "\0" in name + description or not 0 < len(name.strip()) <= 100:
        raise InputError(f"{whose} needs a name of 1 to 100 ordinary characters.")
    if Machine.objects.filter(name=name, is_shipped=True).exists():
        raise InputError(f"{name} is a shipped machine's name; give yours another.")


def _refitted(stored: model.Machine, fitted: model.Machine, unsaid_mv: float) -> model.Machine:
    """`unsaid_mv` is the energy that a fit has if its files state none."""
    energy_mv = fitted.calibration.energy_mv
    is_stated = energy_mv != unsaid_mv
    return with_beam(stored, fitted, energy_mv if is_stated else stored.calibration.energy_mv)


@transaction.atomic
def edit_machine(
    request: HttpRequest,
    stored: Machine,
    collimator: Collimator,
    calibration: Calibration,
    clearance: Clearance,
) -> Machine:
    newest = _newest(stored.name)
    if newest != stored:
        raise InputError(f"{stored} has been changed meanwhile; edit its newest version.")
    changed = replace(
        stored.value, collimator=collimator, calibration=calibration, clearance=clearance
    )
    return _store(request, changed, newest)


def _newest(name: str) -> Machine | None:
    """Once any other change to this machine has ended."""
    versions = Machine.objects.filter(name=name)
    versions.select_for_update(no_key=True).last()
    return versions.first()


def _store(request: HttpRequest, machine: model.Machine, newest: Machine | None) -> Machine:
    if newest and newest.value == machine:
        return newest
    stored = Machine.store(machine.name, to_record(machine), is_shipped=False)
    state = "confirmed" if machine.calibration.is_confirmed else "uncalibrated"
    detail = f"Machine {stored}, version {stored.version}, {state}"
    for team in Team.objects.all():
        audit.record(request, audit.Action.ADMINISTER, team, detail)
    return stored
