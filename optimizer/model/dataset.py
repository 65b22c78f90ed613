"""All that is kept of what a user brings for one patient."""

from dataclasses import dataclass

from optimizer.model.case import Case, Point
from optimizer.model.direction import Directions, paired
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import ClinicDelivery


@dataclass(frozen=True, eq=False)
class ReferenceDose:
    """A whole plan's dose from another planning system, to compare with."""

    name: str
    """Made by the reader, never copied from a file's free text."""
    dose: DoseGrid


@dataclass(frozen=True)
class ClinicPlan:
    """The photon treatment beams of a plan from another planning system."""

    name: str
    """Made by the reader, never copied from a file's free text."""
    gantry_deg: tuple[float, ...]
    isocentre_mm: Point | None
    couch_deg: tuple[float, ...] = ()
    """One for each gantry angle. Left out, all are 0."""

    def __post_init__(self) -> None:
        if not self.couch_deg:
            object.__setattr__(self, "couch_deg", (0.0,) * len(self.gantry_deg))

    @property
    def directions(self) -> Directions:
        return paired(self.gantry_deg, self.couch_deg)


@dataclass(frozen=True)
class DicomSource:
    """What an export must refer to, to land on the clinic's own images."""

    study_uid: str
    frame_of_reference_uid: str
    structure_set_uid: str


@dataclass(frozen=True, eq=False)
class Dataset:
    case: Case
    reference_doses: tuple[ReferenceDose, ...] = ()
    clinic_plans: tuple[ClinicPlan, ...] = ()
    dicom: DicomSource | None = None
    skipped: tuple[str, ...] = ()
    """The source's files that are no part of any patient. A warning names the first of them."""
    clinic_deliveries: tuple[ClinicDelivery, ...] = ()
    """One for each RTPLAN, also for one that gives no clinic plan, such as an arc's."""
