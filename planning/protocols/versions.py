"""A team's protocols: saving versions, and their files. Pages and the API come through here."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from django.core.exceptions import PermissionDenied
from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.db.models import ProtectedError, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from optimizer.errors import FieldError, InputError
from optimizer.formats.goal_csv import dump_goals, with_goals
from optimizer.formats.protocols import dump_protocol, parse_protocol
from optimizer.formats.records import to_record
from optimizer.matching.protocol_notes import changes
from optimizer.model import protocol as model
from planning import access, audit
from planning.models import Protocol, Right, Team
from planning.models.protocol import EXAMPLE_MARK
from planning.models.versioned import next_version
from planning.storage.small_files import attachment, file_stem, read_small

MAX_TEXT_LENGTH = 100
MAX_WEIGHT = 1e6
MAX_REGIONS = 60
MAX_GOALS = 100
_MAX_COUNTS = model.MAX_COUNTS | {
    "regions": MAX_REGIONS,
    "objectives": MAX_REGIONS,
    "goals": MAX_GOALS,
}


class EditConflictError(InputError):
    """The version that an edit was to follow is not the one in use."""

    def __init__(self, in_use: Protocol) -> None:
        author = f" by {in_use.created_by}" if in_use.created_by else ""
        super().__init__(
            f"Version {in_use.version} of {in_use.name} was saved{author} in the meantime, so "
            "yours is not saved."
        )
        self.in_use = in_use


def get_version(request: HttpRequest, protocol_id: int) -> Protocol:
    return get_object_or_404(Protocol.visible_to(access.teams(request)), pk=protocol_id)


def editing_team(request: HttpRequest, version: Protocol, team_id: int | None) -> Team:
    """The version's own team; for a shipped one, the team that the user names."""
    return access.get_team(request, version.team_id or team_id, Right.PLAN)


def in_use(team: Team | None, name: str) -> Protocol | None:
    """The version that the team's new runs take. Letter case makes no other name."""
    return Protocol.current(team).filter(name__iexact=name).first()


def history(team: Team | None, name: str) -> QuerySet[Protocol]:
    """Newest first."""
    versions = Protocol.visible_to([team] if team else []).filter(name=name)
    return versions.select_related("created_by")


@transaction.atomic
def save(
    request: HttpRequest, team: Team, value: model.Protocol, replaces_id: int | None
) -> Protocol:
    """The team's next version, or the one in use if nothing differs from it.

    `replaces_id` is the version that the user takes to be in use, and None for a new protocol.
    """
    _check_storable(value)
    Team.objects.select_for_update(no_key=True).get(pk=team.pk)  # One save at a time.
    present = in_use(team, value.name.strip())
    name = present.name if present else value.name.strip()
    value = replace(value, name=name, title=value.title.strip().removesuffix(EXAMPLE_MARK))
    if present:
        if replaces_id is None:
            raise FieldError(f"There is a protocol named {name}; choose another name.", "name")
        if not changes(editable(present), value):
            return present
        if replaces_id != present.pk:
            raise EditConflictError(present)
    for other in Protocol.current(team).exclude(name=name):
        if other.title.casefold() == value.title.casefold():
            raise FieldError(f"The protocol {other.name} has this title; choose another.", "title")
    version = Protocol.objects.create(
        team=team,
        name=name,
        version=next_version(history(team, name)),
        record=to_record(value),
        created_by=access.user_of(request),
    )
    audit.record(request, audit.Action.ADMINISTER, team, f"Saved protocol {version.pk}")
    return version


@transaction.atomic
def delete(request: HttpRequest, version: Protocol) -> None:
    """For a slip. The version before it is then in use again."""
    if version.team is None:
        raise PermissionDenied("A shipped protocol cannot be deleted.")
    access.require(request, Right.PLAN, version.team)
    audit.record(request, audit.Action.DELETE, version.team, f"Protocol {version.pk}")
    try:
        version.delete()
    except ProtectedError:
        raise InputError(
            f"Version {version.version} stays, because a patient or a run rests on it."
        ) from None


def editable(version: Protocol) -> model.Protocol:
    return replace(version.value, title=version.title)


def read_protocol(file: "UploadedFile[Any]") -> model.Protocol:
    value = parse_protocol(*read_small(file, "a protocol"))
    _check_storable(value)
    return replace(value, name=value.name.strip(), title=value.title.removesuffix(EXAMPLE_MARK))


def read_goals(version: Protocol, file: "UploadedFile[Any]") -> tuple[model.Protocol, list[str]]:
    """The version with the file's goals in place of its own, and warnings on what is ignored."""
    warnings: list[str] = []
    value = with_goals(editable(version), *read_small(file, "a table of goals"), warnings)
    _check_storable(value)
    return value, warnings


def check_counts(**counts: int) -> None:
    model.check_counts(counts, _MAX_COUNTS)


def protocol_file(request: HttpRequest, version: Protocol) -> HttpResponse:
    return _download(request, version, ".json", dump_protocol(version.value))


def goals_file(request: HttpRequest, version: Protocol) -> HttpResponse:
    return _download(request, version, "-goals.csv", dump_goals(version.value))


def _download(request: HttpRequest, version: Protocol, ending: str, data: bytes) -> HttpResponse:
    if version.team:
        access.require(request, Right.EXPORT, version.team)
        audit.record(request, audit.Action.EXPORT, version.team, f"Protocol {version.pk}")
    return attachment(f"{file_stem(version.name, 'protocol')}-v{version.version}{ending}", data)


def _check_storable(value: model.Protocol) -> None:
    """What the database and the editor ask of a protocol, beyond its own rules."""
    aliases = sum(len(region.aliases) for region in value.regions)
    check_counts(regions=len(value.regions), goals=len(value.goals), aliases=aliases)
    for text, subject, path in _texts(value):
        if not (text.isprintable() and text.strip() and len(text) <= MAX_TEXT_LENGTH):
            raise FieldError(
                f"{subject} must have 1 to {MAX_TEXT_LENGTH} characters, and no invisible one.",
                *path,
            )
        if path[-1] in ("aliases", "derived") and ";" in text:
            raise FieldError(f"{subject} cannot hold a semicolon.", *path)
    for place, objective in enumerate(value.objectives):
        for field in "under_weight", "over_weight":
            if getattr(objective, field) > MAX_WEIGHT:
                message = f"The weights of {objective.region} can be at most {MAX_WEIGHT:,.0f}."
                raise FieldError(message, "objectives", place, field)


def _texts(value: model.Protocol) -> Iterator[tuple[str, str, tuple[str | int, ...]]]:
    yield value.name, "The protocol's name", ("name",)
    yield value.title, "The protocol's title", ("title",)
    for place, region in enumerate(value.regions):
        yield region.name, f"The name of region {place + 1}", ("regions", place, "name")
        for alias in region.aliases:
            yield alias, f"An alias of {region.name}", ("regions", place, "aliases")
        for name in region.derived.union + region.derived.minus if region.derived else ():
            yield name, f"A name in the recipe of {region.name}", ("regions", place, "derived")
