"""The list of protocols, a version's page, and the editor.

A shipped version is shown as one team sees it: that of `?team=`, or else the user's first.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from optimizer.errors import FieldError, InputError
from optimizer.fmo.holds import priority_of
from optimizer.matching.default_objectives import with_objectives
from optimizer.matching.protocol_notes import cautions, changes
from optimizer.model import protocol as model
from optimizer.model.metrics import Metric
from planning import access
from planning.models import Protocol, Right, Team
from planning.protocols import versions
from planning.protocols.editor import NEW_ROW, ROLE_TITLES, Editor, FileForm
from planning.views.query import whole_number

_SHOW_OR_SAVE = ("GET", "HEAD", "POST")


@require_safe
def protocol_list(request: HttpRequest) -> HttpResponse:
    return _list_page(request, _team(request, Right.VIEW), FileForm())


@require_safe
def protocol_page(request: HttpRequest, protocol_id: int) -> HttpResponse:
    version = versions.get_version(request, protocol_id)
    return _version_page(request, version, version.team or _team(request, Right.VIEW), FileForm())


@require_http_methods(_SHOW_OR_SAVE)
def new_protocol(request: HttpRequest) -> HttpResponse:
    team = _planning_team(request)
    if request.method == "POST":
        return _save(request, team, None)
    if (copied_id := whole_number(request, "copy")) is None:
        return _editor_page(request, team, None, Editor.blank())
    copied = versions.get_version(request, copied_id)
    value = replace(copied.value, name=f"{copied.name}-copy", title=f"Copy of {copied.title}")
    return _editor_page(request, team, None, Editor.showing(value))


@require_http_methods(_SHOW_OR_SAVE)
def edit_protocol(request: HttpRequest, protocol_id: int) -> HttpResponse:
    """Starts from any version, which is how an older one is brought back."""
    version = versions.get_version(request, protocol_id)
    team = _planning_team(request, version)
    present = versions.in_use(team, version.name) or version
    if request.method == "POST":
        return _save(request, team, present)
    editor = Editor.showing(versions.editable(version), present.pk)
    if version == present:
        return _editor_page(request, team, present, editor)
    differences = changes(versions.editable(present), versions.editable(version))
    origin = f"This starts from version {version.version}."
    return _editor_page(request, team, present, editor, origin=origin, differences=differences)


@require_POST
def import_protocol(request: HttpRequest) -> HttpResponse:
    """Opens the file in the editor, to be checked before it is saved."""
    team = _planning_team(request)
    form = FileForm(request.POST, request.FILES)
    if not form.is_valid():
        return _list_page(request, team, form)
    try:
        value = versions.read_protocol(form.cleaned_data["file"])
    except InputError as error:
        form.add_error("file", str(error))
        return _list_page(request, team, form)
    present = versions.in_use(team, value.name)
    return _unsaved_page(request, team, present, value)


@require_POST
def import_goals(request: HttpRequest, protocol_id: int) -> HttpResponse:
    version = versions.get_version(request, protocol_id)
    team = _planning_team(request, version)
    form = FileForm(request.POST, request.FILES)
    if not form.is_valid():
        return _version_page(request, version, team, form)
    try:
        value, warnings = versions.read_goals(version, form.cleaned_data["file"])
    except InputError as error:
        form.add_error("file", str(error))
        return _version_page(request, version, team, form)
    return _unsaved_page(request, team, versions.in_use(team, version.name), value, warnings)


@require_POST
def delete_protocol(request: HttpRequest, protocol_id: int) -> HttpResponse:
    version = versions.get_version(request, protocol_id)
    team = _planning_team(request, version)
    try:
        versions.delete(request, version)
    except InputError as error:
        messages.error(request, str(error))
        return redirect(_address(team, "protocol", protocol_id))
    messages.success(request, f"Version {version.version} of {version.name} is deleted.")
    return redirect(_address(team, "protocols"))


@require_safe
def protocol_file(request: HttpRequest, protocol_id: int) -> HttpResponse:
    return versions.protocol_file(request, versions.get_version(request, protocol_id))


@require_safe
def goals_file(request: HttpRequest, protocol_id: int) -> HttpResponse:
    return versions.goals_file(request, versions.get_version(request, protocol_id))


def _team(request: HttpRequest, right: Right) -> Team | None:
    if (team_id := whole_number(request, "team")) is not None:
        return access.get_team(request, team_id, right)
    return access.teams(request, right).first()


def _planning_team(request: HttpRequest, version: Protocol | None = None) -> Team:
    if version and version.team_id:
        return versions.editing_team(request, version, None)
    return _team(request, Right.PLAN) or access.get_team(request, None, Right.PLAN)


def _address(team: Team | None, route: str, *args: int) -> str:
    return reverse(route, args=args) + _team_query(team)


def _team_query(team: Team | None) -> str:
    return f"?team={team.pk}" if team else ""


def _render(request: HttpRequest, page: str, team: Team | None, **context: Any) -> HttpResponse:
    context |= {
        "team": team,
        "team_query": _team_query(team),
        "may_plan": team and access.may(request, Right.PLAN, team),
    }
    return render(request, f"protocols/{page}.html", context)


def _list_page(request: HttpRequest, team: Team | None, form: FileForm) -> HttpResponse:
    current = Protocol.current(team).select_related("created_by")
    return _render(request, "list", team, protocols=current, teams=access.teams(request), form=form)


def _version_page(
    request: HttpRequest, version: Protocol, team: Team | None, form: FileForm
) -> HttpResponse:
    value = version.value
    steered = with_objectives(value)
    history = list(versions.history(team, version.name))
    steps = [changes(*map(versions.editable, (old, new))) for new, old in pairwise(history)]
    return _render(
        request,
        "version",
        team,
        version=version,
        in_use=versions.in_use(team, version.name),
        history=list(zip(history, [*steps, []], strict=True)),
        regions=[(r, ROLE_TITLES[r.role], _priority(r, steered)) for r in value.regions],
        objectives=sorted(steered.objectives, key=lambda objective: objective.priority),
        weighted={objective.region for objective in value.objectives},
        goals=[(goal, Metric.parse(goal.metric).unit) for goal in value.goals],
        warnings=list(cautions(value)),
        form=form,
    )


def _priority(region: model.Region, protocol: model.Protocol) -> model.Priority | None:
    return priority_of(region, protocol) if region.role is model.Role.PARALLEL else region.priority


def _editor_page(
    request: HttpRequest, team: Team, present: Protocol | None, editor: Editor, **notes: Any
) -> HttpResponse:
    """`present` is the version that saving will follow; None for a new protocol."""
    if present:
        editor.head.fields["name"].widget.attrs["readonly"] = True
    route = ("edit-protocol", present.pk) if present else ("new-protocol",)
    return _render(
        request,
        "editor",
        team,
        present=present,
        editor=editor,
        action=_address(team, *route),
        new_row=NEW_ROW,
        max_regions=versions.MAX_REGIONS,
        max_goals=versions.MAX_GOALS,
        **notes,
    )


def _unsaved_page(
    request: HttpRequest,
    team: Team,
    present: Protocol | None,
    value: model.Protocol,
    warnings: Sequence[str] = (),
) -> HttpResponse:
    editor = Editor.showing(value, present.pk if present else None)
    differences = changes(versions.editable(present), value) if present else []
    origin = "The file is read, but nothing is saved yet."
    notes = {"origin": origin, "differences": differences, "warnings": warnings}
    return _editor_page(request, team, present, editor, **notes)


def _save(request: HttpRequest, team: Team, present: Protocol | None) -> HttpResponse:
    data = request.POST.copy()
    if present:
        data["name"] = present.name
    try:
        editor = Editor.submitted(data)
    except InputError as error:
        messages.error(request, str(error))
        return redirect(_address(team, "protocols"))
    if not (value := editor.value()):
        return _editor_page(request, team, present, editor)
    try:
        version = versions.save(request, team, value, editor.head.cleaned_data["replaces"])
    except FieldError as error:
        editor.refuse(error)
        return _editor_page(request, team, present, editor)
    except versions.EditConflictError as conflict:
        data["replaces"] = str(conflict.in_use.pk)  # Now warned, the user may save over it.
        differences = changes(versions.editable(conflict.in_use), value)
        notes = {"conflict": str(conflict), "differences": differences}
        return _editor_page(request, team, conflict.in_use, Editor.submitted(data), **notes)
    if version == present:
        messages.info(request, "Nothing was changed, so there is no new version.")
    else:
        messages.success(request, f"Version {version.version} is saved. New runs take it.")
    return redirect(_address(team, "protocol", version.pk))
