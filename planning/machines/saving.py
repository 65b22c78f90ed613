"""A clinic's own machines."""

from typing import Any

from django.core.files.uploadedfile import UploadedFile

from optimizer.errors import InputError
from optimizer.formats.machines import parse_machine
from optimizer.formats.records import to_record
from planning.models import Machine
from planning.storage.small_files import read_small


def add_machine(file: "UploadedFile[Any]") -> Machine:
    """Store a file made by `bao commission`. A known name gets a new version."""
    data, name = read_small(file, "a machine file; make one with bao commission")
    machine = parse_machine(data, name)
    if "\0" in machine.name + machine.description or not 0 < len(machine.name.strip()) <= 100:
        raise InputError(f"The machine in {name} needs a name of 1 to 100 ordinary characters.")
    if Machine.objects.filter(name=machine.name, is_shipped=True).exists():
        raise InputError(f"{machine.name} is the shipped machine's name; give yours another.")
    return Machine.store(machine.name, to_record(machine), is_shipped=False)
