"""The forms of the teams' pages. The rules live in the functions that they are handed to."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django import forms
from django.contrib.auth.forms import PasswordChangeForm, UserCreationForm
from django.contrib.auth.models import User

from optimizer.errors import InputError
from planning.accounts.invitations import DEFAULT_DAYS, MAX_DAYS
from planning.models import TeamRole
from planning.models.audit import Action
from planning.models.team import MAX_NAME_LENGTH

ROLE_HINTS = {
    TeamRole.ADMIN: "Members, uploads, deletion and the audit trail; plans too.",
    TeamRole.PLANNER: "Protocols, comparisons and studies.",
    TeamRole.CLINICIAN: "Approves or rejects plans.",
    TeamRole.VIEWER: "Only reads and exports.",
}


@contextmanager
def refusals_in(form: forms.BaseForm) -> Iterator[None]:
    """Show the block's InputError on the form."""
    try:
        yield
    except InputError as error:
        form.add_error(None, str(error))


class AdminForm(forms.Form):
    admin = forms.CharField(
        required=False,
        help_text="A user name. Leave it empty to get an invitation link for somebody new.",
    )


class NewTeamForm(AdminForm):
    field_order = ("name", "admin")
    name = forms.CharField(max_length=MAX_NAME_LENGTH)


class TeamForm(forms.Form):
    name = forms.CharField(max_length=MAX_NAME_LENGTH)
    allows_self_approval = forms.BooleanField(
        label="Allow self-approval",
        required=False,
        help_text="A clinician may approve a plan from a run that they started.",
    )


class RolesForm(forms.Form):
    roles = forms.MultipleChoiceField(
        choices=TeamRole.choices, error_messages={"required": "Choose at least one role."}
    )

    def role_boxes(self) -> list[tuple[TeamRole, str, bool]]:
        chosen = self["roles"].value() or ()
        return [(role, hint, role in chosen) for role, hint in ROLE_HINTS.items()]


class InvitationForm(RolesForm):
    note = forms.CharField(label="For whom", required=False, max_length=MAX_NAME_LENGTH)
    days = forms.IntegerField(
        label="Days valid", initial=DEFAULT_DAYS, min_value=1, max_value=MAX_DAYS
    )


class NewUserForm(UserCreationForm):  # type: ignore[type-arg]
    class Meta:
        model = User
        fields = ("username",)
        labels = {"username": "User name"}
        help_texts = {"username": "Colleagues see it on your work. Letters, digits and @ . + - _"}


class OwnPasswordForm(PasswordChangeForm):
    revoke_tokens = forms.BooleanField(
        label="Also revoke my API tokens",
        required=False,
        initial=True,
        help_text="Do so if somebody else has known the old password.",
    )


class TokenForm(forms.Form):
    name = forms.CharField(max_length=MAX_NAME_LENGTH, help_text="Such as the script that uses it.")


def _day(label: str) -> forms.DateField:
    return forms.DateField(label=label, required=False, widget=forms.DateInput({"type": "date"}))


class TrailForm(forms.Form):
    action = forms.ChoiceField(choices=[("", "Any"), *Action.choices], required=False)
    user = forms.CharField(required=False, widget=forms.TextInput({"list": "usernames"}))
    patient = forms.CharField(
        required=False, widget=forms.TextInput({"placeholder": "Label, or #number"})
    )
    since = _day("From (UTC)")
    until = _day("To (UTC)")

    def filters(self) -> dict[str, Any]:
        """As `planning.accounts.trail.entries` takes them."""
        filters = dict(self.cleaned_data)
        patient = filters.pop("patient")
        if number := re.fullmatch("#([0-9]{1,18})", patient):
            return filters | {"patient_id": int(number[1])}
        return filters | {"label": patient}
