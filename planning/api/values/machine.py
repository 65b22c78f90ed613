"""A machine's parts that can be edited. Every key is needed, so that none is reset unseen."""

from pydantic import Field

from planning.api.values.base import Input


class Collimator(Input):
    """Lengths are at the isocentre plane. Leaves move along X of IEC 61217."""

    leaf_boundaries_mm: tuple[float, ...] = Field(description="In Y, rising.")
    leaf_travel_mm: float = Field(description="How far a leaf draws back from the axis.")
    leaf_overtravel_mm: float = Field(description="How far a leaf passes the axis.")
    carriage_reach_mm: float = Field(description="The span of one bank's leaves in one field.")
    least_gap_mm: float
    leaf_speed_mm_s: float
    interdigitates: bool
    transmission_pct: float
    leaf_offset_mm: float = Field(description="Half the dosimetric leaf gap.")
    jaw_travel_mm: float
    x_jaw_overtravel_mm: float
    y_jaw_overtravel_mm: float
    jaw_speed_mm_s: float = Field(description="0 if the jaws stand still throughout a field.")
    most_control_points: int = Field(description="In one field.")


class Calibration(Input):
    energy_mv: float
    dose_rate_mu_min: float
    least_dose_rate_mu_min: float = Field(description="That a sliding window may be given.")
    gy_per_mu: float = Field(description="On the axis of a square field in water.")
    depth_mm: float | None = Field(description="Null is the depth of the maximum.")
    ssd_mm: float
    field_mm: float
    treatment_machine_name: str = Field(description="In the clinic's system; may be empty.")
    is_confirmed: bool = Field(description="Whether both were checked against the linac.")


class Clearance(Input):
    """For the collision screen, and for the time that the couch takes."""

    head_diameter_mm: float
    head_distance_mm: float = Field(description="From the isocentre to the head's face.")
    couch_width_mm: float
    couch_length_mm: float
    couch_thickness_mm: float
    couch_turn_deg: float = Field(description="From 0, either way.")
    margin_mm: float = Field(description="Between the head and the couch or the patient.")
    couch_move_s: float = Field(description="For each move, besides the turning.")
    couch_speed_deg_s: float
