"""Synthetic RTPLANs with leaves and monitor units, written with pydicom alone."""

import numpy as np

from tests.support.dicom import Patient, as_files, item

BOUNDARIES_MM = [*range(-200, -100, 10), *range(-100, 100, 5), *range(100, 201, 10)]
ISOCENTRE_MM = (-5, -10, 0)


def banks(left_mm, right_mm, pairs=60):
    return [*np.broadcast_to(left_mm, pairs).tolist(), *np.broadcast_to(right_mm, pairs).tolist()]


def metered_beam(gantry_deg=0, points=None, boundaries_mm=BOUNDARIES_MM, **first_point):
    """`points` are a cumulative weight and the positions of some devices each."""
    points = points or [
        (0, {"ASYMX": [-25, 25], "ASYMY": [-15, 15], "MLCX": banks(-25, -15)}),
        (1, {"MLCX": banks(15, 25)}),
    ]
    sequence = [
        item(
            ControlPointIndex=index,
            CumulativeMetersetWeight=weight,
            BeamLimitingDevicePositionSequence=[
                item(RTBeamLimitingDeviceType=kind, LeafJawPositions=mm) for kind, mm in at.items()
            ],
        )
        for index, (weight, at) in enumerate(points)
    ]
    usual = {"NominalBeamEnergy": 6, "BeamLimitingDeviceAngle": 0, "PatientSupportAngle": 0}
    sequence[0].update({"GantryAngle": gantry_deg, "IsocenterPosition": list(ISOCENTRE_MM)})
    sequence[0].update(usual | first_point)
    devices = [item(RTBeamLimitingDeviceType=kind) for kind in points[0][1]]
    for device in devices:
        if "MLC" in device.RTBeamLimitingDeviceType:
            device.LeafPositionBoundaries = list(boundaries_mm)
    return item(
        RadiationType="PHOTON",
        TreatmentDeliveryType="TREATMENT",
        PrimaryDosimeterUnit="MU",
        SourceAxisDistance=1000,
        BeamLimitingDeviceSequence=devices,
        FinalCumulativeMetersetWeight=points[-1][0],
        NumberOfControlPoints=len(points),
        ControlPointSequence=sequence,
    )


def metered_plan(beams, groups=None, patient=None, structures=None):
    """`groups` are a number of fractions and the MU of some beams, by their numbers."""
    plan = (patient or Patient()).plan(beams, structures)
    groups = groups or [(30, dict.fromkeys(range(1, len(beams) + 1), 300))]
    plan.FractionGroupSequence = [
        item(
            FractionGroupNumber=number,
            NumberOfFractionsPlanned=fractions,
            ReferencedBeamSequence=[
                item(ReferencedBeamNumber=beam, BeamMeterset=mu) for beam, mu in metersets.items()
            ],
        )
        for number, (fractions, metersets) in enumerate(groups, 1)
    ]
    return plan


def metered_files(beams=None, *, with_dose=True):
    """The box of water with a plan of leaves. Its dose is a ramp, which no beams would give."""
    patient = Patient()
    ct = patient.ct()
    structures = patient.structure_set(None, ct)
    plan = metered_plan(beams or [metered_beam(0), metered_beam(120)], None, patient, structures)
    doses = {"RD": patient.dose(plan, frames_mm=(-20, -10, 0, 10, 20))} if with_dose else {}
    return as_files(ct, RS=structures, RP=plan, **doses)
