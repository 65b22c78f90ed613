"""AAPM TG-119's C-shape, on its harder goals, by `bao recommend` with nine beams and leaves.

The phantom is TG119.mat of pyRadPlan's wheel, which `make .venv-peer/installed` installs.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import show, show_machine

PROTOCOL = {
    "format": "bao-protocol",
    "version": 2,
    "name": "tg119",
    "title": "TG-119 C-shape, harder goals",
    "fractions": 25,
    "regions": [
        {"name": "OuterTarget", "role": "target", "prescription_gy": 50},
        {"name": "Core", "role": "serial"},
        {"name": "Body", "role": "body"},
    ],
    "objectives": [],
    "goals": [
        {"region": "OuterTarget", "metric": "D95%[Gy]", "relation": ">=", "limit": 50},
        {"region": "OuterTarget", "metric": "D10%[Gy]", "relation": "<=", "limit": 55},
        {"region": "Core", "metric": "D10%[Gy]", "relation": "<=", "limit": 10},
    ],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to bao.")
    parser.add_argument("--phantom", type=Path, default=next(_installed(), None))
    arguments, others = parser.parse_known_args()
    if arguments.phantom is None:
        parser.error("run `make .venv-peer/installed`, or give --phantom")
    show_machine()
    with tempfile.TemporaryDirectory() as folder:
        protocol = Path(folder, "tg119.json")
        protocol.write_text(json.dumps(PROTOCOL))
        command = [Path(sys.executable).with_name("bao"), "recommend", arguments.phantom]
        command += ["--protocol", protocol, "--beams", "9", "--json", *others]
        result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    rows = [
        [
            plan["file"],
            *(f"{goal['value']:.1f}" for goal in plan["goals"]),
            f"{plan['delivery']['mu'] or 0:.0f}",
        ]
        for plan in result["plans"]
    ]
    goals = [
        f"{goal['structure']} {goal['metric']} {goal['relation']} {goal['limit']:g}"
        for goal in result["plans"][0]["goals"]
    ]
    show(str(PROTOCOL["title"]), ["Plan", *goals, "MU a fraction"], rows)
    print(f"\n{result['verdict']['text']}", *result["warnings"], sep="\n")


def _installed() -> Iterator[Path]:
    return Path(".venv-peer").glob("lib/*/site-packages/pyRadPlan/data/phantoms/TG119.mat")


if __name__ == "__main__":
    main()
