"""The steps that bring a stored record from each version of its format to the next.

A format's version is one more than its number of steps. A released step never changes. It spells
out the values that older records meant, so that a later default cannot change their meaning.
"""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]
Step = Callable[[Fields], Fields]


def _adding(**defaults: object) -> Step:
    return lambda fields: {**defaults, **fields}


_protocol_1 = _adding(coverage_pct=98.0)
_settings_1 = _adding(recommend=False, more_beams=False)
_plan_1 = _adding(sparing=None)


def _intent_1(fields: Fields) -> Fields:
    if isinstance(protocol := fields.get("protocol"), dict):
        fields = {**fields, "protocol": _protocol_1(protocol)}
    return {"aim": None, **fields}


STEPS: dict[str, tuple[Step, ...]] = {
    "bao-protocol": (_protocol_1,),
    "bao-intent": (_intent_1,),
    "bao-settings": (_settings_1,),
    "bao-machine": (),
    "bao-plan": (_plan_1,),
    "bao-event": (),
    "bao-sensitivity": (),
    "bao-two-beam-surface": (),
}


def current_version(name: str) -> int:
    return len(STEPS[name]) + 1


def upgraded(name: str, version: int, fields: Fields) -> Fields:
    for step in STEPS[name][version - 1 :]:
        fields = step(fields)
    return fields
