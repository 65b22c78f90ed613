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
_settings_added_1 = _adding(
    densities=[],
    metal_density=None,
    avoid_metal=False,
    recommend=False,
    clinic_deg=[],
    more_beams=False,
    fractions=None,
    delivery="ideal",
    segment_limits={},
    noncoplanar=False,
    couch_positions=3,
    manual_couch_deg=[],
    clinic_couch_deg=[],
)
_plan_1 = _adding(
    delivery=None,
    sparing=None,
    sequencing_costs=[],
    couch_deg=[],
    direction_map=None,
    objections=[],
    dose_model="depth-scaled",
)
_machine_1 = _adding(
    collimator={
        "leaf_boundaries_mm": [*range(-200, -100, 10), *range(-100, 100, 5), *range(100, 201, 10)],
        "leaf_travel_mm": 200,
        "leaf_overtravel_mm": 200,
        "carriage_reach_mm": 150,
        "least_gap_mm": 0.5,
        "leaf_speed_mm_s": 25,
        "interdigitates": True,
        "transmission_pct": 1.5,
        "leaf_offset_mm": 0.7,
        "jaw_travel_mm": 200,
        "x_jaw_overtravel_mm": 20,
        "y_jaw_overtravel_mm": 100,
        "jaw_speed_mm_s": 25,
        "most_control_points": 250,
    },
    calibration={
        "energy_mv": 6,
        "dose_rate_mu_min": 600,
        "least_dose_rate_mu_min": 200,
        "gy_per_mu": 0.01,
        "depth_mm": None,
        "ssd_mm": 1000,
        "field_mm": 100,
        "treatment_machine_name": "",
        "is_confirmed": False,
    },
    clearance={
        "head_diameter_mm": 750,
        "head_distance_mm": 415,
        "couch_width_mm": 563,
        "couch_length_mm": 1934,
        "couch_thickness_mm": 75,
        "couch_turn_deg": 95,
        "margin_mm": 30,
        "couch_move_s": 30,
        "couch_speed_deg_s": 3,
    },
)


def _intent_1(fields: Fields) -> Fields:
    if isinstance(protocol := fields.get("protocol"), dict):
        fields = {**fields, "protocol": _protocol_1(protocol)}
    return {"aim": None, "derived": [], **fields}


def _settings_1(fields: Fields) -> Fields:
    if isinstance(constraints := fields.get("constraints"), dict):
        fields = {**fields, "constraints": {"fixed_couch_deg": [], **constraints}}
    return _settings_added_1(fields)


def _event_1(fields: Fields) -> Fields:
    if isinstance(detail := fields.get("detail"), dict) and detail.get("kind") == "advance":
        return {**fields, "detail": {"best_couch_deg": [], **detail}}
    return fields


STEPS: dict[str, tuple[Step, ...]] = {
    "bao-protocol": (_protocol_1,),
    "bao-intent": (_intent_1,),
    "bao-settings": (_settings_1,),
    "bao-machine": (_machine_1,),
    "bao-plan": (_plan_1,),
    "bao-event": (_event_1,),
    "bao-sensitivity": (),
    "bao-two-beam-surface": (),
    "bao-agreement": (),
    "bao-fit-report": (),
    "bao-setup-error": (),
}


def current_version(name: str) -> int:
    return len(STEPS[name]) + 1


def upgraded(name: str, version: int, fields: Fields) -> Fields:
    for step in STEPS[name][version - 1 :]:
        fields = step(fields)
    return fields
