"""The beams of an RTPLAN and their fraction group, as IHE-RO asks of each technique."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydicom import Dataset

from optimizer.delivery.order import in_delivery_order
from optimizer.formats.export.elements import SHORT_BYTES, decimal, decimals, item, line
from optimizer.model.case import Point
from optimizer.model.delivery import Field, Technique
from optimizer.model.direction import Direction
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence, PlanDose
from optimizer.model.protocol import Protocol

_JAWS = ("ASYMX", "ASYMY")
_POSITION_DECIMALS = 3
_NEAR_THE_PRESCRIPTION = 0.005


@dataclass(frozen=True)
class ReferencePoint:
    """Where a record system counts the dose that has been given."""

    position_mm: Point
    course_gy: float

    @classmethod
    def of(cls, plan_dose: PlanDose, isocentre_mm: Point, top_gy: float) -> "ReferencePoint":
        """The voxel with the top prescription that is nearest the isocentre, which may get none."""
        dose_gy = plan_dose.dose_gy.ravel()
        off_gy = np.abs(dose_gy - top_gy)
        voxels = np.flatnonzero(off_gy <= max(off_gy.min(), _NEAR_THE_PRESCRIPTION * top_gy))
        centres_mm = plan_dose.grid.centres_mm(voxels)
        nearest = np.linalg.norm(centres_mm - isocentre_mm, axis=1).argmin()
        x, y, z = centres_mm[nearest].tolist()
        return cls((x, y, z), float(dose_gy[voxels[nearest]]))


def leaf_modules(
    plan_dose: PlanDose, isocentre_mm: Point, machine: Machine, protocol: Protocol, fractions: int
) -> dict[str, Any]:
    """Each field is a beam. The dose references still lack their UIDs."""
    fields = plan_dose.fields
    point = ReferencePoint.of(plan_dose, isocentre_mm, protocol.top_gy)
    names = _names([field.direction for field in fields])
    gy_per_mu = point.course_gy / fractions / (sum(field.mu for field in fields) or 1)
    metersets = [
        {
            "BeamMeterset": decimal(field.mu),
            # The standard's term for a fraction's dose that is shared out among the beams.
            "BeamDoseMeaning": "FRACTION_LEVEL",
            "BeamDose": decimal(field.mu * gy_per_mu),
            "BeamDoseSpecificationPoint": decimals(point.position_mm),
        }
        for field in fields
    ]
    return {
        "DoseReferenceSequence": _dose_references(point, protocol),
        "FractionGroupSequence": [_fraction_group(fractions, metersets)],
        "BeamSequence": [
            _leaf_beam(number, name, field, isocentre_mm, machine)
            for number, (name, field) in enumerate(zip(names, fields, strict=True), 1)
        ],
    }


def ideal_modules(
    fluences: Sequence[Fluence], isocentre_mm: Point, machine: Machine, fractions: int | None
) -> dict[str, Any]:
    """Beams of jaws alone. They give 0 MU: some importers cannot do without a meterset."""
    fluences = in_delivery_order(fluences)
    names = _names([fluence.direction for fluence in fluences])
    beams = []
    for number, (name, fluence) in enumerate(zip(names, fluences, strict=True), 1):
        points = [item(ControlPointIndex=n, CumulativeMetersetWeight=str(n)) for n in (0, 1)]
        points[0].update(item(**_set_up(fluence.direction, 0, isocentre_mm, machine)))
        points[0].BeamLimitingDevicePositionSequence = _positions(_JAWS, _jaws_mm(fluence))
        beams.append(_beam(number, name, machine, points))
        beams[-1].BeamDescription = "Ideal fluence: no leaves and no monitor units"
    return {
        "FractionGroupSequence": [_fraction_group(fractions, [{"BeamMeterset": "0"}] * len(beams))],
        "BeamSequence": beams,
    }


def _names(directions: Sequence[Direction]) -> list[str]:
    """Such as G40, or G40T270 with the table turned; G40-1 and G40-2 for a split beam's parts."""
    return [
        f"G{each.gantry_deg:g}"
        + f"T{each.couch_deg:g}" * bool(each.couch_deg)
        + f"-{directions[: place + 1].count(each)}" * (directions.count(each) > 1)
        for place, each in enumerate(directions)
    ]


def _dose_references(point: ReferencePoint, protocol: Protocol) -> list[Dataset]:
    references = [
        item(
            DoseReferenceStructureType="COORDINATES",
            DoseReferenceDescription="Reference point",
            DoseReferencePointCoordinates=decimals(point.position_mm),
        ),
        *(
            item(
                DoseReferenceStructureType="SITE",
                DoseReferenceDescription=line(target.name),
                TargetPrescriptionDose=decimal(protocol.prescription_gy(target.name)),
            )
            for target in protocol.targets
        ),
    ]
    for number, each in enumerate(references, 1):
        each.update(item(DoseReferenceNumber=number, DoseReferenceType="TARGET"))
    return references


def _fraction_group(fractions: int | None, metersets: Sequence[dict[str, Any]]) -> Dataset:
    return item(
        FractionGroupNumber=1,
        NumberOfFractionsPlanned=fractions,
        NumberOfBeams=len(metersets),
        NumberOfBrachyApplicationSetups=0,
        ReferencedBeamSequence=[
            item(ReferencedBeamNumber=number, **each) for number, each in enumerate(metersets, 1)
        ],
    )


def _leaf_beam(
    number: int, name: str, field: Field, isocentre_mm: Point, machine: Machine
) -> Dataset:
    points = []
    for index, weight in enumerate(map(decimal, field.meterset_weights.tolist())):
        # Jaws that stand still may be left out after the first point, but some readers need them.
        positions = _positions(_JAWS, field.jaws_mm[index])
        if field.leaves_mm is not None:
            positions += _positions(["MLCX"], [field.leaves_mm[index].ravel()])
        share = item(ReferencedDoseReferenceNumber=1, CumulativeDoseReferenceCoefficient=weight)
        points.append(
            item(
                ControlPointIndex=index,
                CumulativeMetersetWeight=weight,
                BeamLimitingDevicePositionSequence=positions,
                ReferencedDoseReferenceSequence=[share],
            )
        )
    points[0].update(item(**_set_up(field.direction, field.collimator_deg, isocentre_mm, machine)))
    points[0].DoseRateSet = decimal(field.dose_rate_mu_min)
    beam = _beam(number, name, machine, points)
    # The standard calls a beam static if nothing moves while it is on, as in step and shoot.
    if field.technique is Technique.SLIDING_WINDOW:
        beam.BeamType = "DYNAMIC"
    if field.leaves_mm is not None:
        beam.BeamLimitingDeviceSequence.append(
            item(
                RTBeamLimitingDeviceType="MLCX",
                NumberOfLeafJawPairs=machine.collimator.pairs,
                LeafPositionBoundaries=decimals(machine.collimator.leaf_boundaries_mm),
            )
        )
    return beam


def _beam(number: int, name: str, machine: Machine, points: list[Dataset]) -> Dataset:
    known_as = machine.calibration.treatment_machine_name or machine.name
    return item(
        BeamNumber=number,
        BeamName=name,
        BeamType="STATIC",
        RadiationType="PHOTON",
        PrimaryFluenceModeSequence=[item(FluenceMode="STANDARD")],
        TreatmentDeliveryType="TREATMENT",
        TreatmentMachineName=line(known_as, SHORT_BYTES),
        PrimaryDosimeterUnit="MU",
        SourceAxisDistance=decimal(machine.sad_mm),
        ReferencedPatientSetupNumber=1,
        BeamLimitingDeviceSequence=[
            item(RTBeamLimitingDeviceType=axis, NumberOfLeafJawPairs=1) for axis in _JAWS
        ],
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        FinalCumulativeMetersetWeight="1",
        NumberOfControlPoints=len(points),
        ControlPointSequence=points,
    )


def _set_up(
    direction: Direction, collimator_deg: float, isocentre_mm: Point, machine: Machine
) -> dict[str, Any]:
    """What the first control point says for the whole beam."""
    angles = {
        "Gantry": decimal(direction.gantry_deg),
        "BeamLimitingDevice": decimal(collimator_deg),
        "PatientSupport": decimal(direction.couch_deg),
        "TableTopEccentric": "0",
        "TableTopPitch": 0.0,
        "TableTopRoll": 0.0,
    }
    return {
        **{f"{part}Angle": angle for part, angle in angles.items()},
        **{f"{part}RotationDirection": "NONE" for part in angles},
        "NominalBeamEnergy": decimal(machine.calibration.energy_mv),
        "IsocenterPosition": decimals(isocentre_mm),
        "TableTopVerticalPosition": None,
        "TableTopLongitudinalPosition": None,
        "TableTopLateralPosition": None,
    }


def _positions(devices: Sequence[str], positions_mm: Any) -> list[Dataset]:
    positions = [item(RTBeamLimitingDeviceType=device) for device in devices]
    for position, edges_mm in zip(positions, positions_mm, strict=True):
        # As bytes, which a file with implicit VRs cannot tell from decimal strings: pydicom would
        # take seconds to check a plan's hundreds of thousands of them.
        text = "\\".join(decimals(np.round(edges_mm, _POSITION_DECIMALS).tolist()))
        position.add_new("LeafJawPositions", "OB", (text + " " * (len(text) % 2)).encode())
    return positions


def _jaws_mm(fluence: Fluence) -> list[tuple[float, float]]:
    """The outer edges of the beamlets that carry fluence; of them all, if none does."""
    is_on = fluence.weights > 0
    rows, columns = np.nonzero(is_on if is_on.any() else ~is_on)
    lit = columns + fluence.first_column, rows + fluence.first_row
    width_mm = fluence.beamlet_mm
    return [((at.min() - 0.5) * width_mm, (at.max() + 0.5) * width_mm) for at in lit]
