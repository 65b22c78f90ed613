"""Why a beam's direction is not to be trusted."""

from dataclasses import dataclass
from enum import StrEnum


class Reason(StrEnum):
    COUCH = "couch"
    PATIENT = "patient"
    CUT = "cut"
    METAL = "metal"

    @property
    def label(self) -> str:
        return {
            Reason.COUCH: "Head too near the couch",
            Reason.PATIENT: "Head too near the patient",
            Reason.CUT: "Enters where the CT is cut off",
            Reason.METAL: "Enters through metal",
        }[self]


@dataclass(frozen=True)
class Objection:
    reason: Reason
    text: str
    """A clause, such as "the head comes within 30 mm of the couch"."""
