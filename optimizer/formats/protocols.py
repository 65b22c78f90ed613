"""Protocols as JSON files: the shipped ones, and a user's own."""

import json
import os
from functools import cache
from importlib.resources import files
from pathlib import Path

from optimizer.errors import InputError
from optimizer.formats.records import parse_record, to_record
from optimizer.formats.text import read_file
from optimizer.model.protocol import Protocol
from optimizer.wording import listing


@cache
def shipped_protocols() -> tuple[Protocol, ...]:
    found = sorted(files("optimizer").joinpath("protocols").iterdir(), key=lambda file: file.name)
    return tuple(parse_protocol(file.read_bytes(), file.name) for file in found)


def load_protocol(name_or_file: str | Path) -> Protocol:
    """The shipped protocol with this name, or else the one in this file."""
    shipped = {protocol.name: protocol for protocol in shipped_protocols()}
    if protocol := shipped.get(str(name_or_file).casefold()):
        return protocol
    if not os.access(name_or_file, os.F_OK):
        raise InputError(
            f"There is no protocol or file '{name_or_file}'; the shipped protocols are "
            f"{listing(shipped)}."
        )
    return parse_protocol(read_file(name_or_file), Path(name_or_file).name)


def parse_protocol(data: bytes, name: str) -> Protocol:
    return parse_record(Protocol, data, name)


def dump_protocol(protocol: Protocol) -> bytes:
    """The file that `parse_protocol` reads, laid out for a text editor."""
    return f"{json.dumps(to_record(protocol), indent=2, ensure_ascii=False)}\n".encode()
