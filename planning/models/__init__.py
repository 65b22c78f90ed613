"""What PostgreSQL holds. The optimizer's values are kept as versioned records, arrays as files."""

from planning.models.job import Job, Status
from planning.models.library import Machine, Protocol
from planning.models.patient import Patient, Structure, Upload
from planning.models.run import Plan, Run, RunEvent

__all__ = [
    "Job",
    "Machine",
    "Patient",
    "Plan",
    "Protocol",
    "Run",
    "RunEvent",
    "Status",
    "Structure",
    "Upload",
]
