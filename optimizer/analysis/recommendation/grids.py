"""A recommendation's tables as text, for a terminal, a page or a PDF."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from optimizer.analysis.cohort_grids import TextGrid
from optimizer.analysis.recommendation.findings import (
    Complication,
    OrganChange,
    Recommendation,
    capitalized,
)
from optimizer.analysis.recommendation.organs import known_values_gy
from optimizer.analysis.tables import format_value
from optimizer.model.assessment import Assessment

SHIFTS_MEANING = (
    "Both plans were made anew on six shifted beamlet grids, as any other planning system would "
    "have its own. The range is over the shifts at which both kept the coverage and the limits."
)
STORED_DOSE_NOTE = (
    "A stored dose was made by another dose model, on another aim and at another coverage, so a "
    "difference from it is no gain. An organ that it does not cover whole has no value."
)
COMPLICATIONS_NOTE = (
    "These are published fits to other patients (Lyman-Kutcher-Burman). They rank plans better "
    "than they predict one patient's risk."
)


def organs_grid(
    verdict: Recommendation, stored: Mapping[str, Assessment] = MappingProxyType({})
) -> TextGrid:
    """Every organ in Gy, beside the `stored` doses that came with the patient, by their names.

    Where the baseline is kept, it stands beside the best plan that was passed over.
    """
    organs, title = verdict.organs, "Recommended"
    if verdict.recommended == verdict.baseline and verdict.rivals:
        organs, title = verdict.rivals[0].organs, f"{verdict.rivals[0].title} (not recommended)"
    has_two = bool(verdict.rivals)
    stored_gy = [known_values_gy(assessment) for assessment in stored.values()]
    rows = (
        (
            _organ_title(organ),
            f"{organ.baseline_gy:.1f}",
            *(_change_cells(organ) if has_two else ()),
            *(format_value(each.get((organ.structure, organ.metric)), 1) for each in stored_gy),
        )
        for organ in organs
    )
    changes = (title, "Change", "Over the shifts") if has_two else ()
    return TextGrid(("Organ (Gy)", "Baseline", *changes, *stored), tuple(rows), 1)


def changes_grid(organs: Sequence[OrganChange], old_title: str, new_title: str) -> TextGrid:
    """Every organ in two plans, and over the shifts where those are known."""
    width = 5 if any(organ.shifts.changes_gy for organ in organs) else 4
    header = ("Organ (Gy)", old_title, new_title, "Change", "Over the shifts")
    rows = ((_organ_title(o), f"{o.baseline_gy:.1f}", *_change_cells(o))[:width] for o in organs)
    return TextGrid(header[:width], tuple(rows), 1)


def complications_grid(verdict: Recommendation) -> TextGrid:
    has_two = verdict.recommended != verdict.baseline
    rows = (
        (
            capitalized(each.name),
            percent_text(each.baseline_pct),
            *([percent_text(each.recommended_pct)] if has_two else []),
        )
        for each in verdict.complications
    )
    header = ("Complication probability", "Baseline", *(["Recommended"] if has_two else []))
    return TextGrid(header, tuple(rows), 1)


def complication_notes(complications: Sequence[Complication]) -> tuple[str, ...]:
    """The endpoint, source and basis of each model, to be shown with `complications_grid`."""
    names: dict[str, list[str]] = {}
    for each in complications:
        names.setdefault(f"{each.endpoint} ({each.source}). {each.basis}", []).append(each.name)
    notes = [f"{capitalized(' and '.join(own))}: {text}" for text, own in names.items()]
    return (*notes, COMPLICATIONS_NOTE) if notes else ()


def percent_text(pct: float) -> str:
    return "under 0.1 %" if pct < 0.1 else f"{pct:.1f} %"


def _organ_title(organ: OrganChange) -> str:
    return organ.title + ("" if organ.is_steered else " (not steered)")


def _change_cells(organ: OrganChange) -> tuple[str, str, str]:
    spread = " to ".join(f"{gy:+z.1f}" for gy in organ.shifts.range_gy or ())
    return f"{organ.recommended_gy:.1f}", f"{organ.shown_change_gy:+z.1f}", spread or "–"
