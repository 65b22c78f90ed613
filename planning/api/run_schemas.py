"""Runs and plans as the API writes them. A plan's keys follow those of `bao plan --json`."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from ninja import Field, Schema
from pydantic import BaseModel, ConfigDict

from optimizer.formats.export.dicom import plan_stem
from optimizer.model.delivery import Technique
from optimizer.model.dose_model import DoseModel
from optimizer.model.plan import SearchStop, SolverStop
from planning.api.values.directions import DirectionMap
from planning.api.values.dose import GoalResult, StructureDose
from planning.api.values.events import Event
from planning.api.values.protocol import Margin, Objective
from planning.api.values.recommendation import (
    Delivery,
    Recommendation,
    SequencingCost,
    Sparing,
    Tradeoff,
)
from planning.api.values.settings import RecommendSettings, Settings
from planning.jobs.status import waiting_reason
from planning.models import Plan, Run, Status
from planning.models.job import Reason
from planning.patients import outdated


class RunIn(BaseModel):
    # A misspelt setting must be refused, or its default would silently take its place.
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"example": {"patient_id": 1, "settings": {"beam_count": 5}}},
    )

    patient_id: int
    protocol_id: int | None = Field(None, description="By default, the one that fits the patient.")
    machine_id: int | None = Field(None, description="By default, the shipped one.")
    margin_mm: Margin = 0
    settings: Settings = Settings()


class RecommendIn(RunIn):
    model_config = ConfigDict(json_schema_extra={"example": {"patient_id": 1}})

    settings: RecommendSettings = RecommendSettings()


class PlanOut(Schema):
    id: int
    run_id: int
    strategy: str
    gantry_deg: list[float] = Field(validation_alias="outline.gantry_deg")
    robust_decrease_pct: float | None = Field(None, validation_alias="outline.robust.mean_pct")
    robust_range_pct: tuple[float, float] | None = Field(
        None, validation_alias="outline.robust.range_pct"
    )
    is_clear_gain: bool
    decrease_pct: float = Field(validation_alias="outline.decrease_pct")
    fmo_value: float = Field(validation_alias="outline.fmo_value")
    equispaced_value: float = Field(validation_alias="outline.equispaced_value")
    evaluations: int = Field(validation_alias="outline.evaluations")
    seconds: float = Field(validation_alias="outline.timing.search_s")
    search_stop: SearchStop = Field(validation_alias="outline.search_stop")
    solver_stop: SolverStop = Field(validation_alias="outline.solver_stop")
    goals: list[GoalResult] = Field(validation_alias="outline.assessment.goals")
    dose_model: DoseModel = Field(
        validation_alias="outline.dose_model", description="Doses of two models do not compare."
    )
    file: str = Field(description="The stem of its files in an export.")
    couch_deg: list[float] = Field(validation_alias="outline.couch_deg")
    objections: list[str] = Field(
        validation_alias="outline.objections", description="Why its turned beams are not trusted."
    )
    delivery: Delivery
    sequencing_costs: list[SequencingCost] = Field(validation_alias="outline.sequencing_costs")
    sparing: Sparing | None = Field(
        validation_alias="outline.sparing",
        description="Only on an aim, where `fmo_value` is the organs' dose in Gy, by priority.",
    )

    @staticmethod
    def resolve_is_clear_gain(plan: Plan) -> bool:
        return plan.is_clear_gain

    @staticmethod
    def resolve_file(plan: Plan) -> str:
        return plan_stem(plan.strategy, plan.beam_count)

    @staticmethod
    def resolve_delivery(plan: Plan) -> object:
        return plan.outline.delivery or Delivery(technique=Technique.IDEAL)


class PlanDetail(PlanOut):
    isocentre_mm: tuple[float, float, float] = Field(validation_alias="outline.isocentre_mm")
    structures: list[StructureDose]
    direction_map: DirectionMap | None = Field(
        validation_alias="value.direction_map", description="Only the non-coplanar search has one."
    )

    @staticmethod
    def resolve_structures(plan: Plan) -> Sequence[object]:
        return plan.value.assessment.structures


class RunOut(Schema):
    id: int
    patient_id: int
    protocol_id: int
    machine_id: int
    edited_from_id: int | None = Field(description="Of a what-if: the plan that it came from.")
    settings: Settings
    status: Status
    error: str
    failure_reason: Reason | Literal[""] = Field(description="Empty unless it has failed.")
    cancel_requested: bool
    attempts: int = Field(description="When it rises, the run has resumed: read its events from 0.")
    fraction_done: float
    elapsed_s: float | None
    code_version: str
    created_at: datetime


class RunDetail(RunOut):
    can_retry: bool
    waiting_reason: str = Field(description="Why it cannot go on: no worker, or a full disk.")
    warnings: list[str]
    reimport_reasons: list[str] = Field(description="Why its patient is to be imported again.")
    protocol_objectives: list[Objective] = Field(validation_alias="intent.protocol.objectives")
    objectives: list[Objective] | None = Field(description="Those of all its plans, once tuned.")
    tuning_s: float | None
    plans: list[PlanOut]

    @staticmethod
    def resolve_reimport_reasons(run: Run) -> list[str]:
        return outdated.reimport_reasons(run.patient)

    @staticmethod
    def resolve_waiting_reason(run: Run) -> str:
        return waiting_reason(run)

    @staticmethod
    def resolve_objectives(run: Run) -> Sequence[object] | None:
        return run.shared_intent.protocol.objectives if run.shared_intent else None


class RecommendationOut(Schema):
    status: Status
    verdict: Recommendation | None = Field(
        description="Null until its plans are made. `more_beams` fills up while the run goes on."
    )
    plans: list[PlanOut] = Field(description="For a what-if plan, its origin's come first.")
    unreached: list[str] = Field(description="What equispaced beams could not reach.")
    warnings: list[str]
    reimport_reasons: list[str] = Field(description="Why its patient is to be imported again.")


class EventsOut(Schema):
    attempt: int
    items: list[Event]
    cursor: int = Field(description="Send it as `after` for the events that follow.")
    is_complete: bool = Field(description="The run has ended, and no event follows.")


class VerdictOut(Schema):
    headline: str
    is_clear_gain: bool
    best_strategy: str | None = Field(None, validation_alias="best.strategy")
    notes: list[str]


class RowOut(Schema):
    label: str
    unit: str
    values: list[float | None]


class TableOut(Schema):
    title: str
    columns: list[str]
    rows: list[RowOut]


class ComparisonOut(Schema):
    beam_count: int
    verdict: VerdictOut | None
    tradeoff: Tradeoff | None
    tables: list[TableOut]
    sweep: list[str] = Field(description="For a sweep, how many equispaced beams a plan matches.")
