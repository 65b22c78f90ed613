"""The sequencers' one interface, and their register."""

from collections.abc import Callable

from optimizer.delivery import sliding_window, step_and_shoot
from optimizer.delivery.wanted import Wanted, wanted_map
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import Field, SegmentLimits, Technique
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence

Sequencer = Callable[[Wanted, Collimator, Calibration, SegmentLimits], tuple[Field, ...]]

SEQUENCERS: dict[Technique, Sequencer] = {
    Technique.SLIDING_WINDOW: sliding_window.sequence,
    Technique.STEP_AND_SHOOT: step_and_shoot.sequence,
}


def sequence(
    technique: Technique,
    fluence: Fluence,
    machine: Machine,
    fractions: int,
    limits: SegmentLimits | None = None,
) -> tuple[Field, ...]:
    """One beam's fields: none, if it has no fluence or too little for one segment."""
    wanted = wanted_map(fluence, machine, fractions)
    sequencer = SEQUENCERS[technique]
    return sequencer(wanted, machine.collimator, machine.calibration, limits or SegmentLimits())
