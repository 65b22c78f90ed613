"""From all the scans in a clinic's files, those of one beam that the fit can use."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from optimizer.commissioning.checks import LEAST_POINTS, range_fault, scan_fault, ssd_range_mm
from optimizer.commissioning.measured import MeasuredScan, Quality
from optimizer.commissioning.tank import Doubles, Scan
from optimizer.errors import InputError
from optimizer.model.commissioning import LeftOut
from optimizer.model.machine import SAD_RANGE_MM, check_range
from optimizer.wording import listing

_USUAL_SAD_MM = 1000.0
_LEAST_STEP_MM = 0.75
"""A scan in finer steps is averaged over each mm: it would be slower to fit, and no better."""
_LEAST_FLAT = 0.93
"""Well inside a wide field, a flattened beam has more than this of its dose on the axis."""
_MOST_TILT = 0.06
_MOST_OFF_CENTRE_MM = 3.0
_MOST_REPEAT_PCT = 3.0
"""Two scans of one beam agree more closely than this, where neither is steep."""


@dataclass
class Selection:
    sad_mm: float = _USUAL_SAD_MM
    quality: Quality = field(default_factory=Quality)
    scans: list[Scan] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def select_scans(
    measured: Sequence[MeasuredScan],
    ssd_mm: float | None,
    sad_mm: float | None,
    wanted: Quality | None,
) -> Selection:
    """`ssd_mm` is for scans that state none. Raises InputError for scans of several beams."""
    measured = _with_filters(measured)
    faults = {each: each.obstacle or _other_beam(each, wanted) for each in measured}
    own = [each for each in measured if not faults[each]]
    found = Selection(_sad_mm(own, sad_mm), wanted or _only_quality(own))
    if len(linacs := sorted({each.linac for each in own} - {""})) > 1:
        found.notes.append(f"The scans name several linacs, {listing(linacs)}, fitted here as one.")
    scans = {}
    for each in own:
        own_ssd_mm = each.ssd_mm or ssd_mm or 0.0
        faults[each] = _set_up_fault(each, own_ssd_mm, found.sad_mm)
        if not faults[each]:
            scans[each] = _as_scan(each, own_ssd_mm)
    for at_mm in _sized_at_surface(list(scans.values()), found.sad_mm):
        found.notes.append(
            f"By the widths of their profiles, the fields at SSD {at_mm:g} mm are sized at the "
            "surface. Their scans are fitted and listed by their size at the isocentre; output "
            "factors are still taken as sized there."
        )
        for each, scan in scans.items():
            if scan.ssd_mm == at_mm:
                scans[each] = replace(scan, field_mm=round(scan.field_mm * found.sad_mm / at_mm, 1))
    latest: dict[object, MeasuredScan] = {}
    for each, scan in scans.items():
        faults[each] = scan_fault(scan, found.sad_mm) or _lopsided(scan, found.sad_mm)
        if not faults[each]:
            key = scan.field_mm, scan.depth_mm, scan.ssd_mm, scan.direction
            if earlier := latest.get(key):
                faults[earlier] = _repeated(scans[earlier], scan, earlier.file == each.file)
            latest[key] = each
    found.scans = sorted(
        (scans[each] for each in latest.values()),
        key=lambda scan: (scan.field_mm, scan.depth_mm or 0, scan.ssd_mm, scan.direction),
    )
    found.left_out = [LeftOut(each.source, fault) for each, fault in faults.items() if fault]
    return found


def _with_filters(measured: Sequence[MeasuredScan]) -> list[MeasuredScan]:
    """Where a file does not say whether its beam is flattened, its wide profiles do."""
    shown = {each: _is_peaked(each) for each in measured if not each.obstacle}
    in_file: dict[tuple[str, float | None], set[bool]] = {}
    for each, is_peaked in shown.items():
        if is_peaked is not None:
            in_file.setdefault((each.file, each.quality.energy_mv), set()).add(is_peaked)
    scans = []
    for each in measured:
        found = in_file.get((each.file, each.quality.energy_mv), set())
        is_peaked = next(iter(found)) if len(found) == 1 else shown.get(each)
        is_open = each.quality.is_unflattened is None
        quality = replace(each.quality, is_unflattened=is_peaked) if is_open else each.quality
        # Its own shape outweighs a header's default and a file's name.
        quality = replace(quality, is_unflattened=True) if shown.get(each) else quality
        scans.append(replace(each, quality=quality))
    return scans


def _is_peaked(each: MeasuredScan) -> bool | None:
    """None unless it is a profile that can tell: of a wide field, at no great depth."""
    is_telling = (
        each.depth_mm and abs(each.depth_mm) <= 110 and min(each.field_mm, default=0) >= 200
    )
    ssd_mm = each.ssd_mm or _USUAL_SAD_MM
    if not is_telling or _set_up_fault(each, ssd_mm, _USUAL_SAD_MM):
        return None
    scan = _as_scan(each, ssd_mm)
    places_mm = np.array([-0.6, 0.6]) * scan.edge_mm(_USUAL_SAD_MM)
    places_mm = places_mm[(scan.at_mm[0] < places_mm) & (places_mm < scan.at_mm[-1])]
    if not places_mm.size or np.interp(0, scan.at_mm, scan.dose) <= 0:
        return None
    heights = np.interp(places_mm, scan.at_mm, scan.relative_dose)
    return bool(heights.max() < _LEAST_FLAT) if heights.min() > 0.4 else None


def _other_beam(scan: MeasuredScan, wanted: Quality | None) -> str:
    if wanted is None or wanted.admits(scan.quality):
        return ""
    return f"it is of {str(scan.quality) or 'a flattened beam'}, not of {wanted}"


def _only_quality(scans: Sequence[MeasuredScan]) -> Quality:
    energies = {scan.quality.energy_mv for scan in scans} - {None}
    filters = {scan.quality.is_unflattened for scan in scans} - {None}
    if len(energies) < 2 and len(filters) < 2:
        return Quality(next(iter(energies), None), True in filters)
    files: dict[str, dict[str, None]] = {}
    for scan in scans:
        if scan.quality != Quality():
            files.setdefault(str(scan.quality) or "flattened", {})[scan.file] = None
    beams = "; ".join(f"{beam} in {listing(names, 4)}" for beam, names in files.items())
    raise InputError(
        f"These scans are of mixed energies: {beams}. A machine has one beam, so give the files "
        "of one, or name its energy."
    )


def _sad_mm(scans: Sequence[MeasuredScan], given_mm: float | None) -> float:
    stated = {scan.sad_mm for scan in scans if scan.sad_mm}
    if len(every := stated if given_mm is None else {*stated, given_mm}) > 1:
        distances = listing(f"{mm:g}" for mm in sorted(every))
        raise InputError(f"A machine has one source-axis distance, not {distances} mm.")
    sad_mm = next(iter(every), _USUAL_SAD_MM)
    check_range("The source-axis distance", sad_mm, SAD_RANGE_MM)
    return sad_mm


def _set_up_fault(scan: MeasuredScan, ssd_mm: float, sad_mm: float) -> str:
    if not scan.field_mm or min(scan.field_mm) <= 0:
        return "it states no field size"
    if max(scan.field_mm) > 1.02 * min(scan.field_mm):
        return f"its field of {scan.field_mm[0]:g} × {scan.field_mm[-1]:g} mm is not square"
    if not ssd_mm:
        return "it states no SSD, and none was given"
    if np.unique(scan.at_mm).size < LEAST_POINTS:
        return f"a scan needs {LEAST_POINTS} values"
    return range_fault("SSD", ssd_mm, ssd_range_mm(sad_mm))


def _as_scan(scan: MeasuredScan, ssd_mm: float) -> Scan:
    at_mm, dose = scan.at_mm, scan.dose
    # A chamber on the other polarity reads negative, and some tanks count depths upward.
    dose = -dose if dose.sum() < 0 else dose
    if scan.depth_mm is None:
        at_mm = -at_mm if at_mm.sum() < 0 else at_mm
        at_mm, dose = at_mm[at_mm >= 0], dose[at_mm >= 0]
    steps_mm = np.diff(np.unique(at_mm))
    is_fine = steps_mm.size > 100 and np.median(steps_mm) < _LEAST_STEP_MM
    _, groups, counts = np.unique(
        at_mm.round() if is_fine else at_mm, return_inverse=True, return_counts=True
    )
    means_mm, means = (np.bincount(groups, each) / counts for each in (at_mm, dose))
    if scan.depth_mm is not None:
        means_mm, means = _through_axis(means_mm, means)
    depth_mm = None if scan.depth_mm is None else round(abs(scan.depth_mm), 1)
    field_mm = float(np.mean(scan.field_mm))
    return Scan(field_mm, depth_mm, means_mm, means, ssd_mm, scan.direction, scan.source)


def _through_axis(at_mm: Doubles, dose: Doubles) -> tuple[Doubles, Doubles]:
    """Half a profile may stop a hair short of the axis."""
    if 0 < at_mm[0] <= 1:
        return np.append(0, at_mm[1:]), dose
    if -1 <= at_mm[-1] < 0:
        return np.append(at_mm[:-1], 0), dose
    return at_mm, dose


def _edges_mm(scan: Scan) -> list[float]:
    """The middle of each penumbra that a profile crosses. Half height fails without a filter."""
    if np.interp(0, scan.at_mm, scan.dose) <= 0:
        return []
    middles_mm, steps_mm = (scan.at_mm[1:] + scan.at_mm[:-1]) / 2, np.diff(scan.at_mm)
    slopes = (scan.slopes_per_mm[1:] + scan.slopes_per_mm[:-1]) / 2
    edges_mm = []
    for side in (middles_mm < 0, middles_mm > 0):
        weights = side * np.maximum(slopes - slopes.max() / 2, 0) * steps_mm
        if weights.any():
            edges_mm.append(float(np.average(middles_mm, weights=weights)))
    return edges_mm


def _sized_at_surface(scans: Sequence[Scan], sad_mm: float) -> list[float]:
    """The SSDs of which that holds. No format says reliably where its field sizes are defined."""
    widths: dict[float, list[float]] = {}
    for scan in scans:
        if scan.is_profile and scan.field_mm >= 30 and (edges_mm := _edges_mm(scan)):
            width = float(np.abs(edges_mm).mean()) / scan.edge_mm(sad_mm)
            widths.setdefault(scan.ssd_mm, []).append(width)
    return [
        ssd_mm
        for ssd_mm, own in widths.items()
        if abs(median(own) - sad_mm / ssd_mm) < 0.025 < abs(median(own) - 1)
    ]


def _lopsided(scan: Scan, sad_mm: float) -> str:
    """Many files do not say that a wedge was in, or that the jaws were set apart."""
    if not scan.is_profile:
        return ""
    inner_mm = 0.6 * scan.edge_mm(sad_mm)
    if len(edges_mm := _edges_mm(scan)) == 2 and abs(sum(edges_mm)) / 2 > _MOST_OFF_CENTRE_MM:
        return f"its middle lies {abs(sum(edges_mm)) / 2:.0f} mm from the axis"
    if scan.field_mm >= 40 and scan.at_mm[0] < -inner_mm and scan.at_mm[-1] > inner_mm:
        left, right = np.interp([-inner_mm, inner_mm], scan.at_mm, scan.relative_dose)
        if abs(left - right) > _MOST_TILT:
            return f"one side is {100 * abs(left - right):.0f} % higher, as under a wedge"
    return ""


def _repeated(earlier: Scan, later: Scan, is_one_file: bool) -> str:
    """Within a file the later scan corrects the earlier. Between files nothing says which does."""
    at_mm = earlier.at_mm
    is_compared = (later.at_mm[0] <= at_mm) & (at_mm <= later.at_mm[-1])
    is_compared &= (earlier.slopes_per_mm < 0.006) & (earlier.relative_dose > 0.2)
    off = np.interp(at_mm, later.at_mm, later.relative_dose) - earlier.relative_dose
    off_pct = 100 * np.abs(off / earlier.reference_dose)[is_compared]
    if not off_pct.size or (most_pct := np.percentile(off_pct, 90)) <= _MOST_REPEAT_PCT:
        return f"{later.source} repeats it"
    if is_one_file:
        return f"{later.source} repeats it, and differs by {most_pct:.0f} %"
    raise InputError(
        f"With one set-up, {earlier.source} and {later.source} differ by {most_pct:.0f} %, as "
        "mixed energies would; give the files of one beam."
    )
