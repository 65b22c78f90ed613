from typing import Any

from django.db import models

from optimizer.formats.records import from_record, to_record
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from planning.models.run import Run

_ONLY_CHOOSE_BEAMS = frozenset(
    "strategies beam_count manual_deg clinic_deg more_beams sweep constraints "  # noqa: SIM905
    "max_evaluations time_limit_s tune_weights noncoplanar couch_positions manual_couch_deg "
    "clinic_couch_deg".split()
)
"""The settings that leave a plan of given angles and weights as it is. Any other may change it."""


class Baseline(models.Model):
    """The FMO values of equispaced beams that a run has solved, so that a what-if need not."""

    run = models.ForeignKey(Run, models.CASCADE, related_name="baselines")
    code_digest = models.CharField(max_length=64)
    """Its own, as the run's changes if it is resumed after an update."""
    beam_count = models.PositiveSmallIntegerField()
    fmo_values = models.JSONField()
    """On the nominal grid, and then at each shift."""

    def __str__(self) -> str:
        return f"Baseline {self.pk}"

    @classmethod
    def known_for(cls, run: Run, intent: Intent) -> dict[int, tuple[float, ...]]:
        """By beam count: those that this run would compute again, to the last digit."""
        alike = cls.objects.filter(
            run__patient=run.patient_id,
            run__machine=run.machine_id,
            run__shared_intent_record=to_record(intent),
            code_digest=run.code_digest,
        ).values_list("beam_count", "fmo_values", "run__settings_record")
        own = _shaping(run.settings_record)
        return {count: tuple(values) for count, values, record in alike if _shaping(record) == own}


def _shaping(record: dict[str, Any]) -> dict[str, Any]:
    """With a beam out of the plane, the body is sampled more finely for all of a run's plans."""
    kept = {key: value for key, value in record.items() if key not in _ONLY_CHOOSE_BEAMS}
    return kept | {"turns_couch": from_record(Settings, record).turns_couch}
