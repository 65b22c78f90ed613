"""How long `bao recommend` takes to its verdict, beside `bao plan --beams 7` in the same run."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks import harness

_BAO = [sys.executable, "-c", "import sys; from bao_site.cli.main import main; sys.exit(main())"]
_COMMANDS = (
    "plan --beams 7",
    "recommend --no-more-beams --delivery ideal",
    "recommend --no-more-beams --delivery sliding-window",
)


def seconds(command: str, patient: Path) -> float:
    began = time.perf_counter()
    subprocess.run([*_BAO, *command.split(), patient], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    given = harness.parser(__doc__, harness.THREE_PATIENTS).parse_args()
    harness.show_machine()
    subprocess.run([sys.executable, "-m", "optimizer.fmo.warm_up"], check=True)
    for name in given.patients:
        times_s = [seconds(each, harness.patient_file(given.data, name)) for each in _COMMANDS]
        rows = zip(_COMMANDS, times_s, strict=True)
        cells = ([command, f"{s:.1f}", f"{s / times_s[0]:.2f}"] for command, s in rows)
        harness.show(name, ["Command", "Seconds", "Ratio"], cells)


if __name__ == "__main__":
    main()
