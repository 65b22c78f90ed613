"""Who may use each route, about the rows of one team. test_access.py holds the site to it.

A line gives methods and a path. Those who are allowed must get a status under 400, or the one that
ends the line: 422 shows that they were let in, and then refused for the walk's empty input.
"""

from dataclasses import dataclass

ADMIN = frozenset({"admin"})
PLANNERS = ADMIN | {"planner"}
COLLEAGUES = PLANNERS | {"clinician"}
MEMBERS = COLLEAGUES | {"viewer"}
READERS = MEMBERS | {"read-only receiver", "commenting receiver"}
SITE_ADMIN = frozenset({"site admin"})
USERS = READERS | SITE_ADMIN | {"outsider"}
EVERYONE = USERS | {"anonymous", "link holder"}


@dataclass(frozen=True)
class Rule:
    """Of those not allowed, users who see the thing get 403 and other users 404."""

    allowed: frozenset
    seeing: frozenset = frozenset()


_TABLE = [
    (
        Rule(EVERYONE),
        """
        GET /healthz 503
        GET POST PUT /login/
        GET POST /join/{secret}/
        GET POST /reset/{secret}/
        GET /api/openapi.json
        """,
    ),
    (
        Rule(USERS),
        """
        GET /
        GET /waiting/
        GET /studies/
        GET /machines/
        GET /machines/{machine_id}/
        GET /machines/fits/{commissioning_id}/
        GET /teams/
        GET /session/
        GET POST /tokens/
        GET POST PUT /password/
        POST /logout/
        GET /api/docs
        GET /api/ 404
        GET /api/patients
        GET /api/uploads
        GET /api/runs
        GET /api/review-requests/waiting
        GET /api/studies
        GET /api/machines
        GET /api/machines/{machine_id}
        GET /api/commissionings/{commissioning_id}
        GET /api/teams
        GET /api/me
        GET POST /api/tokens
        """,
    ),
    (
        Rule(READERS | {"link holder"}),
        """
        GET /patients/{patient_id}/compare/
        GET /patients/{patient_id}/compare/anatomy/
        GET /patients/{patient_id}/compare/dose/
        GET /patients/{patient_id}/compare/beams/
        GET /patients/{patient_id}/compare/spot/
        """,
    ),
    (
        Rule(READERS),
        """
        GET /patients/{patient_id}/
        GET /patients/{patient_id}/structures/
        GET /patients/{patient_id}/compare/report/
        GET POST /patients/{patient_id}/export/
        GET /patients/{patient_id}/export/tables.xlsx
        GET /patients/{patient_id}/export/tables.csv
        GET /patients/{patient_id}/export/goals.csv
        GET /patients/{patient_id}/export/dvh.csv
        GET /runs/{run_id}/
        GET /runs/{run_id}/progress/
        GET /runs/{run_id}/comparison/
        GET /plans/{plan_id}/fluence.csv
        GET /plans/{plan_id}/what-if/
        GET /plans/{plan_id}/what-if/check/
        GET /plans/{plan_id}/sensitivity/
        GET /recalculations/{recalculation_id}/
        GET /recalculations/{recalculation_id}/slice.png
        GET /api/recalculations/{recalculation_id}
        GET /api/recalculations/{recalculation_id}/slice.png
        GET /api/recalculations/{recalculation_id}/gamma.npz
        GET /api/patients/{patient_id}/clinic-deliveries
        GET /api/patients/{patient_id}
        GET /api/patients/{patient_id}/comparison
        GET /api/patients/{patient_id}/comparison/report
        GET /api/patients/{patient_id}/comparison/spot
        GET /api/patients/{patient_id}/sign-offs
        GET /api/patients/{patient_id}/export/tables.xlsx
        GET /api/patients/{patient_id}/export/tables.csv
        GET /api/patients/{patient_id}/export/goals.csv
        GET /api/patients/{patient_id}/export/dvh.csv
        GET /api/runs/{run_id}
        GET /api/runs/{run_id}/events
        GET /api/runs/{run_id}/comparison
        GET /api/runs/{run_id}/recommendation 422
        GET /api/plans/{plan_id}
        GET /api/plans/{plan_id}/beams
        GET /api/plans/{plan_id}/comments
        GET /api/plans/{plan_id}/review-requests
        GET /api/plans/{plan_id}/sign-offs
        GET /api/plans/{plan_id}/landscapes/{kind}
        GET /api/plans/{plan_id}/setup-error
        GET /patients/{patient_id}/compare/setup-error/
        GET /api/plans/{plan_id}/fluence.csv
        POST /api/plans/{plan_id}/dicom.zip
        """,
    ),
    (
        Rule(COLLEAGUES | {"commenting receiver"}, READERS),
        """
        POST /plans/{plan_id}/comments/
        POST /api/plans/{plan_id}/comments
        """,
    ),
    (
        Rule(COLLEAGUES, READERS),
        """
        POST /patients/{patient_id}/shares/
        POST /patients/{patient_id}/links/
        POST /shares/{share_id}/revoke/
        POST /links/{link_id}/revoke/
        POST /plans/{plan_id}/review-requests/
        GET POST /api/patients/{patient_id}/shares
        GET POST /api/patients/{patient_id}/links
        DELETE /api/shares/{share_id}
        DELETE /api/links/{link_id}
        POST /api/plans/{plan_id}/review-requests
        """,
    ),
    (
        Rule(frozenset({"clinician"}), READERS),
        """
        POST /plans/{plan_id}/sign-offs/
        POST /api/plans/{plan_id}/sign-offs
        """,
    ),
    (
        Rule(PLANNERS, READERS),
        """
        POST /patients/{patient_id}/runs/
        POST /patients/{patient_id}/recommend/
        POST /patients/{patient_id}/structures/confirm/
        POST /patients/{patient_id}/clinic-plans/{clinic_plan_id}/runs/
        POST /patients/{patient_id}/clinic-deliveries/{delivery_id}/recalculations/
        POST /api/patients/{patient_id}/clinic-deliveries/{delivery_id}/recalculations
        POST /plans/{plan_id}/what-if/start/
        POST /plans/{plan_id}/sensitivity/{kind}/start/
        POST /jobs/{kind}/{job_id}/retry/
        POST /api/runs
        POST /api/recommendations
        POST /api/patients/{patient_id}/review
        POST /api/patients/{patient_id}/clinic-plans/{clinic_plan_id}/runs
        POST /api/plans/{plan_id}/what-if
        POST /api/plans/{plan_id}/landscapes/{kind}
        POST /api/plans/{plan_id}/setup-error
        POST /patients/{patient_id}/compare/setup-error/start/
        POST /patients/{patient_id}/compare/setup-error/cancel/
        POST /api/jobs/{kind}/{job_id}/retry
        """,
    ),
    (
        # The run, the map and the request are another member's.
        Rule(ADMIN, READERS),
        """
        POST /runs/{run_id}/cancel/
        POST /plans/{plan_id}/sensitivity/{kind}/cancel/
        POST /review-requests/{request_id}/withdraw/
        GET POST /patients/{patient_id}/delete/
        POST /api/runs/{run_id}/cancel
        POST /api/plans/{plan_id}/landscapes/{kind}/cancel
        POST /api/plans/{plan_id}/setup-error/cancel
        DELETE /api/review-requests/{request_id}
        DELETE /api/patients/{patient_id}
        POST /patients/{patient_id}/rename/
        POST /api/patients/{patient_id}/rename 422
        """,
    ),
    (
        Rule(MEMBERS),
        """
        GET /teams/{team_id}/
        GET /studies/{study_id}/
        GET /studies/{study_id}/export.{kind}
        GET /protocols/
        GET /protocols/{protocol_id}/
        GET /protocols/{protocol_id}/protocol.json
        GET /protocols/{protocol_id}/goals.csv
        GET /api/teams/{team_id}
        GET /api/teams/{team_id}/members
        GET /api/studies/{study_id}
        GET /api/studies/{study_id}/result
        GET /api/studies/{study_id}/export.{kind}
        GET /api/protocols
        GET /api/protocols/{protocol_id}
        GET /api/protocols/{protocol_id}/protocol.json
        GET /api/protocols/{protocol_id}/goals.csv
        """,
    ),
    (
        Rule(PLANNERS, MEMBERS),
        """
        GET POST /studies/new/
        GET POST /protocols/new/
        POST /protocols/import/
        GET POST /protocols/{protocol_id}/edit/
        POST /protocols/{protocol_id}/goals/
        POST /protocols/{protocol_id}/delete/
        POST /api/studies
        POST /api/protocols 422
        POST /api/protocols/import 422
        POST /api/protocols/{protocol_id}/versions 422
        POST /api/protocols/{protocol_id}/goals 422
        DELETE /api/protocols/{protocol_id}
        """,
    ),
    (
        Rule(ADMIN, MEMBERS),
        """
        POST /studies/{study_id}/cancel/
        GET POST /teams/{team_id}/settings/
        POST /teams/{team_id}/invitations/
        GET POST /teams/{team_id}/members/{user_id}/
        POST /teams/{team_id}/members/{user_id}/remove/
        POST /teams/{team_id}/members/{user_id}/reset/
        GET /teams/{team_id}/audit/
        GET /teams/{team_id}/audit.csv
        GET /teams/{team_id}/patients/
        POST /api/studies/{study_id}/cancel
        PATCH /api/teams/{team_id}
        POST /api/teams/{team_id}/invitations
        PATCH DELETE /api/teams/{team_id}/members/{user_id}
        POST /api/teams/{team_id}/members/{user_id}/reset
        GET /api/teams/{team_id}/audit
        GET /api/teams/{team_id}/audit.csv
        """,
    ),
    (
        # Whoever is an admin of no team is refused before the files, and the team's id, are read.
        Rule(ADMIN, MEMBERS | SITE_ADMIN),
        """
        POST /uploads/
        POST /api/uploads
        """,
    ),
    (
        Rule(ADMIN),
        """
        POST /uploads/{upload_id}/choose/
        POST /uploads/{upload_id}/dismiss/
        GET DELETE /api/uploads/{upload_id}
        POST /api/uploads/{upload_id}/choice 422
        """,
    ),
    (
        Rule(ADMIN | SITE_ADMIN, MEMBERS),
        """
        POST /teams/{team_id}/invitations/{invitation_id}/revoke/
        GET /api/teams/{team_id}/invitations
        DELETE /api/teams/{team_id}/invitations/{invitation_id}
        """,
    ),
    (
        # The token is the viewer's.
        Rule(frozenset({"viewer"})),
        """
        POST /tokens/{token_id}/revoke/
        DELETE /api/tokens/{token_id}
        """,
    ),
    (
        # The others get 403 for any id, which tells them nothing.
        Rule(SITE_ADMIN, USERS),
        """
        GET /status/
        POST /machines/add/
        POST /machines/fits/
        POST /machines/fits/{commissioning_id}/add/
        POST /machines/{machine_id}/edit/
        POST /teams/new/
        GET POST /teams/{team_id}/admins/
        GET /users/
        POST /users/{user_id}/reset/
        POST /users/{user_id}/deactivate/
        POST /users/{user_id}/reactivate/
        GET /api/status
        POST /api/machines 422
        POST /api/commissionings 422
        POST /api/commissionings/{commissioning_id}/machine
        POST /api/machines/{machine_id}/versions
        POST /api/teams
        POST /api/teams/{team_id}/admins
        GET /api/users
        PATCH /api/users/{user_id}
        POST /api/users/{user_id}/reset
        """,
    ),
]


IGNORE_THE_METHOD = {"/api/", "/api/docs", "/api/openapi.json"}
"""These are django-ninja's own, and only read."""


def _lines():
    for rule, text in _TABLE:
        for line in text.strip().splitlines():
            words = line.split()
            status = int(words.pop()) if words[-1].isdigit() else None
            for method in words[:-1]:
                yield (method, words[-1]), (rule, status)


RULES = dict(_lines())
"""By method and path: the rule, and the status that it states for those allowed."""
