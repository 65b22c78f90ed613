"""What a run's plans were made from, as the page and the report both list it."""

from collections.abc import Iterable, Iterator, Sequence

from optimizer.comparison.materials import override_rows, with_densities
from optimizer.model.delivery import Sequencing, Technique
from optimizer.model.direction import Direction
from optimizer.model.settings import SEARCHES, STRATEGY_TITLES
from optimizer.wording import counted
from planning.comparison.delivery import TECHNIQUE_TITLES
from planning.comparison.result import Comparison
from planning.models import Run
from planning.models.run import search_title
from planning.storage.cached import case_of

WeightRow = tuple[str, list[tuple[float, float, str]]]


def format_point(point_mm: Iterable[float]) -> str:
    return ", ".join(f"{mm:z.1f}".replace("-", "−") for mm in point_mm) + "\u00a0mm"


def format_direction(beam: Direction) -> str:
    return Direction(round(beam.gantry_deg, 1), round(beam.couch_deg, 1)).label


def format_angles(beams: Sequence[Direction]) -> str:
    is_turned = any(beam.couch_deg for beam in beams)
    return ", ".join(map(format_direction, beams)) + " (gantry/couch)" * is_turned


def typed_angles(beams: Iterable[Direction]) -> str:
    """As the forms and the dial read them, with every digit that a plan keeps."""
    return ", ".join(
        f"{beam.gantry_deg:.9g}" + f"/{beam.couch_deg:.9g}" * bool(beam.couch_deg) for beam in beams
    )


def run_facts(comparison: Comparison, run: Run) -> list[tuple[str, str]]:
    settings, constraints = run.settings, run.settings.constraints
    plan = next(row.value for row in comparison.selection.plan_rows if row.run_id == run.pk)
    separation_deg, limit_s = constraints.min_separation_deg, settings.time_limit_s
    case = with_densities(case_of(comparison.patient), settings, run.machine.value)
    rows = comparison.selection.plan_rows
    models = [row.value.dose_model.description for row in rows if row.run_id == run.pk]
    facts = {
        "Searches": "; ".join(
            f"{search_title(name, settings)}: {STRATEGY_TITLES[name]}"
            for name in settings.strategies
            if name in SEARCHES
        ),
        "What-if": f"Edited from plan {run.edited_from_id}" if run.edited_from_id else "",
        "Protocol": f"{run.protocol}, version {run.protocol.version}",
        "Machine": f"{run.machine}, version {run.machine.version}",
        "Dose model": "; ".join(dict.fromkeys(models)).capitalize(),
        "Isocentre (LPS)": format_point(plan.isocentre_mm),
        "Beamlets": f"{settings.beamlet_mm:g}\u00a0mm",
        "Delivery": _delivery_text(settings.sequencing(run.intent.protocol)),
        "Electron densities": "; ".join(map(str, override_rows(case))),
        "Metal": "Searches keep beams from entering through it" if settings.avoid_metal else "",
        "Forbidden sectors": ", ".join(map(str, constraints.forbidden)),
        "Fixed beams": format_angles(constraints.fixed_directions),
        "Couch positions": f"At most {settings.couch_positions}" if settings.noncoplanar else "",
        "Least separation": f"{separation_deg:g}°" if separation_deg else "",
        "Angle grid": f"{constraints.grid_deg}°",
        "Budget": f"{settings.max_evaluations} evaluations" if settings.max_evaluations else "",
        "Time limit": f"{limit_s:g}\u00a0s" if limit_s else "",
        "Software": f"BAO Planner {run.code_version}",
    }
    return [(name, text) for name, text in facts.items() if text]


def _delivery_text(sequencing: Sequencing | None) -> str:
    if sequencing is None:
        return TECHNIQUE_TITLES[Technique.IDEAL]
    text = f"{TECHNIQUE_TITLES[sequencing.technique]}, {counted(sequencing.fractions, 'fraction')}"
    if sequencing.technique is Technique.STEP_AND_SHOOT:
        limits = sequencing.limits
        text += (
            f"; at most {counted(limits.segments, 'segment')} a beam, of at least "
            f"{limits.least_mu:g}\u00a0MU and {limits.least_area_mm2:g}\u00a0mm²"
        )
    return text


def weight_rows(run: Run) -> Iterator[WeightRow]:
    """For each objective, its numbers before and after the tuning, with their unit."""
    asked, shared = run.intent, run.shared_intent
    before = {objective.region: objective for objective in asked.protocol.objectives}
    for new in shared.protocol.objectives if shared and not shared.aim else ():
        old = before[new.region]
        pairs = [
            (old.threshold_gy, new.threshold_gy, "\u00a0Gy"),
            (old.under_weight, new.under_weight, ""),
            (old.over_weight, new.over_weight, ""),
        ]
        yield asked.structure_names[new.region], pairs
