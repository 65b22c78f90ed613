"""The engine against ompmc, beside the model of release 0.1.0, which only scales the depth.

The first run simulates for about an hour. None of these geometries took part in the fit.
"""

from pathlib import Path

import numpy as np

from benchmarks.harness import parser, show
from benchmarks.lung import patient
from benchmarks.lung.monte_carlo import Doubles, mean_and_error
from benchmarks.lung.neck import neck
from benchmarks.lung.phantoms import (
    DEPTH_BORDERS_MM,
    DEPTHS_MM,
    WATER,
    Block,
    Slabs,
    both_ways,
    middles,
)
from optimizer.dose.transport import Transport

MODELS = (Transport(), None)
HEADERS = ["Now", "Release 0.1.0", "Noise"]
FIELDS_MM = (20.0, 30.0, 50.0, 75.0, 100.0)
LUNG = Slabs(0.26, ((50, 150),), 800_000)
BONE = Slabs(1.7, ((50, 90),), 400_000)


def in_tumour(x: Doubles, y: Doubles, z: Doubles) -> Doubles:
    """A ball of 30 mm in the middle of the lung slab, made of cubes of 5 mm."""
    x, y, z = (np.floor(mm / 5) * 5 + 2.5 for mm in (x, y - 100, z))
    return np.asarray(x**2 + y**2 + z**2 < 15**2)


_ACROSS_MM = both_ways([0, 5, 10, 15, 150])
TUMOUR = Block(
    lambda x, y, z: np.where(in_tumour(x, y, z), 1.0, LUNG.at(x, y, z)),
    (_ACROSS_MM, np.array([0, 50, *range(85, 116, 5), 150, 250], dtype=float), _ACROSS_MM),
    40.0,
    800_000,
)
EDGE = Block(
    lambda x, y, z: np.where(x > 0, LUNG.at(x, y, z), 1.0),
    (
        both_ways([0, 5, 10, 20, 25, 40, 50, 150]),
        DEPTH_BORDERS_MM[[0, 5, 6, 9, 12, 14, 15, 16, 20, 25]],
        both_ways([20, 150]),
    ),
    60.0,
    2_000_000,
)
"""The lung slab on one side of the beam's axis alone."""


def worst(errors: Doubles) -> str:
    return f"{100 * errors.flat[np.abs(errors).argmax()]:+.1f} %"


def noise(errors: Doubles) -> str:
    return f"{100 * np.sqrt(np.mean(np.square(errors))):.1f} %"


def slab_rows(slabs: Slabs, ratios: dict[float, tuple[Doubles, Doubles]]) -> list[list[str]]:
    [(top_mm, bottom_mm)] = slabs.layers_mm
    parts = {
        "inside": (top_mm + 10 < DEPTHS_MM) & (bottom_mm - 10 > DEPTHS_MM),
        "behind": bottom_mm + 10 < DEPTHS_MM,
        "within 10 mm of a face": np.minimum(*np.abs(DEPTHS_MM - [[top_mm], [bottom_mm]])) < 10,
    }
    rows = []
    for field_mm, (ratio, error) in ratios.items():
        in_water = WATER.computed(None, [field_mm])[0]
        errors = [slabs.computed(model, [field_mm])[0] / in_water / ratio - 1 for model in MODELS]
        for name, part in parts.items():
            cells = [worst(each[part]) for each in errors]
            rows.append([f"{field_mm:g} mm", name, *cells, noise(error[part])])
    return rows


def slabs(data: Path) -> None:
    headers = ["Field", "Where", *HEADERS]
    for name, each in (("Lung", LUNG), ("Bone", BONE)):
        ratios = {field_mm: each.ratio(field_mm) for field_mm in FIELDS_MM}
        show(
            f"{name} slab over water, on the axis: the worst layer",
            headers,
            slab_rows(each, ratios),
        )
    table = np.loadtxt(data / "lung-slab" / "monte_carlo.csv", delimiter=",", skiprows=1)
    fields = {mm: table[table[:, 0] == mm] for mm in np.unique(table[:, 0]).tolist()}
    ratios = {mm: (rows[:, 2], rows[:, 3] / rows[:, 2]) for mm, rows in fields.items()}
    show("The lung slab of the reference data", headers, slab_rows(LUNG, ratios))


def tumour() -> None:
    x, y, z = map(middles, TUMOUR.borders_mm)
    scored = np.asarray(in_tumour(x, y[:, None], z[:, None, None]), dtype=np.bool_)
    mean, error = mean_and_error(TUMOUR.doses()[:, scored].mean(axis=1))
    cells = [worst(np.array(TUMOUR.computed(model, scored).mean() / mean - 1)) for model in MODELS]
    show(
        "The mean of a 30 mm tumour in lung, 40 mm field", HEADERS, [[*cells, noise(error / mean)]]
    )


def edge() -> None:
    x, y, _ = map(middles, EDGE.borders_mm)
    mean, error = mean_and_error(EDGE.doses())
    highest = np.broadcast_to(mean[1].max(axis=1, keepdims=True), mean.shape)
    beside = {
        "in the field, lung": (x > 0) & (x < 25),
        "in the field, water": (x < 0) & (x > -25),
        "outside the field, lung": (x > 40) & (x < 50),
    }
    rows = []
    for name, columns in beside.items():
        scored = np.zeros(mean.shape, dtype=np.bool_)
        scored[1] = ((y > 60) & (y < 140))[:, None] & columns
        errors = [(EDGE.computed(m, scored) - mean[scored]) / highest[scored] for m in MODELS]
        rows.append([name, *map(worst, errors), noise(error[scored] / highest[scored])])
    show("A 60 mm field along a lung's edge, of the depth's highest dose", ["", *HEADERS], rows)


def lung_patient(data: Path, batches: int) -> None:
    case, beams = patient.lung_patient(data)
    dose, error = mean_and_error(patient.simulated(case, beams, batches))
    found = [patient.agreement(case, beams, dose, model) for model in MODELS]
    maximum = dose[patient.compared(case)].max()
    counted = patient.compared(case) & (dose > 0.1 * maximum)
    show(
        f"Three fields on the lung patient, {found[0].points:,} voxels",
        ["", *HEADERS],
        [
            ["Gamma 3 % / 3 mm", *(f"{each.pass_pct:.1f} %" for each in found), ""],
            [
                "Mean difference, of the maximum",
                *(f"{each.mean_difference_pct:+.1f} %" for each in found),
                noise(error[counted] / maximum),
            ],
        ],
    )


def main() -> None:
    options = parser(__doc__, [])
    options.add_argument("--batches", type=int, default=20, help="of the patient's simulation")
    arguments = options.parse_args()
    slabs(arguments.data)
    tumour()
    edge()
    neck(arguments.data)
    lung_patient(arguments.data, arguments.batches)


if __name__ == "__main__":
    main()
