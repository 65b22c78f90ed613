"""Proposing what a patient's structures are, and confirming it."""

from collections.abc import Iterable, Mapping, Sequence

from django.contrib.auth.models import User
from django.db import transaction
from django.utils import timezone

from optimizer.anatomy.names import is_same_structure, is_target_like, propose, side
from optimizer.anatomy.near_names import near_matches
from optimizer.errors import FieldError, InputError
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching.proposals import Proposals, Reading, is_exact_match, propose_roles
from optimizer.matching.regions import apply_protocol
from optimizer.model.case import BODY, Case
from optimizer.model.protocol import Role
from planning.models import Patient, Protocol, Structure, Team
from planning.models.patient import KnownName, assignments_of

MAX_NAME_LENGTH = 64
NO_TARGET = "Choose at least one structure as a target, and give its prescription."
_SIDE_WORDS = {"L": "left", "R": "right"}
_ORDER = (Role.TARGET, Role.SERIAL, Role.PARALLEL, None)


def propose_for(team: Team, case: Case, is_openkbp: bool) -> tuple[Protocol, Proposals, bool]:
    """The protocol's row, the proposals, and whether a user must confirm them."""
    rows = {row.name: row for row in Protocol.current(team)}
    names = [structure.name for structure in case.structures]
    known = _known(team, names)
    if is_openkbp:
        # The format has a name for all that is planned, so a further mask is only reported.
        names = [n for n in names if n in known or _seems_planned(n)]
    is_exact = any(is_exact_match(names, protocol) for protocol in shipped_protocols())
    proposals = propose_roles(case, [row.value for row in rows.values()], {} if is_exact else known)
    return rows[proposals.protocol.name], proposals, not (is_exact and proposals.intent)


def _seems_planned(name: str) -> bool:
    return bool(propose(name).name or is_target_like(name) or near_matches(name))


def structure_rows(patient: Patient, case: Case, proposals: Proposals) -> list[Structure]:
    """Targets by dose, organs, those that are not planned, and the body."""
    readings = sorted(
        proposals.readings.items(),
        key=lambda pair: (_ORDER.index(pair[1].role), -(pair[1].prescription_gy or 0)),
    )
    return [
        Structure(
            patient=patient,
            name=name,
            volume_cc=case.structure(name).volume_cc(case.grid),
            region=reading.name,
            role=reading.role or "",
            prescription_gy=reading.prescription_gy,
            basis=reading.basis,
        )
        for name, reading in (*readings, (BODY, Reading(BODY, Role.BODY)))
    ]


@transaction.atomic
def confirm(
    patient: Patient, protocol: Protocol, changes: Mapping[str, Reading], user: User
) -> None:
    """Confirm every structure: as `changes` says by its name, or else as it stands.

    A `FieldError` has the path (structure's name, field). Runs keep the intent that they have.
    """
    Patient.objects.select_for_update(no_key=True).get(pk=patient.pk)
    rows = [row for row in patient.structures.all() if not row.is_outline]
    for name in changes.keys() - {row.name for row in rows}:
        raise InputError(f"{patient.label} has no structure '{name}' whose role can be chosen.")
    for place, row in enumerate(rows):
        if reading := changes.get(row.name):
            row.region = reading.name.strip() or (row.name if reading.role else "")
            row.role, row.prescription_gy = reading.role or "", reading.prescription_gy
        row.basis = ""
        _check(row, rows[:place])
    has_derived_target = any(target.derived for target in protocol.value.targets)
    if not (has_derived_target or any(row.role == Role.TARGET for row in rows)):
        raise InputError(NO_TARGET)
    intent = apply_protocol(patient.load_case(), protocol.value, assignments=assignments_of(rows))
    Structure.objects.bulk_update(rows, ["region", "role", "prescription_gy", "basis"])
    patient.fitting_protocol, patient.needs_confirmation = protocol, False
    patient.protocol_warnings = [*_changed_sides(rows), *intent.warnings]
    patient.confirmed_by, patient.confirmed_at = user, timezone.now()
    changed = "fitting_protocol needs_confirmation protocol_warnings confirmed_by confirmed_at"
    patient.save(update_fields=changed.split())
    _remember(patient.team, rows)


def _check(row: Structure, earlier: Sequence[Structure]) -> None:
    is_new_name = row.region != row.name
    if is_new_name and (len(row.region) > MAX_NAME_LENGTH or not row.region.isprintable()):
        message = f"The name of {row.name} takes up to {MAX_NAME_LENGTH} ordinary characters."
        raise FieldError(message, row.name, "region")
    if not row.role:
        row.prescription_gy = None
        return
    if row.role == Role.BODY:
        message = f"{row.name} cannot be the body, as the outline is fixed at import."
        raise FieldError(message, row.name, "role")
    try:
        row.as_region()
    except FieldError as error:
        raise FieldError(str(error), row.name, "prescription_gy") from None
    for other in earlier:
        if other.role and is_same_structure(other.region, row.region):
            message = f"{other.name} and {row.name} cannot both be {row.region}."
            raise FieldError(message, row.name, "region")


def _is_turned(row: Structure) -> bool:
    return bool(row.role) and {side(row.name), side(row.region)} == {"L", "R"}


def _changed_sides(rows: Iterable[Structure]) -> list[str]:
    return [
        f"{row.name} is confirmed as {row.region}, though its own name says "
        f"{_SIDE_WORDS[side(row.name) or '']}."
        for row in filter(_is_turned, rows)
    ]


def _key(name: str) -> str:
    """A database index takes no text of any length."""
    return " ".join(name.casefold().split())[: 4 * MAX_NAME_LENGTH]


def _known(team: Team, names: Sequence[str]) -> dict[str, Reading]:
    rows = KnownName.objects.filter(team=team, key__in=[_key(name) for name in names])
    by_key = {row.key: Reading(row.region, Role(row.role)) for row in rows}
    return {name: by_key[_key(name)] for name in names if _key(name) in by_key}


def _remember(team: Team, rows: Iterable[Structure]) -> None:
    """Not what is left out, nor a mended side: those say more of one patient than of a name."""
    kept = {_key(row.name): row for row in rows if row.role and not _is_turned(row)}
    KnownName.objects.bulk_create(
        [
            KnownName(team=team, key=k, region=r.region, role=r.role)
            for k, r in sorted(kept.items())
        ],
        update_conflicts=True,
        unique_fields=["team", "key"],
        update_fields=["region", "role"],
    )
