"""Complication probabilities by Lyman, Kutcher and Burman, where a published fit applies."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from optimizer.analysis.recommendation.findings import MEAN, Complication
from optimizer.analysis.recommendation.organs import LUNGS_LESS_GTV, plain_name, reported_organs
from optimizer.model.assessment import StructureDose
from optimizer.model.plan import Plan
from optimizer.model.settings import assumed_fractions

_STANDARD_GY = 2.0
_USUAL_GY = (1.8, 2.4)
"""A fraction, to the top target. A fit of the physical dose holds only for such courses."""
_MOST_GY = 5.0
"""A fraction. No fit here saw such courses, and no conversion carries it that far."""


@dataclass(frozen=True)
class Model:
    endpoint: str
    source: str
    td50_gy: float
    m: float
    n: float
    alpha_beta_gy: float | None
    """None for a fit of the physical mean dose."""
    caveat: str = ""

    def probability_pct(self, dose: StructureDose, fractions: int) -> float:
        if self.alpha_beta_gy is None:
            uniform_gy = dose.metrics[MEAN]
        else:
            shares = -np.diff(dose.dvh.volume_pct) / 100
            bins_gy = (np.arange(shares.size) + 0.5) * dose.dvh.step_gy
            weights = (self.alpha_beta_gy + bins_gy / fractions) / (
                self.alpha_beta_gy + _STANDARD_GY
            )
            uniform_gy = float(shares @ (bins_gy * weights) ** (1 / self.n)) ** self.n
        return 100 * NormalDist(self.td50_gy, self.m * self.td50_gy).cdf(uniform_gy)


_PAROTID = Model(
    "the gland's flow under 25 % of what it was, at one year", "Dijkema 2010", 39.9, 0.40, 1, None
)
MODELS = {
    "left parotid": _PAROTID,
    "right parotid": _PAROTID,
    "rectum": Model(
        "late toxicity or bleeding of grade 2 or more",
        "Michalski 2010 (QUANTEC)",
        76.9,
        0.13,
        0.09,
        3.0,
        "It is for the whole rectum with its filling.",
    ),
    LUNGS_LESS_GTV: Model(
        "pneumonitis of grade 2 or more", "Seppenwoolde 2003", 30.8, 0.37, 0.99, 3.0
    ),
    "spinal cord": Model(
        "myelitis or necrosis",
        "Burman 1991",
        66.5,
        0.175,
        0.05,
        2.0,
        "The drawn part is taken for the whole cord, which overstates the risk.",
    ),
}
"""By an organ's plain name."""


def _has_all_parts(names: list[str]) -> bool:
    """Whether lungs less the GTV are just that: a recipe makes do with one lung, or no GTV."""
    plain = set(map(plain_name, names))
    if not (lungs := plain & {"left lung", "right lung", "lungs"}):
        return True  # They were drawn as such.
    has_gtv = any("gtv" in name.lower() and plain_name(name) != LUNGS_LESS_GTV for name in names)
    return has_gtv and ("lungs" in lungs or len(lungs) == 2)


def complications(baseline: Plan, plan: Plan, fractions: int | None) -> Iterator[Complication]:
    """Without a number of fractions, the top target is taken to get 2 Gy in each."""
    top_gy = max(dose.prescription_gy or 0 for dose in baseline.assessment.structures)
    count = fractions or assumed_fractions(top_gy)
    course = f"{count} fractions{'' if fractions else ' (assumed)'}"
    each_gy = round(top_gy / count, 2)
    doses = {dose.structure: dose for dose in plan.assessment.structures}
    for organ in reported_organs(baseline):
        old, new = organ.dose, doses.get(organ.dose.structure)
        model = MODELS.get(organ.name)
        if not (model and new) or old.uncovered_pct or new.uncovered_pct or each_gy > _MOST_GY:
            continue
        if organ.name == LUNGS_LESS_GTV and not _has_all_parts(list(doses)):
            continue
        if model.alpha_beta_gy is not None:
            basis = (
                f"From the dose in {course}, converted to 2 Gy a fraction "
                f"with α/β = {model.alpha_beta_gy:g} Gy."
            )
        elif _USUAL_GY[0] <= each_gy <= _USUAL_GY[1]:
            basis = f"From the mean dose in {course}, unconverted, as the model was fitted."
        else:
            continue
        yield Complication(
            structure=old.structure,
            name=organ.name,
            endpoint=model.endpoint,
            source=model.source,
            baseline_pct=model.probability_pct(old, count),
            recommended_pct=model.probability_pct(new, count),
            basis=f"{basis} {model.caveat}".strip(),
        )
