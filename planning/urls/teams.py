from django.contrib.auth.views import LogoutView
from django.urls import path

from planning.views import deletion, invitations, teams, trail, users

_TEAM = "teams/<int:team_id>"
_MEMBER = f"{_TEAM}/members/<int:user_id>"
_USER = "users/<int:user_id>"

urlpatterns = [
    path("teams/", teams.team_list, name="teams"),
    path("teams/new/", teams.create_team, name="create-team"),
    path(f"{_TEAM}/", teams.team_page, name="team"),
    path(f"{_TEAM}/settings/", teams.team_settings, name="team-settings"),
    path(f"{_TEAM}/admins/", teams.name_admin, name="name-admin"),
    path(f"{_TEAM}/invitations/", teams.invite, name="invite"),
    path(
        f"{_TEAM}/invitations/<int:invitation_id>/revoke/",
        teams.revoke_invitation,
        name="revoke-invitation",
    ),
    path(f"{_MEMBER}/", teams.member_page, name="member"),
    path(f"{_MEMBER}/remove/", teams.remove_member, name="remove-member"),
    path(f"{_MEMBER}/reset/", users.reset_member, name="reset-member"),
    path(f"{_TEAM}/audit/", trail.trail_page, name="audit"),
    path(f"{_TEAM}/audit.csv", trail.trail_page, {"as_file": True}, name="export-audit"),
    path(f"{_TEAM}/patients/", deletion.team_patients, name="team-patients"),
    path("patients/<int:patient_id>/delete/", deletion.delete_patient, name="delete-patient"),
    path("users/", users.user_list, name="users"),
    path(f"{_USER}/reset/", users.reset_user, name="reset-user"),
    path(f"{_USER}/deactivate/", users.set_active, {"is_active": False}, name="deactivate-user"),
    path(f"{_USER}/reactivate/", users.set_active, {"is_active": True}, name="reactivate-user"),
    path("tokens/", users.token_list, name="tokens"),
    path("tokens/<int:token_id>/revoke/", users.revoke_token, name="revoke-token"),
    path("join/<slug:secret>/", invitations.join, name="join"),
    path("reset/<slug:secret>/", invitations.reset_password, name="reset-password"),
    path("password/", users.ChangePassword.as_view(), name="password"),
    path("login/", users.LogIn.as_view(), name="login"),
    path("logout/", LogoutView.as_view(), name="logout"),
]
