"""Values as JSON-able records that say what they are, so that a later release can open them."""

import re
from functools import cache
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from optimizer.errors import InputError
from optimizer.formats.text import parse_json
from optimizer.formats.upgrades import current_version, upgraded
from optimizer.model.commissioning import FitReport
from optimizer.model.landscape import Sensitivity, TwoBeamSurface
from optimizer.model.machine import Machine
from optimizer.model.plan import Plan
from optimizer.model.progress import Event
from optimizer.model.protocol import MAX_COUNTS, Intent, Protocol, check_counts
from optimizer.model.recalculation import Agreement
from optimizer.model.settings import Settings
from optimizer.model.setup_error import SetupError

T = TypeVar("T")

# The names are spelled out because a stored record must outlive the renaming of its class.
_FORMATS: dict[type, str] = {
    Protocol: "bao-protocol",
    Intent: "bao-intent",
    Settings: "bao-settings",
    Machine: "bao-machine",
    Plan: "bao-plan",
    Event: "bao-event",
    Sensitivity: "bao-sensitivity",
    TwoBeamSurface: "bao-two-beam-surface",
    Agreement: "bao-agreement",
    FitReport: "bao-fit-report",
    SetupError: "bao-setup-error",
}


def to_record(value: object) -> dict[str, Any]:
    """The value's fields, after its `format` and `version`."""
    kind: type = type(value)
    name = _FORMATS[kind]
    (fields,) = _adapter(kind).dump_python([value], mode="json")
    return {"format": name, "version": current_version(name), **fields}


def from_record(kind: type[T], record: dict[str, Any]) -> T:
    """Of any version up to this release's."""
    name = _FORMATS[kind]
    if not isinstance(record, dict):
        raise InputError(f"This is no {name} record, which is a JSON object.")
    fields = dict(record)
    marks = fields.pop("format", None), fields.pop("version", None)
    fields = upgraded(name, check_format(*marks, name, current_version(name)), fields)
    try:
        value: T = _adapter(kind).validate_python([fields])[0]  # type: ignore[arg-type]
    except ValidationError as error:
        raise InputError(_first_fault(error)) from None
    return value


def parse_record(kind: type[T], data: bytes, name: str) -> T:
    """The value in a JSON file, whose `name` every refusal gives."""
    record = parse_json(data, name)
    try:
        if kind is Protocol and isinstance(record, dict):
            _check_protocol_size(record)
        return from_record(kind, record)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def check_format(found: object, found_version: object, name: str, version: int) -> int:
    """The version found. Refuses another format, and a version that is not known here."""
    # Some programs write 1 as 1.0, or as text.
    if whole := re.fullmatch(r"(\d{1,9})(\.0)?", str(found_version)):
        found_version = int(whole[1])
    if found != name or not isinstance(found_version, int) or found_version < 1:
        raise InputError(f'It is not marked with "format": "{name}" and "version": {version}.')
    if found_version > version:
        raise InputError(
            f"This {name} has version {found_version}, which needs a newer release of BAO Planner."
        )
    return found_version


def _check_protocol_size(record: dict[str, Any]) -> None:
    def entries(holder: object, field: str) -> list[Any]:
        found = holder.get(field) if isinstance(holder, dict) else None
        return found if isinstance(found, list) else []

    counts = {field: len(entries(record, field)) for field in MAX_COUNTS}
    counts["aliases"] = sum(len(entries(each, "aliases")) for each in entries(record, "regions"))
    check_counts(counts)


@cache
def _adapter(kind: type) -> TypeAdapter[list[Any]]:
    # A plain dataclass takes a configuration only from what encloses it, hence the list. A
    # misspelt field must be refused, or its default would silently take its place.
    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    return TypeAdapter(list[kind], config=config)  # type: ignore[valid-type]


def _first_fault(error: ValidationError) -> str:
    # A misspelt field is both unknown and missing, and the unknown spelling says more.
    unknown = "unexpected_keyword_argument"
    fault = min(error.errors(), key=lambda fault: fault["type"] != unknown)
    steps = [
        f"entry {step + 1}" if isinstance(step, int) else f"'{step}'" for step in fault["loc"][1:]
    ]
    place = " of ".join(reversed(steps))
    if fault["type"] == unknown:
        return f"The field {place} is not known."
    if fault["type"] == "missing":
        return f"The field {place} is missing."
    wanted = fault["msg"].removeprefix("Input ").replace("valid tuple", "list")
    if wanted.startswith("should be a dictionary"):
        wanted = "should be an object in braces"
    return f"The value of {place} {wanted.partition(', unable')[0]}."
