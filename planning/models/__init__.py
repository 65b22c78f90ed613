"""What PostgreSQL holds. The optimizer's values are kept as versioned records, arrays as files."""

from planning.models.audit import AuditEntry
from planning.models.baseline import Baseline
from planning.models.commissioning import Commissioning
from planning.models.credentials import ApiToken, Invitation, PasswordReset
from planning.models.discarded import Discarded
from planning.models.discussion import Comment, ReviewRequest, SignOff
from planning.models.imported import ClinicDelivery, ReferenceDose
from planning.models.job import Job, Status
from planning.models.landscape import Landscape
from planning.models.machine import Machine
from planning.models.patient import Patient, Structure, Upload
from planning.models.preview import Preview
from planning.models.protocol import Protocol
from planning.models.recalculation import Recalculation
from planning.models.run import Plan, Run, RunEvent
from planning.models.setup_check import SetupCheck
from planning.models.sharing import Link, Share
from planning.models.study import Study, StudyMember
from planning.models.team import Membership, Right, Team, TeamRole

__all__ = [
    "ApiToken",
    "AuditEntry",
    "Baseline",
    "ClinicDelivery",
    "Comment",
    "Commissioning",
    "Discarded",
    "Invitation",
    "Job",
    "Landscape",
    "Link",
    "Machine",
    "Membership",
    "PasswordReset",
    "Patient",
    "Plan",
    "Preview",
    "Protocol",
    "Recalculation",
    "ReferenceDose",
    "ReviewRequest",
    "Right",
    "Run",
    "RunEvent",
    "SetupCheck",
    "Share",
    "SignOff",
    "Status",
    "Structure",
    "Study",
    "StudyMember",
    "Team",
    "TeamRole",
    "Upload",
]
