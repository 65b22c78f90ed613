"""An RTPLAN's leaves, jaws and monitor units: of all its beams, or of none."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from optimizer.errors import InputError
from optimizer.formats.dicom import plan
from optimizer.formats.dicom.files import code, items, number, numbers
from optimizer.model.case import Position
from optimizer.model.collimator import Calibration
from optimizer.model.delivery import Field, Technique
from optimizer.model.recalculation import (
    OTHER_MODE,
    STANDARD,
    UNFLATTENED,
    ClinicDelivery,
    ClinicField,
)
from optimizer.wording import listing

Doubles = NDArray[np.float64]

_DEVICES = {"X": "X", "ASYMX": "X", "Y": "Y", "ASYMY": "Y", "MLCX": "MLCX", "MLCY": "MLCY"}
_ACCESSORIES = {
    "a wedge": ("NumberOfWedges", "WedgeSequence"),
    "a block": ("NumberOfBlocks", "BlockSequence"),
    "a compensator": ("NumberOfCompensators", "CompensatorSequence"),
    "a bolus": ("NumberOfBoli", "ReferencedBolusSequence"),
    "an applicator or cone": ("", "ApplicatorSequence"),
}
_OBSTACLES = {
    "arc": "an arc",
    "moving couch": "a moving couch",
    "eccentric table top": "an eccentric table top",
    "pitched gantry": "a pitched gantry",
    "no angle stated": "no angle",
}
_DAMAGED = "control points that are incomplete or contradict each other"
_OPEN_MM = 200.0
"""Where a head has no jaws along its leaves, its widest field stands for them."""
_FARTHEST_MM = 400.0
_MOST_MU, _MOST_FRACTIONS = 100_000, 200
_ROUNDING = 0.01
"""In mm, degrees and MV alike."""
_CROSSED_MM = 1.0


class _UnusableError(Exception):
    """What a beam has, as in "a wedge"."""


def delivery_from(tags: Dataset, position: Position) -> ClinicDelivery:
    """Still without a name. A dose that lacks one beam would mislead, so one obstacle stops all."""
    beams = {
        number(beam, "BeamNumber"): beam
        for beam in items(tags, "BeamSequence") + items(tags, "IonBeamSequence")
    }
    fields, found = [], defaultdict(list)
    groups = items(tags, "FractionGroupSequence")
    for group in groups:
        for reference in items(group, "ReferencedBeamSequence"):
            beam = beams[key := number(reference, "ReferencedBeamNumber")]
            try:
                if _gives_dose(group, reference, beam):
                    own = plan.stated_position(tags, beam) or position
                    fields.append(_clinic_field(group, reference, beam, own))
            except _UnusableError as obstacle:
                found[str(obstacle)].append(f"{key or 0:g}")
            except (ValueError, InputError):
                found[_DAMAGED].append(f"{key or 0:g}")
    obstacles = [
        f"beams {listing(keys)} have {what}" if len(keys) > 1 else f"beam {keys[0]} has {what}"
        for what, keys in ((what, list(dict.fromkeys(keys))) for what, keys in found.items())
    ]
    if any(items(group, "ReferencedBrachyApplicationSetupSequence") for group in groups):
        obstacles.append("it holds brachytherapy")
    if not fields and not obstacles:
        obstacles.append("it has no beam with monitor units")
    return ClinicDelivery("", () if obstacles else tuple(fields), tuple(obstacles))


def _gives_dose(group: Dataset, reference: Dataset, beam: Dataset) -> bool:
    if plan.is_for_set_up(beam) or number(group, "NumberOfFractionsPlanned") == 0:
        return False
    if (mu := number(reference, "BeamMeterset")) is None:
        # Some systems list their set-up fields as treatment beams with no weight.
        return number(beam, "FinalCumulativeMetersetWeight") != 0
    return mu != 0 or bool(number(reference, "BeamDose"))


def _clinic_field(
    group: Dataset, reference: Dataset, beam: Dataset, position: Position
) -> ClinicField:
    _check_kind(beam)
    points = items(beam, "ControlPointSequence")
    mu, fractions = number(reference, "BeamMeterset"), number(group, "NumberOfFractionsPlanned")
    if not mu or code(beam, "PrimaryDosimeterUnit") not in ("", "MU"):
        raise _UnusableError("no monitor units")
    if not fractions:
        raise _UnusableError("no number of fractions")
    if not (0 < mu <= _MOST_MU and 1 <= fractions <= _MOST_FRACTIONS):
        raise _UnusableError("an impossible number of monitor units or fractions")
    x, y, z = _constant(points, "IsocenterPosition", "isocentre")
    (energy_mv,) = _constant(points, "NominalBeamEnergy", "energy")
    (collimator_deg,) = _constant(points, "BeamLimitingDeviceAngle", "collimator angle")
    weights = _weights(beam, points)
    jaws_mm, leaves_mm, boundaries_mm, turn_deg = _shapes(beam, points)
    shapes_mm = [jaws_mm] if leaves_mm is None else [jaws_mm, leaves_mm]
    is_on = np.diff(weights) > 0
    moves = any(np.diff(shape_mm, axis=0)[is_on].any() for shape_mm in shapes_mm)
    direction = plan.stated_direction(beam)
    field = Field(
        direction.gantry_deg,
        (collimator_deg + turn_deg) % 360,
        Technique.SLIDING_WINDOW if moves else Technique.STEP_AND_SHOOT,
        mu,
        # The dose does not depend on it.
        abs(number(points[0], "DoseRateSet") or Calibration.dose_rate_mu_min),
        weights,
        leaves_mm,
        jaws_mm,
        direction.couch_deg,
    )
    return ClinicField(
        int(number(beam, "BeamNumber") or 0),
        field,
        collimator_deg,
        int(fractions),
        (x, y, z),
        position,
        energy_mv,
        _fluence_mode(beam),
        number(beam, "SourceAxisDistance"),
        boundaries_mm,
    )


def _check_kind(beam: Dataset) -> None:
    if why := plan.obstacle(beam):
        raise _UnusableError(_OBSTACLES.get(why, why.replace("not photons", "no photons")))
    points = items(beam, "ControlPointSequence")
    tilts = (number(point, f"TableTop{way}Angle") for point in points for way in ("Pitch", "Roll"))
    if any(abs(((deg or 0) + 180) % 360 - 180) > _ROUNDING for deg in tilts):
        raise _UnusableError("a tilted couch")
    wedges = items(beam, "ControlPointSequence", "WedgePositionSequence")
    is_wedge_out = {code(wedge, "WedgePosition") for wedge in wedges} == {"OUT"}
    if found := [
        name
        for name, (count, sequence) in _ACCESSORIES.items()
        if ((count and number(beam, count)) or items(beam, sequence))
        and not (name == "a wedge" and is_wedge_out)
    ]:
        raise _UnusableError(listing(found))


def _fluence_mode(beam: Dataset) -> str:
    for mode in items(beam, "PrimaryFluenceModeSequence"):
        if code(mode, "FluenceMode") not in ("", "STANDARD"):
            return UNFLATTENED if "FFF" in code(mode, "FluenceModeID") else OTHER_MODE
    return STANDARD


def _constant(points: list[Dataset], keyword: str, title: str) -> list[float]:
    """What the first control point states, and the others may repeat."""
    first, *later = (numbers(point, keyword) for point in points)
    if not first.size:
        raise _UnusableError(f"no {title}")
    for values in later:
        steps = values - first if values.size else values
        if np.abs((steps + 180) % 360 - 180 if "Angle" in keyword else steps).sum() > _ROUNDING:
            raise _UnusableError(f"a changing {title}")
    return [float(value) for value in first]


def _weights(beam: Dataset, points: list[Dataset]) -> Doubles:
    """From 0 to 1, whatever the file counts up to."""
    if len(points) != (number(beam, "NumberOfControlPoints") or len(points)):
        raise ValueError
    stated = [number(point, "CumulativeMetersetWeight") for point in points]
    if stated == [None, None]:
        stated = [0, number(beam, "FinalCumulativeMetersetWeight") or 1]
    weights = np.array(stated, dtype=np.float64)
    final = number(beam, "FinalCumulativeMetersetWeight") or weights[-1]
    if not (final > 0 and abs(weights[-1] / final - 1) < 1e-4):
        raise ValueError
    return np.asarray(weights / weights[-1])


def _shapes(
    beam: Dataset, points: list[Dataset]
) -> tuple[Doubles, Doubles | None, tuple[float, ...] | None, float]:
    """Jaws, leaves and their boundaries with the leaves along X, and the head's turn for that."""
    devices = items(beam, "BeamLimitingDeviceSequence")
    kinds = [_kind(device) for device in devices]
    heads = [device for device, kind in zip(devices, kinds, strict=True) if "MLC" in kind]
    if len(heads) > 1:
        raise _UnusableError("two layers of leaves")
    positions_mm = _carried_over(points)
    if not set(kinds) <= set(positions_mm) or any(
        "MLC" in kind and kind not in kinds for kind in positions_mm
    ):
        raise ValueError
    if not heads:
        return _jaws_mm(positions_mm, len(points)), None, None, 0
    boundaries_mm = numbers(heads[0], "LeafPositionBoundaries")
    leaves_mm = positions_mm[_kind(heads[0])].reshape(len(points), 2, -1)
    if boundaries_mm.size != leaves_mm.shape[2] + 1 or np.any(np.diff(boundaries_mm) <= 0):
        raise ValueError
    if np.any(leaves_mm[:, 0] > leaves_mm[:, 1] + _CROSSED_MM):
        raise _UnusableError("leaves that run into each other")
    along, across = ("X", "Y") if "MLCX" in kinds else ("Y", "X")
    positions_mm.setdefault(along, np.tile([-_OPEN_MM, _OPEN_MM], (len(points), 1)))
    positions_mm.setdefault(across, np.tile(boundaries_mm[[0, -1]], (len(points), 1)))
    jaws_mm, turn_deg = _jaws_mm(positions_mm, len(points)), 0
    if along == "Y":
        # In a head turned back by 90°, X is the file's -Y and Y is its X.
        jaws_mm = np.stack([-jaws_mm[:, 1, ::-1], jaws_mm[:, 0]], axis=1)
        leaves_mm, turn_deg = -leaves_mm[:, ::-1], -90
    return jaws_mm, leaves_mm, tuple(boundaries_mm.tolist()), turn_deg


def _kind(device: Dataset) -> str:
    stated = code(device, "RTBeamLimitingDeviceType")
    if stated not in _DEVICES:
        raise _UnusableError(
            "two layers of leaves" if stated.startswith("MLC") else "a collimator of unknown kind"
        )
    return _DEVICES[stated]


def _carried_over(points: list[Dataset]) -> dict[str, Doubles]:
    """By device, (control points, positions). A point states only the devices that move."""
    stated = [
        {
            _kind(device): numbers(device, "LeafJawPositions")
            for device in items(point, "BeamLimitingDevicePositionSequence")
        }
        for point in points
    ]
    now, courses = dict(stated[0]), defaultdict(list)
    for changes in stated:
        now |= {kind: mm for kind, mm in changes.items() if mm.size}
        for kind, mm in now.items():
            courses[kind].append(mm)
    positions_mm = {kind: np.array(course) for kind, course in courses.items()}
    if any(
        len(mm) < len(points) or np.abs(mm).max() > _FARTHEST_MM for mm in positions_mm.values()
    ):
        raise ValueError
    return positions_mm


def _jaws_mm(positions_mm: dict[str, Doubles], count: int) -> Doubles:
    if not {"X", "Y"} <= set(positions_mm):
        raise _UnusableError("no field size")
    return np.stack([positions_mm[axis].reshape(count, 2) for axis in "XY"], axis=1)
