"""Machines as JSON files: the shipped one, and a clinic's own."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from optimizer.errors import InputError
from optimizer.formats.records import from_record
from optimizer.formats.text import parse_json, read_file
from optimizer.model.machine import Machine


@cache
def default_machine() -> Machine:
    file = files("optimizer").joinpath("machines", "generic-6mv.json")
    return parse_machine(file.read_bytes(), file.name)


def load_machine(file: str | Path) -> Machine:
    return parse_machine(read_file(file), Path(file).name)


def parse_machine(data: bytes, name: str) -> Machine:
    record = parse_json(data, name)
    try:
        return from_record(Machine, record)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
