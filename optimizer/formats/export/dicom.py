"""A case's plans as RTPLAN and RTDOSE, by which they go into a clinic's planning system."""

import hashlib
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from pydicom.tag import Tag
from pydicom.uid import RTDoseStorage, RTPlanStorage, RTStructureSetStorage

from optimizer import __version__
from optimizer.anatomy.derived import with_derived
from optimizer.formats.arrays import fingerprint
from optimizer.formats.export.beams import ideal_modules, leaf_modules
from optimizer.formats.export.elements import (
    SHORT_BYTES,
    Study,
    dated,
    decimal,
    decimals,
    derived_uid,
    dicom_file,
    image_plane,
    item,
    line,
    reference,
)
from optimizer.formats.export.identity import Identity
from optimizer.formats.export.images import ct_slice, structure_set
from optimizer.model.case import Case
from optimizer.model.dataset import DicomSource
from optimizer.model.machine import Machine
from optimizer.model.plan import Plan, PlanDose
from optimizer.model.protocol import Intent, Protocol
from optimizer.wording import RESEARCH_NOTICE

_DOSE_LEVELS = 65_000
"""Steps of about a milligray. DICOM allows 32 bits too, but dciodvfy cannot open such a file."""


def export_caution(plan: Plan, machine: Machine) -> str:
    """What the file and every page that offers it say, after "Not for treatment"."""
    if not plan.delivery:
        return (
            "The beams have no leaves and no monitor units, and the dose is that of ideal fluence "
            "maps. Choose your machine in the clinic's system, and optimize again."
        )
    return "The plan must be recalculated and verified in the clinic's system." + (
        " The machine is uncalibrated: nobody has confirmed its leaves and its dose per MU."
    ) * (not machine.calibration.is_confirmed)


class DicomExport:
    """The files of one case. The same input gives the same bytes, so none need be kept."""

    def __init__(
        self,
        case: Case,
        source: DicomSource | None,
        identity: Identity | None = None,
        *,
        intent: Intent | None = None,
        drawn_at: datetime | None = None,
    ) -> None:
        """Without a `source`, the case gets a study, a CT and a structure set of its own.

        That has the date `drawn_at`, or today's, and takes the structures' types from `intent`.
        The case's name is written nowhere, since a folder's name is often the patient's.
        """
        self._case = with_derived(case, intent.derived) if intent else case
        self._is_generated = source is None
        self._drawn_at = drawn_at or _now()
        regions = intent.protocol.regions if intent else ()
        self._roles = {intent.structure_names[r.name]: r.role for r in regions if intent}
        identity = identity or Identity()
        if source:
            self._study = Study(source.study_uid, source.frame_of_reference_uid, identity)
            self._structure_set_uid = source.structure_set_uid
        else:
            study_uid = derived_uid(fingerprint(case), str(case.position), identity.key)
            self._study = Study(study_uid, derived_uid(study_uid, "frame"), identity)
            drawn = [
                (s.name, str(self._roles.get(s.name)), _digest(s.voxels))
                for s in (*self._case.structures, case.body)
            ]
            self._structure_set_uid = derived_uid(study_uid, drawn, dated(self._drawn_at, ""))

    def anatomy_files(self) -> Iterator[tuple[str, bytes]]:
        """The generated CT and structure set by file name; nothing where the clinic has its own."""
        if self._is_generated:
            case, study, uid = self._case, self._study, self._structure_set_uid
            yield "RS.dcm", structure_set(case, self._roles, study, uid, self._drawn_at)
            for index in range(case.grid.shape[0]):
                yield f"CT.{index + 1:04d}.dcm", ct_slice(case, study, index)

    def plan_files(
        self,
        plan: Plan,
        plan_dose: PlanDose,
        machine: Machine,
        protocol: Protocol,
        made_at: datetime | None = None,
    ) -> dict[str, bytes]:
        """The RTPLAN and the RTDOSE that refers to it, by file name."""
        stem, made_at = plan_stem(plan.strategy, len(plan.gantry_deg)), made_at or _now()
        # The identity counts too: an archive keeps only the first object that it gets under a UID.
        filed_under = self._structure_set_uid, self._study.identity.key, dated(made_at, "")
        made_from = stem, plan.directions, plan.isocentre_mm, plan.delivery, machine, protocol
        uid = derived_uid(filed_under, made_from, __version__, _digest(plan_dose.dose_gy))
        if plan.delivery:
            fractions = plan.delivery.fractions
            modules = leaf_modules(plan_dose, plan.isocentre_mm, machine, protocol, fractions)
            for number, each in enumerate(modules["DoseReferenceSequence"]):
                each.DoseReferenceUID = derived_uid(uid, "dose reference", number)
        else:
            fluences = plan_dose.fluences
            modules = ideal_modules(fluences, plan.isocentre_mm, machine, protocol.fractions)
        set_up = item(
            PatientSetupNumber=1,
            PatientPosition=str(self._case.position),
            SetupTechnique="ISOCENTRIC",
        )
        rtplan = dicom_file(
            self._study,
            RTPlanStorage,
            uid,
            Modality="RTPLAN",
            SeriesInstanceUID=derived_uid(uid, "series"),
            SeriesDescription=line(f"RESEARCH {stem}"),
            OperatorsName="",
            RTPlanLabel=line(f"RESEARCH {stem[:4]}-{len(plan.gantry_deg)}", SHORT_BYTES),
            RTPlanName=line(stem),
            RTPlanDescription=(
                f"{RESEARCH_NOTICE} Not for treatment. {export_caution(plan, machine)}"
            ),
            **dated(made_at, "RTPlan", "Series", "InstanceCreation"),
            PlanIntent="RESEARCH",
            ApprovalStatus="UNAPPROVED",
            RTPlanGeometry="PATIENT",
            ReferencedStructureSetSequence=[
                reference(RTStructureSetStorage, self._structure_set_uid)
            ],
            PatientSetupSequence=[set_up],
            **modules,
        )
        return {
            f"RP.{stem}.dcm": rtplan,
            f"RD.{stem}.dcm": self._rtdose(uid, stem, plan_dose, made_at),
        }

    def _rtdose(self, plan_uid: str, name: str, plan_dose: PlanDose, made_at: datetime) -> bytes:
        grid, dose_gy = plan_dose.grid, np.maximum(plan_dose.dose_gy, 0, dtype=np.float64)
        step_gy = decimal(max(float(dose_gy.max()), 1) / _DOSE_LEVELS)
        origin = "the leaves" if plan_dose.fields else "ideal fluence maps"
        return dicom_file(
            self._study,
            RTDoseStorage,
            derived_uid(plan_uid, "dose"),
            Modality="RTDOSE",
            SeriesInstanceUID=derived_uid(plan_uid, "dose series"),
            SeriesDescription=line(f"RESEARCH {name}"),
            OperatorsName="",
            InstanceNumber=1,
            **dated(made_at, "Content", "Series", "InstanceCreation"),
            DoseUnits="GY",
            DoseType="PHYSICAL",
            DoseSummationType="PLAN",
            DoseComment=f"For research only: the dose of {origin}",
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


def _now() -> datetime:
    return datetime.now().astimezone()


def _digest(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()
