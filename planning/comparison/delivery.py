"""What a comparison's plans ask of the linac."""

from collections.abc import Mapping

from optimizer.analysis.tables import Row, Table
from optimizer.model.delivery import Technique
from optimizer.model.plan import Plan

TECHNIQUE_TITLES = {
    Technique.SLIDING_WINDOW: "Sliding window",
    Technique.STEP_AND_SHOOT: "Step and shoot",
    Technique.IDEAL: "Ideal fluence, no leaves",
}
SCREEN_CAVEAT = (
    "The collision check is a screen, not a guarantee: try each couch angle in the room before "
    "any treatment."
)
_COST_NOTE = (
    "The dose of the leaves less that of an ideal fluence on the same angles: the cost of "
    "smoothing, sequencing and leakage together."
)
_FIGURES_NOTE = (
    "Beam-on time leaves out the pauses between segments and fields. The modulation complexity "
    "score (McNiven 2010) is 1 for open rectangles, and less the more a plan is modulated."
)


def dose_note(plans: Mapping[str, Plan], *, is_calibrated: bool) -> str:
    """Whose dose is shown, of plans by their titles."""
    kinds = {plan.delivery is None for plan in plans.values()}
    if kinds == {True}:
        source = "The plans are ideal fluences from a pencil beam, with no leaves."
    elif kinds == {False}:
        source = "The dose shown is that of the leaves, with their transmission, by a pencil beam."
    else:
        source = "A plan with leaves shows their dose, and any other that of an ideal fluence."
    if not is_calibrated:
        source += " Nobody has confirmed this machine’s leaves and its dose per MU."
    if not all(plan.is_coplanar for plan in plans.values()):
        source += f" {SCREEN_CAVEAT}"
    return (
        f"{source} Any plan must be recalculated and verified in your clinic’s planning system "
        "before it reaches a patient."
    )


def delivery_tables(plans: Mapping[str, Plan]) -> list[Table]:
    """Of those that have leaves: what a fraction takes, and what the leaves cost in dose."""
    given = {title: plan.delivery for title, plan in plans.items() if plan.delivery}
    if not given:
        return []
    each = given.values()
    couch = (
        Row("Couch moves", "", tuple(own.couch_moves for own in each), 0),
        Row("Time with the couch’s moves", "s", tuple(own.total_s for own in each), 0),
    )
    rows = (
        Row("Fractions", "", tuple(own.fractions for own in each), 0),
        Row("Meterset of a fraction", "MU", tuple(own.mu for own in each), 0),
        Row("Control points", "", tuple(own.control_points for own in each), 0),
        Row("Beam-on time", "s", tuple(own.beam_on_s for own in each), 0),
        *(couch if any(own.couch_moves for own in each) else ()),
        Row("Complexity score", "", tuple(own.complexity for own in each), 2),
    )
    techniques = {title: TECHNIQUE_TITLES[own.technique].lower() for title, own in given.items()}
    if len(set(techniques.values())) == 1:
        title, notes = f"Delivery by {next(iter(techniques.values()))}", [_FIGURES_NOTE]
    else:
        title, notes = (
            "Delivery",
            [*(f"{t}: {how}." for t, how in techniques.items()), _FIGURES_NOTE],
        )
    tables = Table(title, tuple(given), rows, tuple(notes)), _costs({t: plans[t] for t in given})
    return [table for table in tables if table.rows]


def _costs(plans: Mapping[str, Plan]) -> Table:
    columns = [
        {
            f"{cost.structure} {cost.metric.removesuffix('[Gy]')}": cost.leaves_gy - cost.ideal_gy
            for cost in plan.sequencing_costs
        }
        for plan in plans.values()
    ]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = (Row(label, "Gy", tuple(column.get(label) for column in columns)) for label in labels)
    return Table("What the leaves cost", tuple(plans), tuple(rows), (_COST_NOTE,))
