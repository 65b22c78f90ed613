from functools import partial

from django.core.files.storage import default_storage
from django.db import models, transaction
from django.urls import reverse

from bao_site.style import structure_colours
from optimizer.formats.arrays import parse_case
from optimizer.model.case import Case
from optimizer.model.protocol import Role
from planning.models.frozen import Frozen
from planning.models.job import Job, Status
from planning.models.library import Protocol
from planning.models.team import Team

MAX_LABEL_LENGTH = 80
_ROLE_TITLES = {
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
    spacing_mm = models.JSONField()
    fitting_protocol = models.ForeignKey(Protocol, models.PROTECT, related_name="+")
    warnings = models.JSONField(default=list)
    protocol_warnings = models.JSONField(default=list)
    """What the fitting protocol asks for and the case lacks."""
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

    def colours(self) -> dict[str, str]:
        return structure_colours(self.structures.values_list("name", flat=True))

    def load_case(self) -> Case:
        with default_storage.open(str(self.case_file)) as file:
            return parse_case(file.read())

    def default_protocol(self) -> Protocol:
        """Today's version of the protocol that fitted at import."""
        return Protocol.current().get(name=self.fitting_protocol.name)


class Structure(Frozen):
    """One of a patient's structures, with what the fitting protocol takes it for."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="structures")
    name = models.TextField()
    volume_cc = models.FloatField()
    region = models.TextField(blank=True)
    role = models.CharField(max_length=16, blank=True, choices=_ROLE_TITLES)
    prescription_gy = models.FloatField(null=True)

    class Meta:
        ordering = ("id",)
        constraints = (
            models.UniqueConstraint(fields=("patient", "name"), name="structure_name_is_unique"),
        )

    def __str__(self) -> str:
        return self.name


class Upload(Job):
    """The import of one dataset. One with no file name stands for the phantom."""

    actor_name = "import_upload"

    team = models.ForeignKey(Team, models.PROTECT, related_name="+")
    label = models.CharField(max_length=MAX_LABEL_LENGTH)
    file = models.FileField(max_length=200, blank=True)
    file_name = models.TextField(blank=True)
    """As the user knows it, for the messages."""
    patient = models.OneToOneField(Patient, models.CASCADE, null=True, related_name="upload")

    def __str__(self) -> str:
        return self.label

    @property
    def is_phantom(self) -> bool:
        return not self.file_name

    def end(self, status: Status, error: str = "") -> None:
        """However the import ends, the uploaded file is not kept."""
        if self.file:
            transaction.on_commit(partial(default_storage.delete, str(self.file)), robust=True)
            self.file = ""
        super().end(status, error)
