"""Machines as JSON files: the shipped one, and a clinic's own."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from optimizer.formats.records import parse_record
from optimizer.formats.text import read_file
from optimizer.model.machine import Machine


@cache
def default_machine() -> Machine:
    file = files("optimizer").joinpath("machines", "generic-6mv.json")
    return parse_machine(file.read_bytes(), file.name)


def load_machine(file: str | Path) -> Machine:
    return parse_machine(read_file(file), Path(file).name)


def parse_machine(data: bytes, name: str) -> Machine:
    return parse_record(Machine, data, name)
