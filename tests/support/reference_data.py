"""Where the tests and the benchmarks find the public data of docs/reference-data.md."""

import os
from pathlib import Path


def data_folder() -> Path:
    beside = Path(__file__).resolve().parents[3] / "shared" / "data"
    return Path(os.environ.get("BAO_REFERENCE_DATA") or beside).expanduser().resolve()
