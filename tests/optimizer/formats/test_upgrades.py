"""The records in the releases' saved installations open, through a step for each version."""

import json
import zipfile
from functools import cache

import pytest

from optimizer.formats import records, upgrades
from tests.saved.values import saved_releases

KINDS = {name: kind for kind, name in records._FORMATS.items()}
RELEASED = "protocol intent settings machine plan event sensitivity two-beam-surface"
every_format = pytest.mark.parametrize("name", [f"bao-{name}" for name in RELEASED.split()])
# The saved installation of 0.1.0 has none of these.
SURFACE = {
    "format": "bao-two-beam-surface",
    "version": 1,
    "gantry_deg": [0.0, 180.0],
    "fmo_values": [[9.0, 4.0], [4.0, None]],
    "strategy": "exchange",
    "path": [{"gantry_deg": [0.0, 180.0], "fmo_value": 4.0}],
}


@cache
def saved_records():
    found = [SURFACE]
    for backup in saved_releases():
        with zipfile.ZipFile(backup) as archive:
            tables = (archive.read(n) for n in archive.namelist() if n.startswith("tables/"))
            cells = b"\n".join(tables).decode().replace("\n", "\t").split("\t")
        found += (json.loads(c.replace("\\\\", "\\")) for c in cells if '"format": "bao-' in c)
    return found


def saved(name):
    found = [record for record in saved_records() if record.get("format") == name]
    assert found
    return found


def holds(new, old):
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_every_format_has_its_steps():
    assert set(KINDS) == set(upgrades.STEPS)


@every_format
def test_a_saved_record_opens_with_every_value_that_it_had(name):
    for record in saved(name):
        opened = records.to_record(records.from_record(KINDS[name], record))
        assert opened["version"] == len(upgrades.STEPS[name]) + 1
        assert holds(opened, record | {"version": opened["version"]})


@every_format
def test_the_steps_spell_out_each_field_that_came_later(name):
    """A field that is left to its default would change its meaning with that default."""
    for record in saved(name):
        opened = records.to_record(records.from_record(KINDS[name], record))
        assert set(opened) == set(upgrades.upgraded(name, record["version"], record))


def test_a_record_takes_the_steps_from_its_own_version_on(monkeypatch):
    steps = tuple(lambda fields, n=n: {"taken": [*fields["taken"], n]} for n in (1, 2, 3))
    monkeypatch.setitem(upgrades.STEPS, "bao-plan", steps)
    taken = [upgrades.upgraded("bao-plan", n, {"taken": []})["taken"] for n in (1, 2, 3, 4)]
    assert taken == [[1, 2, 3], [2, 3], [3], []]
