"""Giving a patient another label."""

import re

from django.db import transaction
from django.http import HttpRequest

from optimizer.errors import InputError
from planning import access, audit
from planning.models import Patient, Right, StudyMember
from planning.models.upload import MAX_LABEL_LENGTH


@transaction.atomic
def rename(request: HttpRequest, patient: Patient, label: str) -> Patient:
    """The old label may be a real name that was typed by mistake, so no page keeps it."""
    access.require(request, Right.ADMINISTER, patient)
    label = _checked(label)
    row = Patient.objects.select_for_update(no_key=True).get(pk=patient.pk)
    if (old := row.label) == label:
        return row

    # Only where a sentence names the patient, as a label may be any word.
    name = re.escape(old)
    named = re.compile(
        rf"(?<!\S){name}(?= has no )|(?<=structure of ){name}(?= \()"
        rf"|(?<=structures of ){name}(?=: | before )"
    )

    def reworded(texts: list[str]) -> list[str]:
        return [named.sub(lambda _: label, text) for text in texts]

    row.label, row.protocol_warnings = label, reworded(row.protocol_warnings)
    row.save(update_fields=["label", "protocol_warnings"])
    row.uploads.filter(label=old).update(label=label)
    for run in row.runs.select_for_update(no_key=True):
        for record in filter(None, (run.intent_record, run.shared_intent_record)):
            record["warnings"] = reworded(record["warnings"])
        run.save(update_fields=["intent_record", "shared_intent_record"])
    members = StudyMember.objects.filter(patient=row)
    for refusal in set(members.exclude(refusal="").values_list("refusal", flat=True)):
        members.filter(refusal=refusal).update(refusal=reworded([refusal])[0])
    audit.record(request, audit.Action.ADMINISTER, row, "Renamed the patient")
    return row


def _checked(label: str) -> str:
    label = " ".join(label.split())
    if not label:
        raise InputError("Give the patient a label.")
    if not label.isprintable():
        raise InputError("The label holds a character that cannot be shown; type it afresh.")
    if len(label) > MAX_LABEL_LENGTH:
        raise InputError(
            f"The label has {len(label):,} characters; shorten it to {MAX_LABEL_LENGTH}."
        )
    return label
