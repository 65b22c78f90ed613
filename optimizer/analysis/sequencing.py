"""What leaves cost a plan."""

from optimizer.model.assessment import Assessment
from optimizer.model.delivery import SequencingCost
from optimizer.model.protocol import Role

_METRICS = {Role.TARGET: "D95%[Gy]", Role.SERIAL: "Max[Gy]", Role.PARALLEL: "Mean[Gy]"}


def sequencing_costs(ideal: Assessment, leaves: Assessment) -> tuple[SequencingCost, ...]:
    """For each target and organ of the protocol, the metric that matters most for it."""
    return tuple(
        SequencingCost(own.structure, metric, other.metrics[metric], own.metrics[metric])
        for own, other in zip(leaves.structures, ideal.structures, strict=True)
        if own.role and (metric := _METRICS.get(own.role))
    )
