"""Whether a dose that was read from a file is one that a treatment could give."""

from collections.abc import Iterator

from optimizer.model.dose import DoseGrid

HIGHEST_PEAK_GY = 250.0
"""Functional radiosurgery stays under it."""
LOWEST_PEAK_GY = 0.05


def level_doubts(dose: DoseGrid, name: str) -> Iterator[str]:
    dose_gy = dose.known_gy
    lowest_gy, peak_gy = float(dose_gy.min()), float(dose_gy.max())
    advice = "check its unit and scaling before you use its numbers"
    if peak_gy > HIGHEST_PEAK_GY:
        yield f"{name} reaches {peak_gy:,.0f} Gy, which no external-beam treatment gives; {advice}."
    elif 0 < peak_gy < LOWEST_PEAK_GY:
        yield f"{name} reaches only {peak_gy:.2g} Gy, less than any treatment gives; {advice}."
    if lowest_gy < -LOWEST_PEAK_GY:
        yield f"{name} falls to {lowest_gy:,.2f} Gy, and no treatment gives a negative dose."
