"""The manual lists every stored format, with the version that the code writes."""

import re
from pathlib import Path

from optimizer.formats import upgrades

ROOT = Path(__file__).parents[2]
# A format that is no record has its version beside its name.
NAMED = re.compile(r'"(bao-[a-z-]+)",\s+(?:"version": )?(\d+)')


def test_the_manual_lists_each_stored_format_with_its_version():
    written = {name: upgrades.current_version(name) for name in upgrades.STEPS}
    for package in ("optimizer", "planning", "bao_site"):
        for file in (ROOT / package).rglob("*.py"):
            written |= {name: int(n) for name, n in NAMED.findall(file.read_text("utf-8"))}
    page = (ROOT / "docs/backup.md").read_text("utf-8")
    rows = re.findall(r"^\| `(bao-[a-z-]+)` \| (\d+) \|", page, re.MULTILINE)
    assert {name: int(version) for name, version in rows} == written
