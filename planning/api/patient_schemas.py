from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from ninja import Field, Schema
from pydantic import ConfigDict

from optimizer.matching.proposals import Reading
from optimizer.model.protocol import Role
from planning.models import Patient, Status, Structure
from planning.models.imported import ClinicPlan
from planning.models.job import Reason
from planning.patients import outdated
from planning.patients.densities import densities_of
from planning.sharing.results import results_of


class StructureOut(Schema):
    name: str
    volume_cc: float
    region: str = Field(description="Its TG-263 name; empty if it has none.")
    role: str = Field(description="Empty if it is not planned.")
    prescription_gy: float | None
    basis: str = Field(description="Why it is proposed so; empty once it is confirmed.")


class ReferenceDoseOut(Schema):
    id: int
    name: str


class ClinicPlanOut(Schema):
    id: int
    name: str
    gantry_deg: list[float]
    couch_deg: list[float]
    isocentre_mm: list[float] | None

    @staticmethod
    def resolve_couch_deg(plan: ClinicPlan) -> list[float]:
        return [beam.couch_deg for beam in plan.directions]


class OverrideOut(Schema):
    structure: str
    relative_electron_density: float
    volume_cc: float
    source: str


class PatientOut(Schema):
    id: int
    label: str
    team_id: int
    is_synthetic: bool
    is_reviewed: bool = Field(
        validation_alias="is_confirmed", description="False until its structures are confirmed."
    )
    fitting_protocol_id: int
    import_rules: int
    needs_reimport: bool = Field(description="Earlier import rules may have misread it.")
    created_at: datetime


class ResultOut(Schema):
    run_id: int = Field(validation_alias="run.pk")
    approved_plan_id: int | None = Field(None, validation_alias="approved.pk")


class PatientDetail(PatientOut):
    result: ResultOut | None = Field(
        description="As in the list: the approved plan's run, or else the last that is no what-if."
    )
    structures: list[StructureOut]
    warnings: list[str]
    density_overrides: list[OverrideOut] = Field(description="Those of its structure set.")
    skipped_files: list[str]
    reference_doses: list[ReferenceDoseOut]
    clinic_plans: list[ClinicPlanOut]
    confirmed_at: datetime | None
    reimport_reasons: list[str]

    @staticmethod
    def resolve_result(patient: Patient) -> object:
        return results_of([patient]).get(patient.pk)

    @staticmethod
    def resolve_warnings(patient: Patient) -> list[str]:
        found = densities_of(patient)
        return [*patient.all_warnings, *([found.metal] if found and found.metal else [])]

    @staticmethod
    def resolve_density_overrides(patient: Patient) -> Sequence[object]:
        return found.overrides if (found := densities_of(patient)) else []

    @staticmethod
    def resolve_reimport_reasons(patient: Patient) -> list[str]:
        return outdated.reimport_reasons(patient)


class LabelIn(Schema):
    model_config = ConfigDict(extra="forbid")

    label: str = Field("", description="A pseudonym.")


class StructureIn(Schema):
    """A field that is left out stays as it is."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str
    role: Literal["target", "serial", "parallel", ""] | None = None
    region: str | None = None
    prescription_gy: float | None = None

    def applied_to(self, row: Structure) -> Reading:
        role = row.role if self.role is None else self.role
        dose_gy = self.prescription_gy
        if dose_gy is None and role == Role.TARGET:
            dose_gy = row.prescription_gy
        name = row.region if self.region is None else self.region
        return Reading(name, Role(role) if role else None, dose_gy)


class ConfirmationIn(Schema):
    model_config = ConfigDict(extra="forbid")

    protocol_id: int | None = Field(None, description="By default, the proposed one.")
    structures: list[StructureIn] = Field([], description="Those to change.")


class DatasetOut(Schema):
    key: str
    description: str


class ChoiceIn(Schema):
    key: str


class UploadOut(Schema):
    id: int
    label: str
    team_id: int
    status: Status
    outcome: str = Field(
        description="Once finished: `imported`, `duplicate`, `extended` or `needs_choice`."
    )
    error: str
    failure_reason: Reason | Literal[""] = Field(description="Empty unless it has failed.")
    can_retry: bool = Field(description="Never once files were sent: upload them again instead.")
    notes: list[str]
    patient_id: int | None
    batch_id: int | None = Field(description="For a further patient, the first upload's id.")
    choices: list[DatasetOut]
    expires_at: datetime | None = Field(description="Of a choice that is waited for.")
