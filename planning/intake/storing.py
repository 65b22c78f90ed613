"""From a dataset that has been read to rows and files, unless the team has it already."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from hashlib import sha256
from itertools import count

from django.core.files.storage import default_storage

from optimizer.errors import InputError
from optimizer.formats.arrays import dump_case, dump_clinic_delivery, dump_dose, fingerprint
from optimizer.model.dataset import Dataset
from optimizer.model.dose import DoseGrid
from optimizer.model.protocol import Role
from optimizer.model.recalculation import ClinicDelivery
from optimizer.verification.recalculation import refusal
from optimizer.wording import listing
from planning import audit
from planning.intake import roles
from planning.jobs import lifecycle
from planning.models import Patient, ReferenceDose, Status, Structure, Team, Upload
from planning.models.imported import ClinicPlan
from planning.models.upload import Outcome
from planning.patients.outdated import IMPORT_RULES


@contextmanager
def finishing(upload: Upload, dataset: Dataset, *, is_openkbp: bool) -> Iterator[Patient]:
    """End the upload with its patient. All of it is undone if the block fails."""
    dataset = replace(dataset, case=replace(dataset.case, name=upload.label))
    try:
        with ExitStack() as files, lifecycle.guarded(upload) as row:
            # Two workers with the same anatomy must take turns, or neither would find the other's.
            team = Team.objects.select_for_update(no_key=True).get(pk=row.team_id)
            anatomy = _anatomy_fingerprint(dataset)
            # A marked patient may have the same anatomy, but wrong roles, doses or beams.
            if patient := team.patients.filter(fingerprint=anatomy, needs_reimport=False).first():
                added = _add_doses_and_plans(row, patient, dataset, files)
                row.outcome = Outcome.EXTENDED if added else Outcome.DUPLICATE
                row.notes = _notes(patient, dataset, added)
            else:
                patient = _new_patient(row, dataset, anatomy, files, is_openkbp)
                _add_doses_and_plans(row, patient, dataset, files)
                row.outcome = Outcome.IMPORTED
            row.patient = patient
            row.end(Status.FINISHED)
            actor = row.created_by.username if row.created_by else audit.COMMAND_LINE
            audit.record_as(actor, audit.Action.UPLOAD, patient, f"{row.title}: {row.outcome}")
            yield patient
    except OSError:
        _delete_half_written(upload)
        raise


def _new_patient(
    upload: Upload, dataset: Dataset, anatomy: str, files: ExitStack, is_openkbp: bool
) -> Patient:
    case = dataset.case
    protocol, proposals, needs_confirmation = roles.propose_for(upload.team, case, is_openkbp)
    if is_openkbp and all(r.role is not Role.TARGET for r in proposals.readings.values()):
        found = listing(proposals.readings) or "no structure"
        raise InputError(f"{case.name} has no target, such as PTV70; it holds {found}.")
    data = dump_case(case)
    patient = Patient.objects.create(
        team=upload.team,
        label=case.name,
        is_synthetic=upload.is_phantom,
        case_file=files.enter_context(lifecycle.stored_file(upload, "case.npz", data)),
        case_sha256=sha256(data).hexdigest(),
        fingerprint=anatomy,
        import_rules=IMPORT_RULES,
        spacing_mm=list(case.grid.spacing_mm),
        fitting_protocol=protocol,
        warnings=[text for text in case.warnings if not _lists_skipped(text, dataset)],
        protocol_warnings=list(proposals.intent.warnings) if proposals.intent else [],
        skipped_files=list(dataset.skipped),
        needs_confirmation=needs_confirmation,
        **(asdict(dataset.dicom) if dataset.dicom else {}),
    )
    Structure.objects.bulk_create(roles.structure_rows(patient, case, proposals))
    return patient


def _lists_skipped(warning: str, dataset: Dataset) -> bool:
    """Skipped files have a list of their own, and are no news on every plan and report."""
    return bool(dataset.skipped) and warning.endswith(f": {listing(dataset.skipped)}.")


def _add_doses_and_plans(
    upload: Upload, patient: Patient, dataset: Dataset, files: ExitStack
) -> list[str]:
    """Those that the patient lacks. Gives their names."""
    doses, plans = list(patient.reference_doses.all()), list(patient.clinic_plans.all())
    taken = {row.name for row in doses} | {row.name for row in plans}
    taken |= {row.name for row in patient.clinic_deliveries.all()}
    names = [d.name for d in dataset.reference_doses] + [p.name for p in dataset.clinic_deliveries]
    names += [p.name for p in dataset.clinic_plans]
    # One ending for all, so that a plan and its dose still share their name.
    endings = (f" ({number})" if number > 1 else "" for number in count(1))
    ending = next(e for e in endings if taken.isdisjoint(name + e for name in names))
    added = []
    digests: dict[str | None, str] = {}
    known_as: dict[str, str] = {}
    for number, found in enumerate(dataset.reference_doses):
        digest, name = _dose_fingerprint(found.dose), found.name + ending
        digests[found.name] = digest
        if all(row.fingerprint != digest for row in doses):
            stored = lifecycle.stored_file(upload, f"dose-{number}.npz", dump_dose(found.dose))
            path = files.enter_context(stored)
            ReferenceDose.objects.create(
                patient=patient, name=name, dose_file=path, fingerprint=digest
            )
            added.append(f"the dose “{name}”")
    for plan in dataset.clinic_plans:
        angles, name = list(plan.gantry_deg), plan.name + ending
        centre = list(plan.isocentre_mm) if plan.isocentre_mm else None
        beams = plan.directions
        if same := [row for row in plans if (row.directions, row.isocentre_mm) == (beams, centre)]:
            known_as[plan.name] = same[0].name
        else:
            ClinicPlan.objects.create(
                patient=patient,
                name=name,
                gantry_deg=angles,
                couch_deg=list(plan.couch_deg),
                isocentre_mm=centre,
            )
            added.append(f"the beams of “{name}”")
    for number, delivery in enumerate(dataset.clinic_deliveries):
        # Leaves that come after their plan's angles take the name that those have.
        name = known_as.get(delivery.name, "")
        if not name or patient.clinic_deliveries.filter(name=name).exists():
            name = delivery.name + ending
        dose = patient.reference_doses.filter(fingerprint=digests.get(delivery.dose_name, ""))
        named = replace(delivery, name=name)
        is_new = _add_delivery(upload, patient, named, dose.first(), f"leaves-{number}.npz", files)
        if is_new and delivery.fields:
            added.append(f"the leaves of “{name}”")
    return added


def _add_delivery(
    upload: Upload,
    patient: Patient,
    delivery: ClinicDelivery,
    dose: ReferenceDose | None,
    file_name: str,
    files: ExitStack,
) -> bool:
    """Unless the patient has these leaves; but they count as new if they now bring their dose."""
    data = dump_clinic_delivery(delivery)
    digest = sha256(data).hexdigest()
    same = patient.clinic_deliveries.filter(fingerprint=digest)
    if (same.filter(stored_dose=dose) if dose and delivery.fields else same).exists():
        return False
    patient.clinic_deliveries.create(
        name=delivery.name,
        fields_file=files.enter_context(lifecycle.stored_file(upload, file_name, data)),
        fingerprint=digest,
        field_count=len(delivery.fields),
        refusal=refusal(delivery),
        stored_dose=dose,
    )
    return True


def _notes(patient: Patient, dataset: Dataset, added: Sequence[str]) -> list[str]:
    """A dose that could not be used shows only as a warning, which must not get lost."""
    warnings = [text for text in dataset.case.warnings if text not in patient.warnings]
    if not added:
        return warnings
    patient.warnings += [text for text in warnings if not _lists_skipped(text, dataset)]
    patient.save(update_fields=["warnings"])
    return [f"Added {listing(added)}.", *warnings]


def _anatomy_fingerprint(dataset: Dataset) -> str:
    """Renamed structures mean another plan, and another study or frame another export."""
    case, dicom = dataset.case, dataset.dicom
    names = sorted(
        (s.name.casefold(), sha256(s.voxels.tobytes()).digest()) for s in case.structures
    )
    uids = dicom and (dicom.study_uid, dicom.frame_of_reference_uid)
    return sha256(repr((fingerprint(case), names, uids)).encode()).hexdigest()


def _dose_fingerprint(dose: DoseGrid) -> str:
    digest = sha256()
    for array in (*dose.axes_mm, dose.known_gy):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _delete_half_written(upload: Upload) -> None:
    with suppress(FileNotFoundError):
        for name in default_storage.listdir(upload.folder)[1]:
            if name.startswith(f"{upload.attempts}-"):
                default_storage.delete(f"{upload.folder}/{name}")
