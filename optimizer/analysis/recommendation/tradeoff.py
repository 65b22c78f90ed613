"""What one plan gains and costs against another, in Gy, whatever objective they were made on."""

from collections.abc import Container
from dataclasses import dataclass

from optimizer.analysis.recommendation.findings import (
    Increase,
    OrganChange,
    organ_cost,
    organ_gain,
    tissue_cost,
)
from optimizer.analysis.recommendation.organs import organ_changes
from optimizer.model.plan import Plan
from optimizer.model.protocol import Role

_COVERAGE = "D95%[Gy]"


@dataclass(frozen=True)
class TargetChange:
    structure: str
    metric: str
    baseline_gy: float
    plan_gy: float


@dataclass(frozen=True)
class Tradeoff:
    organs: tuple[OrganChange, ...]
    targets: tuple[TargetChange, ...]
    """Empty on an aim, which holds the coverage and says so where it could not."""
    largest_increase: Increase | None
    is_trusted: bool = True

    @property
    def gain(self) -> str:
        if not self.is_trusted:
            return "No organ counts as spared by a plan that is not to be trusted."
        return organ_gain(self.organs)

    @property
    def coverage(self) -> str | None:
        """A penalty may buy an organ's gain with coverage, or spend all of its own on it."""
        stated = ", ".join(
            f"{each.structure} from {each.baseline_gy:.1f} to {each.plan_gy:.1f} Gy"
            for each in self.targets
        )
        return f"Coverage (D95): {stated}." if stated else None

    @property
    def organ_cost(self) -> str:
        return organ_cost(self.organs)

    @property
    def tissue_cost(self) -> str | None:
        return tissue_cost(self.largest_increase)

    @property
    def gains(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.gain, self.coverage)))

    @property
    def costs(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.organ_cost, self.tissue_cost)))

    @property
    def text(self) -> str:
        return " ".join((*self.gains, *self.costs))


def tradeoff(
    baseline: Plan, plan: Plan, outside: Container[str], increase: Increase | None = None
) -> Tradeoff:
    """For two plans that were assessed alike. The increase needs their doses."""
    new = {dose.structure: dose for dose in plan.assessment.structures}
    targets = (
        TargetChange(
            old.structure, _COVERAGE, old.metrics[_COVERAGE], new[old.structure].metrics[_COVERAGE]
        )
        for old in baseline.assessment.structures
        if old.role is Role.TARGET and not baseline.sparing
    )
    return Tradeoff(
        organ_changes(baseline, plan, outside), tuple(targets), increase, not plan.objections
    )
