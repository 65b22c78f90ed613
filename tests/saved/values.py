"""What is kept of the site's answers, and how a later release is held to it."""

import json
import math
from pathlib import Path

import numpy as np

RELEASES = Path(__file__).with_name("releases")

# They change with use, or are wording that a later release may improve.
_PASSING = {
    "count",
    "last_login",
    "last_used_at",
    "tables",
    "notes",
    "method",
    "headline",
    "goals_sentence",
    "sentence",
    "reasons",
    "meaning",
    "unreached",
}
# Wording in a verdict and in a complication, whose keys hold lasting values elsewhere.
_PASSING_BESIDE = {"headline": "text", "endpoint": "basis"}
_LONG_LIST = 8


def saved_releases():
    """The backups, oldest first. Each has its values beside it, in a file that ends in .json."""
    return sorted(RELEASES.glob("*.bao"), key=lambda path: [*map(int, path.stem.split(".")[:3])])


def saved_values(backup):
    return json.loads(backup.with_suffix(".json").read_text())


def essence(value):
    """An answer with rows by their ids, so that more may come, and long arrays summed up."""
    if isinstance(value, dict):
        passing = _PASSING | {key for mark, key in _PASSING_BESIDE.items() if mark in value}
        return {key: essence(item) for key, item in value.items() if key not in passing}
    if not isinstance(value, list):
        return value
    if value and all(isinstance(item, dict) and "id" in item for item in value):
        return {f"id {item['id']}": essence(item) for item in value}
    if len(numbers := _numbers(value) or []) > _LONG_LIST:
        return _summary(numbers)
    return [essence(item) for item in value]


def dose_essence(packet):
    """Of the dose that the viewer loads; `planning.comparison.volumes` has the layout."""
    start = 4 + int.from_bytes(packet[:4], "little")
    header = json.loads(packet[4:start])
    place = header["dose"]["values"]
    steps = np.frombuffer(packet, "<u2", place["length"], start + place["offset"])
    return _summary(np.where(steps < header["outside"], steps * header["step_gy"], 0))


def differences(saved, found, place=""):
    """Where `found` lacks or changes something that `saved` has. It may have more keys."""
    if isinstance(saved, dict) and isinstance(found, dict):
        for key, value in saved.items():
            yield from differences(value, found.get(key, "(nothing)"), f"{place} > {key}")
    elif isinstance(saved, list) and isinstance(found, list) and len(saved) == len(found):
        for index, pair in enumerate(zip(saved, found, strict=True)):
            yield from differences(*pair, f"{place} > {index}")
    elif isinstance(saved, float) and isinstance(found, int | float):
        if not math.isclose(saved, found, rel_tol=1e-5, abs_tol=1e-6):
            yield f"{place}: was {saved}, is {found}"
    elif saved != found:
        yield f"{place}: was {saved!r}, is {found!r}"


def _numbers(value):
    """All that nested lists hold, or None if that is not only numbers."""
    if not isinstance(value, list):
        return [value or 0] if value is None or isinstance(value, int | float) else None
    parts = [_numbers(item) for item in value]
    return None if None in parts else [number for part in parts for number in part]


def _summary(numbers):
    """The moment changes with their order, as when a dose is mirrored."""
    values = np.asarray(numbers, dtype=float)
    moment = values @ np.linspace(0, 1, values.size) ** 2
    return {"size": values.size, "max": values.max(), "sum": values.sum(), "moment": moment}
