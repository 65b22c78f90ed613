"""Plans on an aim, written down by hand."""

from dataclasses import replace
from statistics import fmean

from optimizer.model.aim import OrganDose, Sparing
from optimizer.model.assessment import Assessment, Dvh, GoalResult, StructureDose
from optimizer.model.protocol import Role
from tests.support.values import make_plan

STEADY = (-0.1, 0.1) * 3


def even_dose(structure, gy, region=None, role=None, prescription_gy=None):
    """The same dose everywhere, in the middle of its histogram's bin."""
    dvh = Dvh(2 * gy, (100.0, 0.0))
    metrics = {"Mean[Gy]": gy, "Max[Gy]": gy}
    return StructureDose(structure, region, role, prescription_gy, 10.0, metrics, dvh)


def aimed_plan(
    strategy="equispaced",
    beams=7,
    *,
    left_gy=24.0,
    right_gy=26.0,
    cord_gy=40.0,
    left_shifts_gy=None,
    held=(True,) * 6,
    coverage=None,
    unheld=(),
    is_met=True,
    others=(),
    top_gy=70.0,
    **fields,
):
    """Two parotids of equal priority, and a cord. Only the left parotid moves with the shifts."""
    if left_shifts_gy is None:
        left_shifts_gy = [left_gy + (0 if strategy == "equispaced" else gy) for gy in STEADY]
    count = len(left_shifts_gy)
    doses = (
        even_dose("High", top_gy, "PTV70", Role.TARGET, top_gy),
        even_dose("Cord", cord_gy, "SpinalCord", Role.SERIAL),
        even_dose("Lt Par", left_gy, "Parotid_L", Role.PARALLEL),
        even_dose("Rt Par", right_gy, "Parotid_R", Role.PARALLEL),
        *others,
        even_dose("Body", 12.0, "Body", Role.BODY),
    )
    goal = GoalResult("Rt Par", "Parotid_R", "Mean[Gy]", "<=", 26.0, right_gy, "Gy", is_met)
    sparing = Sparing(
        organs=(
            OrganDose("Cord", "SpinalCord", "Max[Gy]", cord_gy, (cord_gy,) * count),
            OrganDose("Lt Par", "Parotid_L", "Mean[Gy]", left_gy, tuple(left_shifts_gy)),
            OrganDose("Rt Par", "Parotid_R", "Mean[Gy]", right_gy, (right_gy,) * count),
        ),
        coverage={"High": {"D95%[Gy]": 68.6, "D99%[Gy]": 66.6, "D2%[Gy]": 73.0} | (coverage or {})},
        unheld=unheld,
        shifts_gy=tuple(fmean([gy, right_gy]) for gy in left_shifts_gy),
        shifts_held=held[:count],
        far_hot_cc=2.0,
    )
    plan = make_plan(strategy, beams, assessment=Assessment(doses, (goal,)), sparing=sparing)
    return replace(plan, fmo_value=fmean([left_gy, right_gy]), **fields)
