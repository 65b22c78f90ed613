"""What a scan must be like for the fit, whichever file it came in. A fault is a clause."""

import numpy as np

from optimizer.commissioning.tank import Scan
from optimizer.model.machine import FIELD_RANGE_MM

LEAST_POINTS = 5
DEPTH_RANGE_MM = (5.0, 600.0)
"""Of a profile or an output factor."""
_WIDEST_MM = 600.0


def scan_fault(scan: Scan, sad_mm: float) -> str:
    """Empty if there is none."""
    if scan.at_mm.size < LEAST_POINTS:
        return f"a scan needs {LEAST_POINTS} values"
    return range_fault("field", scan.field_mm, FIELD_RANGE_MM) or (
        _profile_fault(scan, sad_mm) if scan.is_profile else _depth_dose_fault(scan)
    )


def range_fault(what: str, value_mm: float, range_mm: tuple[float, float]) -> str:
    least, most = range_mm
    is_within = least <= value_mm <= most
    return (
        "" if is_within else f"the {what} must be from {least:g} to {most:g} mm, not {value_mm:g}"
    )


def ssd_range_mm(sad_mm: float) -> tuple[float, float]:
    return 0.7 * sad_mm, 1.2 * sad_mm


def _depth_dose_fault(scan: Scan) -> str:
    if not 100 <= scan.at_mm[-1] <= DEPTH_RANGE_MM[1]:
        return (
            f"it ends at a depth of {scan.at_mm[-1]:g} mm, and must end between 100 and "
            f"{DEPTH_RANGE_MM[1]:g} mm; check that depths are in mm"
        )
    if not scan.at_mm[0] < scan.reference_mm <= 60:
        return (
            f"it is highest at {scan.reference_mm:g} mm, but a depth dose must begin in the "
            "build-up and peak within 60 mm"
        )
    if scan.dose.min() <= 0 or scan.relative_dose.min() < 0.005:
        return (
            f"the dose at {scan.at_mm[scan.dose.argmin()]:g} mm is next to nothing; give no value "
            "where nothing was measured"
        )
    return ""


def _profile_fault(scan: Scan, sad_mm: float) -> str:
    x_mm, dose = scan.at_mm, scan.dose
    if fault := range_fault("depth", scan.depth_mm or 0, DEPTH_RANGE_MM):
        return fault
    if not -_WIDEST_MM <= x_mm[0] <= 0 <= x_mm[-1] <= _WIDEST_MM:
        return (
            f"it runs from {x_mm[0]:g} to {x_mm[-1]:g} mm, and must pass through the axis at 0 "
            f"and stay within {_WIDEST_MM:g} mm of it"
        )
    on_axis = np.interp(0, x_mm, dose)
    if on_axis <= 0 or not -0.05 * on_axis <= dose.min() <= dose.max() <= 1.5 * on_axis:
        return (
            f"doses from {dose.min():g} to {dose.max():g} with {on_axis:g} on the axis are not "
            "those of an open field"
        )
    edge_mm, steepest = scan.edge_mm(sad_mm), scan.slopes_per_mm.argmax()
    if abs(abs(x_mm[steepest]) - edge_mm) > 2 + np.gradient(x_mm)[steepest] + 0.03 * edge_mm:
        return (
            f"it is steepest {abs(x_mm[steepest]):g} mm from the axis, but the field's edge is at "
            f"{edge_mm:.0f} mm; check the SSD, that all is in mm and that the field size is that "
            "at the isocentre"
        )
    return ""
