"""DVH values against the analytic ones of Nelms et al. 2015, wherever the points fall."""

import argparse
import csv
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import show
from optimizer.analysis.sampling import sample_contours
from optimizer.formats.dicom import read_dose, read_structure_set
from optimizer.formats.sources import open_source
from tests.support.reference_data import data_folder

METRICS = {
    "dmean_gy": "Mean[Gy]",
    "d99_gy": "D99%[Gy]",
    "d95_gy": "D95%[Gy]",
    "d5_gy": "D5%[Gy]",
    "d1_gy": "D1%[Gy]",
    "d0.03cc_gy": "D0.03cc[Gy]",
}
OFFSETS = (0.5, 0.03, 0.21, 0.37, 0.68, 0.94)
"""The first is the one in use."""
TOLERANCE_PCT = 3


def errors_pct(data: Path, offsets: Sequence[float]) -> NDArray[np.float64]:
    """By offset, by pair of structure and dose, and by volume and then each metric."""
    folder = data / "dvh-reference"
    rows = list(csv.DictReader((folder / "analytic.csv").read_text().splitlines()))
    found = np.empty((len(offsets), len(rows), 1 + len(METRICS)))
    with open_source(folder / "nelms2015.zip") as members:
        files = {member.path.name: member for member in members}
        structure_set, stored = cache(read_structure_set), cache(read_dose)
        for place, row in enumerate(rows):
            (contours,) = structure_set(files[row["structure_file"]]).contours.values()
            dose = stored(files[row["dose_file"]]).dose
            for values, offset in zip(found[:, place], offsets, strict=True):
                samples = sample_contours(contours, dose, offset)
                values[:] = samples.volume_cc, *map(samples.value, METRICS.values())
    true = np.array([[float(row[title]) for title in ("volume_cc", *METRICS)] for row in rows])
    return np.abs(100 * (found / true - 1))


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data", type=Path, default=data_folder())
    errors = errors_pct(arguments.parse_args().data, OFFSETS)
    show(
        f"Of {errors[0].size} values, those off by more than {TOLERANCE_PCT} %",
        ["Offset", "All", "Volume", *METRICS.values(), "Median error", "Largest"],
        (
            [
                offset,
                (each > TOLERANCE_PCT).sum(),
                *(each > TOLERANCE_PCT).sum(axis=0),
                f"{np.median(each):.2f} %",
                f"{each.max():.1f} %",
            ]
            for offset, each in zip(OFFSETS, errors, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
