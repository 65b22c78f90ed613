"""A comparison as the API writes it. Lists with one item for each entry are in their order."""

from ninja import Field, Schema

from optimizer.analysis.recommendation.report import tradeoff_json
from optimizer.model.assessment import GoalOutcome
from planning.api.run_schemas import TableOut
from planning.api.values.dose import StructureDose
from planning.api.values.recommendation import Tradeoff
from planning.comparison.outcomes import what_if_verdict
from planning.comparison.result import Comparison
from planning.patients import outdated


class EntryOut(Schema):
    key: str = Field(description="`plan-7` for the plan with the id 7, `dose-2` for a dose.")
    title: str
    gantry_deg: list[float] | None = Field(None, validation_alias="plan.gantry_deg")
    couch_deg: list[float] | None = Field(None, validation_alias="plan.couch_deg")
    robust_decrease_pct: float | None = Field(None, validation_alias="plan.robust.mean_pct")
    is_clear_gain: bool = Field(False, validation_alias="row.is_clear_gain")
    decrease_pct: float | None = Field(None, validation_alias="plan.decrease_pct")
    goals_met: int = Field(validation_alias="assessment.goals_met")
    caveats: list[str]
    structures: list[StructureDose] = Field(validation_alias="assessment.structures")


class ScoreOut(Schema):
    outcome: GoalOutcome = Field(validation_alias="result.outcome")
    value: float = Field(validation_alias="result.value")
    margin: float = Field(validation_alias="result.margin", description="Negative for a miss.")
    uncovered_pct: float = Field(
        validation_alias="result.uncovered_pct",
        description="Above 0 the true value may be higher, as the unknown part counts as 0 Gy.",
    )
    difference: float | None = Field(description="The value less the baseline's.")


class GoalRowOut(Schema):
    structure: str = Field(validation_alias="goal.structure")
    metric: str = Field(validation_alias="goal.metric")
    relation: str = Field(validation_alias="goal.relation")
    limit: float = Field(validation_alias="goal.limit")
    variation: float | None = Field(validation_alias="goal.variation")
    scores: list[ScoreOut]
    notes: list[str]


class PatientComparisonOut(Schema):
    headline: str = Field(validation_alias="verdict.headline")
    is_clear_gain: bool = Field(validation_alias="verdict.is_clear_gain")
    best: str | None = Field(None, validation_alias="best.key", description="The plan to take.")
    baseline: str = Field(validation_alias="baseline.key")
    tradeoff: Tradeoff | None = Field(description="Null for a recommendation, which has its own.")
    what_if: str | None = Field(description="The verdict on a what-if beside just its old plan.")
    goals_sentence: str
    notes: list[str]
    warnings: list[str]
    reimport_reasons: list[str] = Field(description="Why its patient is to be imported again.")
    protocol_id: int = Field(validation_alias="protocol.pk", description="All are judged by it.")
    has_one_objective: bool = Field(description="Only then do the tables hold FMO values.")
    entries: list[EntryOut]
    goals: list[GoalRowOut] = Field(validation_alias="goal_rows")
    tables: list[TableOut]

    @staticmethod
    def resolve_reimport_reasons(comparison: Comparison) -> list[str]:
        return outdated.reimport_reasons(comparison.patient)

    @staticmethod
    def resolve_tradeoff(comparison: Comparison) -> object:
        return comparison.balance and tradeoff_json(comparison.balance.tradeoff)

    @staticmethod
    def resolve_what_if(comparison: Comparison) -> str | None:
        pair = comparison.selection.what_if
        return what_if_verdict(*pair).headline if pair else None

    @staticmethod
    def resolve_notes(comparison: Comparison) -> list[str]:
        return [*comparison.verdict.notes, *comparison.basis_notes]


class SpotOut(Schema):
    point_mm: tuple[float, float, float] | None = Field(description="None where no dose is known.")
    is_hot: bool


class FieldOut(Schema):
    """Lists but the boundaries have an item for each control point."""

    mu: float = Field(description="For one fraction.")
    seconds: float
    meterset_weights: list[float]
    boundaries_mm: list[float] = Field(description="In v, of the pairs between the jaws.")
    leaves_mm: list[tuple[list[float], list[float]]] = Field(description="Banks X1 and X2, in u.")
    jaws_mm: list[tuple[tuple[float, float], tuple[float, float]]] = Field(description="X, then Y.")


class BeamOut(Schema):
    gantry_deg: float
    couch_deg: float
    beamlet_mm: float
    first_u_mm: float
    first_v_mm: float = Field(description="With `first_u_mm`, the centre of `weights[0][0]`.")
    weights: list[list[float]] = Field(description="Rows along v, columns along u (IEC Y and X).")
    letters: dict[str, str] = Field(description="The patient's directions, with v upward.")
    outlines_mm: dict[str, list[list[tuple[float, float]]]]
    fields: list[FieldOut] = Field(description="Its leaves; none for an ideal fluence.")


class BeamsEyeOut(Schema):
    beams: list[BeamOut]
