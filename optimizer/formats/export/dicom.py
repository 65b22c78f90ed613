"""A case's plans as RTPLAN and RTDOSE, by which the angles go into a clinic's planning system."""

import hashlib
from collections.abc import Iterator

import numpy as np
from pydicom import Dataset
from pydicom.tag import Tag
from pydicom.uid import RTDoseStorage, RTPlanStorage, RTStructureSetStorage

from optimizer import __version__
from optimizer.formats.arrays import fingerprint
from optimizer.formats.export.elements import (
    SHORT_BYTES,
    Study,
    checked_patient_id,
    decimal,
    decimals,
    derived_uid,
    dicom_file,
    image_plane,
    item,
    line,
    reference,
)
from optimizer.formats.export.images import ct_slice, structure_set
from optimizer.model.case import Case, Point
from optimizer.model.dataset import DicomSource
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence, Plan, PlanDose
from optimizer.wording import RESEARCH_NOTICE

_NOT_DELIVERABLE = (
    "Not for treatment: the beams have no leaves and no monitor units, and the dose is that of "
    "ideal fluence maps."
)
_DOSE_LEVELS = 65_000
"""Steps of about a milligray. DICOM allows 32 bits too, but dciodvfy cannot open such a file."""


class DicomExport:
    """The files of one case. The same input gives the same bytes, so none need be kept."""

    def __init__(self, case: Case, source: DicomSource | None, patient_id: str = "") -> None:
        """Without a `source`, the case gets a study, a CT and a structure set of its own.

        The case's name is written nowhere, since a folder's name is often the patient's.
        """
        self._case = case
        self._is_generated = source is None
        patient_id = checked_patient_id(patient_id)
        if source:
            self._study = Study(source.study_uid, source.frame_of_reference_uid, patient_id)
            self._structure_set_uid = source.structure_set_uid
        else:
            study_uid = derived_uid(fingerprint(case), str(case.position), patient_id)
            self._study = Study(study_uid, derived_uid(study_uid, "frame"), patient_id)
            drawn = [(s.name, _digest(s.voxels)) for s in (*case.structures, case.body)]
            self._structure_set_uid = derived_uid(study_uid, drawn)

    def anatomy_files(self) -> Iterator[tuple[str, bytes]]:
        """The generated CT and structure set by file name; nothing where the clinic has its own."""
        if self._is_generated:
            yield "RS.dcm", structure_set(self._case, self._study, self._structure_set_uid)
            for index in range(self._case.grid.shape[0]):
                yield f"CT.{index + 1:04d}.dcm", ct_slice(self._case, self._study, index)

    def plan_files(
        self, plan: Plan, plan_dose: PlanDose, machine: Machine, fractions: int | None
    ) -> dict[str, bytes]:
        """The RTPLAN and the RTDOSE that refers to it, by file name."""
        stem = plan_stem(plan.strategy, len(plan.gantry_deg))
        beams = [
            _beam(number, fluence, plan.isocentre_mm, machine)
            for number, fluence in enumerate(plan_dose.fluences, 1)
        ]
        # The ID counts too: an archive keeps only the first object that it gets under a UID.
        filed_under = self._structure_set_uid, self._study.patient_id
        made_from = stem, plan.gantry_deg, plan.isocentre_mm, machine.name, fractions, __version__
        uid = derived_uid(filed_under, made_from, _digest(plan_dose.dose_gy))
        return {
            f"RP.{stem}.dcm": self._rtplan(uid, stem, beams, fractions),
            f"RD.{stem}.dcm": self._rtdose(uid, stem, plan_dose),
        }

    def _rtplan(self, uid: str, name: str, beams: list[Dataset], fractions: int | None) -> bytes:
        course = item(
            FractionGroupNumber=1,
            NumberOfFractionsPlanned=fractions,
            NumberOfBeams=len(beams),
            NumberOfBrachyApplicationSetups=0,
            ReferencedBeamSequence=[item(ReferencedBeamNumber=beam.BeamNumber) for beam in beams],
        )
        return dicom_file(
            self._study,
            RTPlanStorage,
            uid,
            Modality="RTPLAN",
            SeriesInstanceUID=derived_uid(uid, "series"),
            SeriesDescription=line(f"RESEARCH {name}"),
            OperatorsName="",
            RTPlanLabel=line(f"RESEARCH {name[:4]}-{len(beams)}", SHORT_BYTES),
            RTPlanName=line(name),
            RTPlanDescription=f"{RESEARCH_NOTICE} {_NOT_DELIVERABLE}",
            RTPlanDate="",
            RTPlanTime="",
            PlanIntent="RESEARCH",
            ApprovalStatus="UNAPPROVED",
            RTPlanGeometry="PATIENT",
            ReferencedStructureSetSequence=[
                reference(RTStructureSetStorage, self._structure_set_uid)
            ],
            PatientSetupSequence=[
                item(PatientSetupNumber=1, PatientPosition=str(self._case.position))
            ],
            FractionGroupSequence=[course],
            BeamSequence=beams,
        )

    def _rtdose(self, plan_uid: str, name: str, plan_dose: PlanDose) -> bytes:
        grid, dose_gy = plan_dose.grid, np.maximum(plan_dose.dose_gy, 0, dtype=np.float64)
        step_gy = decimal(max(float(dose_gy.max()), 1) / _DOSE_LEVELS)
        return dicom_file(
            self._study,
            RTDoseStorage,
            derived_uid(plan_uid, "dose"),
            Modality="RTDOSE",
            SeriesInstanceUID=derived_uid(plan_uid, "dose series"),
            SeriesDescription=line(f"RESEARCH {name}"),
            OperatorsName="",
            InstanceNumber=1,
            DoseUnits="GY",
            DoseType="PHYSICAL",
            DoseSummationType="PLAN",
            DoseComment="For research only: the dose of ideal fluence maps",
            TissueHeterogeneityCorrection="IMAGE",
            ReferencedRTPlanSequence=[reference(RTPlanStorage, plan_uid)],
            **image_plane(grid, 0),
            NumberOfFrames=grid.shape[0],
            FrameIncrementPointer=Tag("GridFrameOffsetVector"),
            GridFrameOffsetVector=decimals(grid.spacing_mm[2] * n for n in range(grid.shape[0])),
            DoseGridScaling=step_gy,
            PixelRepresentation=0,
            PixelData=np.round(dose_gy / float(step_gy)).astype("<u2").tobytes(),
        )


def plan_stem(strategy: str, beam_count: int) -> str:
    """What a plan's files are called."""
    return f"{strategy}-{beam_count}"


def _beam(number: int, fluence: Fluence, isocentre_mm: Point, machine: Machine) -> Dataset:
    jaws = _jaws_mm(fluence)
    rotations: dict[str, str] = {}
    for part in "BeamLimitingDevice", "PatientSupport", "TableTopEccentric":
        rotations |= {f"{part}Angle": "0", f"{part}RotationDirection": "NONE"}
    start = item(
        ControlPointIndex=0,
        CumulativeMetersetWeight="0",
        GantryAngle=decimal(fluence.gantry_deg),
        GantryRotationDirection="NONE",
        IsocenterPosition=decimals(isocentre_mm),
        BeamLimitingDevicePositionSequence=[
            item(RTBeamLimitingDeviceType=axis, LeafJawPositions=decimals(edges_mm))
            for axis, edges_mm in jaws.items()
        ],
        TableTopVerticalPosition=None,
        TableTopLongitudinalPosition=None,
        TableTopLateralPosition=None,
        **rotations,
    )
    return item(
        BeamNumber=number,
        BeamName=f"G{fluence.gantry_deg:g}",
        BeamType="STATIC",
        RadiationType="PHOTON",
        TreatmentDeliveryType="TREATMENT",
        TreatmentMachineName=line(machine.name, SHORT_BYTES),
        SourceAxisDistance=decimal(machine.sad_mm),
        ReferencedPatientSetupNumber=1,
        BeamLimitingDeviceSequence=[
            item(RTBeamLimitingDeviceType=axis, NumberOfLeafJawPairs=1) for axis in jaws
        ],
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        FinalCumulativeMetersetWeight="1",
        NumberOfControlPoints=2,
        ControlPointSequence=[start, item(ControlPointIndex=1, CumulativeMetersetWeight="1")],
    )


def _jaws_mm(fluence: Fluence) -> dict[str, tuple[float, float]]:
    """The outer edges of the beamlets that carry fluence; of them all, if none does."""
    is_on = fluence.weights > 0
    rows, columns = np.nonzero(is_on if is_on.any() else ~is_on)
    lit = {"ASYMX": columns + fluence.first_column, "ASYMY": rows + fluence.first_row}
    width_mm = fluence.beamlet_mm
    return {
        axis: ((at.min() - 0.5) * width_mm, (at.max() + 0.5) * width_mm) for axis, at in lit.items()
    }


def _digest(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()
