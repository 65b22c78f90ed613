from dataclasses import replace

import pytest

from optimizer.formats.protocols import load_protocol, shipped_protocols
from optimizer.matching.protocol_notes import cautions, changes
from optimizer.model.protocol import Goal

LUNG = load_protocol("lung")


def test_no_shipped_protocol_looks_like_a_slip():
    assert [note for protocol in shipped_protocols() for note in cautions(protocol)] == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"title": "Lung, 59,4 Gy"}, "says 59.4 Gy, but the prescription is 60 Gy"),
        ({"fractions": 33}, "says 30 fractions, but the protocol has 33"),
        ({"goals": (Goal("PTV", "D95%[%]", ">=", 95, 2),)}, "tolerated down to 2"),
        ({"goals": ()}, "PTV has no goal"),
    ],
)
def test_a_likely_slip_is_named(change, words):
    (note,) = cautions(replace(LUNG, **change))
    assert words in note


def test_the_least_difference_is_a_change_and_order_is_none():
    cord, *others = LUNG.goals
    assert changes(LUNG, replace(LUNG, goals=(*others, cord))) == []
    (line,) = changes(LUNG, replace(LUNG, goals=(replace(cord, limit=45.0000001), *others)))
    assert line.endswith("of SpinalCord: ≤ 45 (tolerated: 50) → ≤ 45.0000001 (tolerated: 50)")
    assert len(changes(LUNG, replace(LUNG, goals=(cord, cord, *others)))) == 1


def test_priority_exponent_recipe_and_coverage_are_changes():
    lungs = LUNG.region("Lungs-GTV")
    other = replace(
        lungs, priority=None, geud_a=2.5, derived=replace(lungs.derived, minus=("ITV",))
    )
    regions = tuple(other if region is lungs else region for region in LUNG.regions)
    assert changes(LUNG, replace(LUNG, regions=regions, coverage_pct=100.0)) == [
        "Changed the coverage: 98 % → 100 %",
        "Added the gEUD exponent of Lungs-GTV: 2.5",
        "Changed the recipe of Lungs-GTV: Lungs, less GTV → Lungs, less ITV",
        "Removed the priority of Lungs-GTV: high",
    ]
