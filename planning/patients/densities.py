"""What a patient's page and the API say of densities, before any run has chosen a machine."""

from dataclasses import dataclass

from optimizer.comparison.materials import OverrideRow, override_rows
from optimizer.dose.metal import metal_note
from optimizer.errors import InputError
from planning.models import Machine, Patient
from planning.storage.cached import case_of


@dataclass(frozen=True)
class Densities:
    overrides: list[OverrideRow]
    """The structure set's."""
    metal: str | None
    """A warning, by the default machine's table."""


def densities_of(patient: Patient) -> Densities | None:
    """None where the case file is lost, as the patient's page must still open then."""
    try:
        case = case_of(patient)
    except (OSError, InputError):
        return None
    return Densities(override_rows(case), metal_note(case, Machine.default().value))
