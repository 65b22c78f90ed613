"""Every figure of docs/physics.md: the dose against outside references, and against itself."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import sem

from benchmarks import rotation
from benchmarks.harness import DESIGN_PATIENTS, HELD_OUT_PATIENTS, load, parser, show
from benchmarks.rotation import Doubles
from optimizer.commissioning.residuals import Residuals, find_residuals
from optimizer.commissioning.tank import WaterTank
from optimizer.comparison import Observer, compare
from optimizer.dose.geometry import Beam
from optimizer.fmo.problem import build_problem
from optimizer.formats.arrays import dump_plan_dose, parse_plan_dose
from optimizer.formats.csv_table import read_columns
from optimizer.formats.machines import default_machine
from optimizer.formats.water_tank import load_water_tank
from optimizer.model.case import Case
from optimizer.model.plan import Plan, PlanDose
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.verification.field import FieldDose, field_dose

PARTS = ("water", "patient", "rotation", "stored")


def reference_tank(data: Path, ssd_mm: int) -> WaterTank:
    names = f"water_pdd_ssd{ssd_mm}", f"water_profiles_ssd{ssd_mm}", "water_output_factors"
    depth_doses, profiles, factors = (data / "dose-reference" / f"{name}.csv" for name in names)
    return load_water_tank(depth_doses, profiles, factors, ssd_mm, 1000.0)


def past_maximum_pct(residuals: Residuals) -> float:
    return max(
        np.abs(each.difference_pct[each.scan.at_mm >= each.scan.reference_mm]).max()
        for each in residuals.depth_doses
    )


def show_water(data: Path) -> None:
    rows = []
    for ssd_mm in (900, 1000):
        residuals = find_residuals(default_machine(), reference_tank(data, ssd_mm))
        figures = (
            past_maximum_pct(residuals),
            max(each.worst_mm for each in residuals.depth_doses),
            max(abs(each.worst_pct) for each in residuals.profiles),
            max(each.worst_mm for each in residuals.profiles),
            max(abs(each.difference_pct) for each in residuals.output_factors),
        )
        rows.append([ssd_mm, *(f"{figure:.1f}" for figure in figures), residuals.misses or "none"])
    header = ["SSD (mm)", "Depth dose (%)", "Build-up (mm)", "Profiles (%)", "Penumbra (mm)"]
    show("Water: the worst points", [*header, "Output factors (%)", "Out of tolerance"], rows)


def reference_field(data: Path, gantry_deg: int) -> tuple[FieldDose, Doubles]:
    """Our dose and the reference's, at the reference's points in pt_1."""
    case, intent = load(data, "pt_1")
    file = data / "dose-reference" / f"pt_1_gantry_{gantry_deg}.csv"
    titles = ["dx_mm", "dy_mm", "dz_mm", "relative_dose"]
    table = np.column_stack([read_columns(file.read_bytes(), file.name, titles)[t] for t in titles])
    beam = Beam(gantry_deg, build_problem(case, intent).isocentre_mm)
    return field_dose(case, default_machine(), beam, 100.0, table[:, :3]), table[:, 3]


def show_patient(data: Path) -> None:
    rows = []
    for gantry_deg in (0, 230):
        field, reference = reference_field(data, gantry_deg)
        off_pct = 100 * np.abs(field.relative_dose - reference)
        figures = 100 * np.mean(off_pct <= 3), np.median(off_pct), off_pct[field.in_body].max()
        counts = off_pct.size, np.count_nonzero(~field.in_body)
        rows.append([gantry_deg, *counts, *(f"{figure:.1f}" for figure in figures)])
    header = ["Gantry (°)", "Points", "Outside the body", "Within 3 % (%)", "Median (%)"]
    show("pt_1: differences in % of the isocentre's dose", [*header, "Worst in the body (%)"], rows)


def show_turned() -> None:
    unturned = rotation.turned_dose(0)
    rows = []
    for turn_deg in (90, 37):
        off_pct = 100 * np.abs(rotation.turned_dose(turn_deg) - unturned) / unturned.max()
        rows.append([turn_deg, f"{off_pct.mean():.3f}", f"{off_pct.max():.3f}"])
    header = ["Turn (°)", "Mean (%)", "Worst (%)"]
    show("Phantom and beam turned together: % of the highest dose", header, rows)


def show_ripple(plot: Path | None) -> None:
    usual, fine = rotation.round_planner(), rotation.round_planner(voxel_mm=1.0)
    # After 360 / n degrees, n equispaced beams have only changed places.
    curves_pct = {
        "1 beam": rotation.ripple_pct(usual, 1, range(360)),
        "5 beams": rotation.ripple_pct(usual, 5, range(72)),
        "4 beams": rotation.ripple_pct(usual, 4, range(90)),
        "4 beams, six shifts": rotation.ripple_pct(usual, 4, range(90), shifted=True),
        "4 beams, 1 mm voxels": rotation.ripple_pct(fine, 4, range(90)),
    }
    rows = [
        [
            title,
            f"{pct.std():.1f}",
            *(f"{pct[at]:+z.1f} at {at}°" for at in (pct.argmin(), pct.argmax())),
            *(f"{pct[turn % pct.size]:+z.1f}" for turn in (0, 45, 90)),
        ]
        for title, pct in curves_pct.items()
    ]
    header = ["Plan", "Standard deviation", "Lowest", "Highest", "0°", "45°", "90°"]
    show("A round phantom: the FMO value in % above its mean over the angles", header, rows)
    if plot:
        drawn = {title: np.resize(pct, 361) for title, pct in curves_pct.items()}
        plot.write_text(rotation.ripple_svg(drawn), encoding="utf-8")

    turns_deg, planners = range(0, 90, 5), [rotation.round_planner(seed=n) for n in range(40)]
    rows = []
    for title, count in ("1 beam", 1), ("4 beams", 4):
        pct = np.array([rotation.ripple_pct(planner, count, turns_deg) for planner in planners])
        means = [f"{mean:+z.1f}" for mean in pct.mean(axis=0)]
        rows.append([title, *means, f"{sem(pct).max():.1f}"])
    header = ["Plan", *(f"{turn}°" for turn in turns_deg), "Largest standard error"]
    show(f"The same, as a mean over {len(planners)} round phantoms", header, rows)


@dataclass(frozen=True)
class StoredDose:
    """A plan's dose as read back from its file, against what the optimizer saw and reported."""

    own_voxels_pct: float
    all_voxels_pct: float
    hottest_sampled_gy: float
    hottest_unsampled_gy: float
    """Both among the body's voxels that belong to no target or organ."""


class _Store(Observer):
    def __init__(self) -> None:
        self.files: list[bytes] = []

    def on_plan(self, _plan: Plan, plan_dose: PlanDose) -> None:
        self.files.append(dump_plan_dose(plan_dose))


def stored_doses(case: Case, intent: Intent, settings: Settings) -> list[StoredDose]:
    store = _Store()
    comparison = compare(case, intent, settings, observer=store, workers=1)
    sampled = build_problem(case, comparison.intent)
    whole = build_problem(case, comparison.intent, sampled=False)
    unsampled = np.setdiff1d(whole.voxels, sampled.voxels)
    body_owner = whole.owners[whole.voxels == unsampled[0]]
    checks = []
    for plan, file in zip(comparison.plans, store.files, strict=True):
        dose_gy = parse_plan_dose(file).dose_gy.ravel()
        checks.append(
            StoredDose(
                100 * (sampled.value(dose_gy) / plan.fmo_value - 1),
                100 * (whole.value(dose_gy) / plan.fmo_value - 1),
                float(dose_gy[sampled.voxels[sampled.owners == body_owner]].max()),
                float(dose_gy[unsampled].max()),
            )
        )
    return checks


def show_stored(data: Path, patients: list[str]) -> None:
    rows, settings = [], Settings()
    for name in patients:
        checks = stored_doses(*load(data, name), settings)
        rows += [
            [
                name,
                strategy,
                f"{check.own_voxels_pct:+z.4f}",
                f"{check.all_voxels_pct:+z.1f}",
                f"{check.hottest_sampled_gy:.1f}",
                f"{check.hottest_unsampled_gy:.1f}",
            ]
            for strategy, check in zip(settings.strategies, checks, strict=True)
        ]
    header = ["Patient", "Plan", "Optimizer's voxels (%)", "All voxels (%)"]
    header += ["Hottest sampled (Gy)", "Hottest unsampled (Gy)"]
    show("The objective from the stored dose, above the reported value", header, rows)


def main() -> None:
    options = parser(__doc__, [*DESIGN_PATIENTS, *HELD_OUT_PATIENTS])
    options.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument("--plot", type=Path, help="write the round phantom's plot as SVG")
    arguments = options.parse_args()
    if "water" in arguments.only:
        show_water(arguments.data)
    if "patient" in arguments.only:
        show_patient(arguments.data)
    if "rotation" in arguments.only:
        show_turned()
        show_ripple(arguments.plot)
    if "stored" in arguments.only:
        show_stored(arguments.data, arguments.patients)


if __name__ == "__main__":
    main()
