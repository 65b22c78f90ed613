from collections.abc import Iterable
from dataclasses import replace

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import models
from django.urls import reverse

from optimizer.errors import InputError
from optimizer.figures.style import structure_colours
from optimizer.formats.arrays import parse_case
from optimizer.matching.deriving import is_ptv
from optimizer.matching.regions import Assignments, apply_protocol
from optimizer.model.case import BODY, Case
from optimizer.model.dataset import DicomSource
from optimizer.model.protocol import Intent, Region, Role
from optimizer.model.recipe import Derived
from planning.models.protocol import Protocol
from planning.models.search import holding_words
from planning.models.team import Team
from planning.models.upload import MAX_LABEL_LENGTH, Upload

__all__ = ["KnownName", "Patient", "Structure", "Upload"]

ROLE_TITLES = {
    Role.TARGET.value: "Target",
    Role.SERIAL.value: "Serial organ",
    Role.PARALLEL.value: "Organ",
    Role.BODY.value: "Body",
}


class Patient(models.Model):
    """An imported case. It exists only once its import has succeeded."""

    team = models.ForeignKey(Team, models.PROTECT, related_name="patients")
    label = models.CharField(max_length=MAX_LABEL_LENGTH)
    is_synthetic = models.BooleanField(default=False)
    case_file = models.FileField(max_length=200)
    case_sha256 = models.CharField(max_length=64)
    fingerprint = models.CharField(max_length=64, db_index=True)
    """Equal for uploads of the same CT and structures."""
    import_rules = models.PositiveSmallIntegerField(default=1)
    """The version of the rules that read its files; see `planning.patients.outdated`."""
    needs_reimport = models.BooleanField(default=False)
    """Those rules may have misread it."""
    spacing_mm = models.JSONField()
    study_uid = models.TextField(blank=True)
    frame_of_reference_uid = models.TextField(blank=True)
    structure_set_uid = models.TextField(blank=True)
    fitting_protocol = models.ForeignKey(Protocol, models.PROTECT, related_name="+")
    """Proposed at import, or chosen when the structures were confirmed."""
    warnings = models.JSONField(default=list)
    protocol_warnings = models.JSONField(default=list)
    """What the fitting protocol asks for and the case lacks."""
    skipped_files = models.JSONField(default=list)
    """By their numbers in the upload."""
    needs_confirmation = models.BooleanField(default=False)
    confirmed_at = models.DateTimeField(null=True)
    confirmed_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+"
    )
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ("-id",)

    def __str__(self) -> str:
        return self.label

    def get_absolute_url(self) -> str:
        return reverse("patient", args=[self.pk])

    @property
    def all_warnings(self) -> list[str]:
        return [*self.warnings, *self.protocol_warnings]

    @property
    def is_confirmed(self) -> bool:
        """Whether it can be planned: its structures are confirmed, or leave no doubt."""
        return not self.needs_confirmation

    @property
    def dicom_source(self) -> DicomSource | None:
        uids = self.study_uid, self.frame_of_reference_uid, self.structure_set_uid
        return DicomSource(*uids) if all(uids) else None

    def colours(self, derived: Iterable[Derived] = ()) -> dict[str, str]:
        names = self.structures.values_list("name", flat=True)
        return structure_colours(names, (each.name for each in derived))

    def growable_targets(self) -> list[str]:
        """Those that are no PTV, and that a margin makes into one."""
        targets = self.structures.filter(role=Role.TARGET)
        return [row.name for row in targets if not is_ptv(row.name, row.region)]

    def load_case(self) -> Case:
        with default_storage.open(str(self.case_file)) as file:
            # The file never changes, so it keeps the label that the patient had at first.
            return replace(parse_case(file.read()), name=self.label)

    def default_protocol(self) -> Protocol:
        """The team's present version of the fitting protocol."""
        versions = Protocol.current(self.team).filter(name=self.fitting_protocol.name)
        return versions.first() or self.fitting_protocol

    def intent_for(
        self, protocol: Protocol, case: Case | None = None, margin_mm: float = 0.0
    ) -> Intent:
        """With the confirmed roles and prescriptions; where none are, the protocol's own hold."""
        if self.needs_confirmation:
            raise InputError(f"Confirm the structures of {self.label} before planning.")
        confirmed = assignments_of(self.structures.all()) if self.confirmed_at else {}
        case = case or self.load_case()
        return apply_protocol(case, protocol.value, assignments=confirmed, margin_mm=margin_mm)


def labelled(patients: models.QuerySet[Patient], search: str) -> models.QuerySet[Patient]:
    return holding_words(patients, "label", search)


class Structure(models.Model):
    """One of a patient's structures, with what it is proposed or confirmed to be."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="structures")
    name = models.TextField()
    volume_cc = models.FloatField()
    region = models.TextField(blank=True)
    """The standard name."""
    role = models.CharField(max_length=16, blank=True, choices=ROLE_TITLES)
    """Empty for a structure that is not planned."""
    prescription_gy = models.FloatField(null=True)
    basis = models.TextField(blank=True)
    """Why it is proposed so, until it is confirmed."""

    class Meta:
        ordering = ("id",)
        constraints = (
            models.UniqueConstraint(fields=("patient", "name"), name="structure_name_is_unique"),
        )

    def __str__(self) -> str:
        return self.name

    @property
    def is_outline(self) -> bool:
        return self.name == BODY

    def as_region(self) -> Region | None:
        return Region(self.region, Role(self.role), self.prescription_gy) if self.role else None


def assignments_of(structures: Iterable[Structure]) -> Assignments:
    return {row.name: row.as_region() for row in structures if not row.is_outline}


class KnownName(models.Model):
    """What a team last confirmed a structure of this name to be. It holds no prescription."""

    team = models.ForeignKey(Team, models.CASCADE, related_name="known_names")
    key = models.TextField()
    region = models.TextField()
    role = models.CharField(max_length=16, choices=ROLE_TITLES)

    class Meta:
        constraints = (
            models.UniqueConstraint(fields=("team", "key"), name="known_name_is_unique"),
        )

    def __str__(self) -> str:
        return self.key
