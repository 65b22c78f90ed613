import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from optimizer.errors import FieldError, InputError
from optimizer.formats.protocols import (
    dump_protocol,
    load_protocol,
    parse_protocol,
    shipped_protocols,
)
from optimizer.formats.records import to_record
from optimizer.model.protocol import Goal, Objective, Region, Role
from optimizer.model.recipe import Recipe


def goals_of(name):
    protocol = load_protocol(name)
    usual = (goal for goal in protocol.goals if not protocol.region(goal.region).is_optional)
    return {(g.region, g.metric, g.relation, g.limit) for g in usual}


def test_the_nasopharynx_protocol_is_the_papers_table_1():
    assert [t.prescription_gy for t in load_protocol("Nasopharynx").targets] == [70, 59.4]
    assert goals_of("nasopharynx") == {
        ("PTV70", "D95%[Gy]", ">=", 66.5),
        ("PTV59.4", "D95%[Gy]", ">=", 56.43),
        ("Brainstem", "Max[Gy]", "<=", 54),
        ("SpinalCord", "Max[Gy]", "<=", 45),
        ("Cavity_Oral", "Mean[Gy]", "<=", 30),
        ("Parotid_L", "Mean[Gy]", "<=", 26),
        ("Parotid_R", "Mean[Gy]", "<=", 26),
    }


def test_the_openkbp_protocol_has_its_authors_criteria():
    coverage = {"PTV70": 66.5, "PTV63": 59.85, "PTV56": 53.2}
    hottest = {"Brainstem": 50, "SpinalCord": 45, "Bone_Mandible": 73.5}
    means = {"Parotid_L": 26, "Parotid_R": 26, "Larynx": 45, "Esophagus": 45}
    assert goals_of("openkbp") >= {
        *((name, "D99%[Gy]", ">=", gy) for name, gy in coverage.items()),
        *((name, "D0.1cc[Gy]", "<=", gy) for name, gy in hottest.items()),
        *((name, "Mean[Gy]", "<=", gy) for name, gy in means.items()),
    }


def test_a_users_file_is_read_in_any_unicode_encoding(tmp_path):
    protocol = load_protocol("openkbp")
    (tmp_path / "ours.json").write_text(json.dumps(to_record(protocol)), encoding="utf-16")
    assert load_protocol(tmp_path / "ours.json") == protocol
    with pytest.raises(InputError, match="the shipped protocols are generic, lung, nasopharynx"):
        load_protocol("liver")
    with pytest.raises(InputError, match="cannot be read: is a directory"):
        load_protocol(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"title"', "title", "not valid JSON: expecting property name"),
        ('"title"', '"name": "again", "title"', "gives the field 'name' twice"),
        ('"format": "bao-protocol",', "", 'not marked with "format"'),
        ('"goals"', '"gaols"', "The field 'gaols' is not known"),
        ('"aliases"', '"alias"', "'alias' of entry 1 of 'regions' is not known"),
        (', "limit": 45.0', "", "'limit' of entry 1 of 'goals' is missing"),
        ('"serial"', '"organ"', "'role' of entry 3 of 'regions' should be 'target', 'serial'"),
        ('"<="', '"<"', "should be '<=' or '>='"),
        ('"limit": 45.0', '"limit": NaN', "should be a finite number"),
        ('"limit": 45.0', '"limit": 4500', "Max[Gy] of SpinalCord must be from 0 to 200 Gy"),
        ("Max[Gy]", "Dmax", "'Dmax' is not a metric"),
        ('"prescription_gy": 70.0', '"prescription_gy": 7000', "at most 200 Gy, not 7000"),
        ('"prescription_gy": 70.0', '"prescription_gy": null', "PTV70 needs a prescription"),
        ('"role": "target"', '"role": "serial"', "PTV70 is no target"),
        ('"role": "serial"', '"role": "body"', "Only one region"),
        ('"name": "Brainstem"', '"name": "SpinalCord"', "Two regions are named SpinalCord"),
        ('"region": "Brainstem"', '"region": "SpinalCord"', "SpinalCord has two objectives"),
        ('"region": "Brainstem"', '"region": "Pons"', "Pons, which is not among the regions"),
        ('"over_weight": 30.0', '"over_weight": -1', "weights of SpinalCord"),
        ('"threshold_gy": 40.0', '"threshold_gy": -1', "threshold of SpinalCord"),
        ('"under_weight": 30.0', '"under_weight": 0', "PTV70 needs an objective"),
    ],
)
def test_a_fault_in_a_users_file_is_named(old, new, message):
    text = json.dumps(to_record(load_protocol("nasopharynx")))
    assert old in text
    with pytest.raises(InputError, match=f"^ours.json.*{re.escape(message)}"):
        parse_protocol(text.replace(old, new, 1).encode(), "ours.json")


def test_the_example_in_the_manual_is_a_protocol():
    manual = (Path(__file__).parents[3] / "docs" / "protocols.md").read_text(encoding="utf-8")
    example = re.search(r"```json(.*?)```", manual, re.DOTALL)[1]
    assert parse_protocol(example.encode(), "example").targets[0].prescription_gy == 66


@pytest.mark.parametrize("protocol", shipped_protocols(), ids=lambda protocol: protocol.name)
def test_a_written_protocol_reads_back(protocol):
    edited = replace(protocol, title='Pulmão "2"')
    assert parse_protocol(dump_protocol(edited), "ours.json") == edited


def test_the_starters_are_marked_as_examples():
    courses = {
        p.name: (p.prescription_gy("PTV"), p.fractions) for p in shipped_protocols() if p.is_example
    }
    assert courses == {"generic": (60, 30), "lung": (60, 30), "prostate": (78, 39)}


def test_a_variation_tolerates_a_miss_without_meeting_the_goal():
    ceiling, floor = Goal("A", "Max[Gy]", "<=", 45, 50), Goal("A", "Min[Gy]", ">=", 57, 54)
    assert [ceiling.tolerates(gy) for gy in (45, 46, 50, 51)] == [False, True, True, False]
    assert [floor.tolerates(gy) for gy in (57, 56, 54, 53)] == [False, True, True, False]
    assert not ceiling.is_met_by(46)


LUNG = load_protocol("lung")
RING = Region("Ring", Role.PARALLEL, derived=Recipe(("PTV",), 10, ("Lungs-GTV",)))


@pytest.mark.parametrize(
    ("value", "changes", "path"),
    [
        (LUNG.regions[0], {"prescription_gy": None}, ("prescription_gy",)),
        (LUNG.objectives[0], {"over_weight": -1}, ("over_weight",)),
        (LUNG.goals[0], {"metric": "Dmax"}, ("metric",)),
        (LUNG.goals[0], {"limit": 4500}, ("limit",)),
        (LUNG.goals[0], {"variation": 45}, ("variation",)),
        (LUNG.goals[0], {"variation": float("nan")}, ("variation",)),
        (LUNG, {"fractions": 0}, ("fractions",)),
        (LUNG, {"regions": LUNG.regions[:2] * 2}, ("regions", 2, "name")),
        (LUNG, {"goals": (LUNG.goals[0], Goal("A", "Max[Gy]", "<=", 1))}, ("goals", 1, "region")),
        (LUNG, {"objectives": (Objective("PTV", 60, 0, 1, 1),)}, ("objectives", 0, "under_weight")),
        (LUNG.regions[-1], {"derived": Recipe(("A",))}, ("derived",)),
        (Recipe(("A",)), {"margin_mm": 51}, ("margin_mm",)),
        (Recipe(("A",)), {"union": ()}, ("union",)),
        (LUNG, {"regions": (RING, *LUNG.regions)}, ("regions", 0, "derived")),
    ],
)
def test_a_fault_leads_to_its_field(value, changes, path):
    with pytest.raises(FieldError) as caught:
        replace(value, **changes)
    assert caught.value.path == path


def test_names_that_look_alike_are_alike():
    text = dump_protocol(lung := load_protocol("lung")).decode().replace(" Gy", "\u00a0Gy")
    text = text.replace('"Heart"', '"Cora\u00e7\u00e3o"', 1).replace(
        '"Heart"', '"Corac\u0327a\u0303o"'
    )
    protocol = parse_protocol(text.encode(), "lung.json")
    assert (protocol.title, protocol.region("Coração").role) == (lung.title, "parallel")
