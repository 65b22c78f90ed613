"""A finished commissioning, without the fit."""

from dataclasses import replace

from optimizer.formats.records import to_record
from optimizer.model.commissioning import FitReport
from planning.models import Commissioning, Status


def finished_fit(earlier):
    return Commissioning.objects.create(
        name="Fitted",
        earlier=earlier,
        status=Status.FINISHED,
        fitted_record=to_record(replace(earlier.value, name="Fitted")),
        report_record=to_record(FitReport((), (), (), "", (), ())),
    )
