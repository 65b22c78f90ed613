"""A finished recalculation whose numbers are written down, for tests that need only its rows."""

import numpy as np
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from optimizer.formats.arrays import dump_clinic_delivery, dump_dose
from optimizer.formats.dicom.leaves import delivery_from
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import Criteria, Recalculated
from optimizer.verification.gamma import gamma_index
from planning.jobs import lifecycle
from planning.models import Machine, Recalculation
from planning.runs import recalculations
from tests.support.rtplan import metered_beam, metered_plan


def finished_recalculation(patient):
    case, folder = patient.load_case(), patient.uploads.get().folder
    dose = DoseGrid.on(case.grid, case.body.mask(case.grid).astype(np.float32))
    leaves = dump_clinic_delivery(delivery_from(metered_plan([metered_beam()]), case.position))
    stored = default_storage.save(f"{folder}/stored.npz", ContentFile(dump_dose(dose)))
    delivery = patient.clinic_deliveries.create(
        name="Ours",
        fields_file=default_storage.save(f"{folder}/leaves.npz", ContentFile(leaves)),
        field_count=1,
        stored_dose=patient.reference_doses.create(name="Theirs", dose_file=stored),
    )
    job = delivery.recalculations.create(machine=Machine.default())
    gamma, agreement = gamma_index(dose, dose, Criteria())
    found = Recalculated(dose, (), agreement, gamma)
    lifecycle.attempt(Recalculation, job.pk, lambda held: recalculations.finish(held, found))
    return job
