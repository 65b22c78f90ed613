"""Which calculation made a dose. Doses of two models differ most in and behind lung and air."""

from enum import StrEnum


class DoseModel(StrEnum):
    DEPTH_SCALED = "depth-scaled"
    """That of release 0.1.0."""
    LATERAL_TRANSPORT = "lateral-transport"

    @property
    def description(self) -> str:
        return _DESCRIPTIONS[self]


DOSE_MODEL = DoseModel.LATERAL_TRANSPORT
"""The one that the engine computes. A change that moves doses in a patient needs a new name."""

_DESCRIPTIONS = {
    DoseModel.DEPTH_SCALED: "pencil beam that only scales depth",
    DoseModel.LATERAL_TRANSPORT: "pencil beam that also follows electrons and scatter sideways",
}
