"""Rows made as the workers make them, but in the test's own process."""

from pathlib import Path

from django.conf import settings
from dramatiq_postgres.django.models import Job as Message

from optimizer.comparison import Observer
from planning.intake import importing
from planning.jobs import lifecycle
from planning.models import Run, Status, Upload
from planning.runs import queueing
from planning.runs.execution import Recorder
from tests.planning.datasets import as_upload


def import_now(data, admin, label=""):
    upload = importing.start_import(
        as_upload(data), label, team=admin.memberships.get().team, user=admin
    )
    lifecycle.attempt(Upload, upload.pk, importing.execute)
    return Upload.objects.get(pk=upload.pk)


def stored_files():
    root = Path(settings.MEDIA_ROOT)
    return sorted(str(path.relative_to(root)) for path in root.rglob("*") if path.is_file())


def queued_on():
    return sorted(Message.objects.values_list("queue_name", flat=True))


class Tape(Observer):
    """A real comparison's reports, kept so that many tests can store them without computing."""

    def __init__(self, run_settings):
        self.settings = run_settings
        self.calls = []

    def on_event(self, event):
        self.calls.append(("on_event", event))

    def on_intent(self, intent):
        self.calls.append(("on_intent", intent))

    def on_warnings(self, warnings):
        self.calls.append(("on_warnings", warnings))

    def on_plan(self, plan, plan_dose):
        self.calls.append(("on_plan", plan, plan_dose))

    def reported(self, method):
        return [call[1] for call in self.calls if call[0] == method]

    def play(self, run, part=slice(None)):
        recorder = Recorder(run)
        for method, *arguments in self.calls[part]:
            getattr(recorder, method)(*arguments)

    def play_to_the_end(self, run, part=slice(None)):
        self.play(run, part)
        with lifecycle.guarded(run) as row:
            row.end(Status.FINISHED)

    def begin(self, patient, user, intent=None):
        """A run that a worker has just taken, as that worker holds it."""
        held = []
        run = queueing.start_run(patient, self.settings, user=user, intent=intent)
        lifecycle.attempt(Run, run.pk, held.append)
        return held[0]

    def finish(self, patient, user, intent=None):
        run = self.begin(patient, user, intent)
        self.play_to_the_end(run)
        return Run.objects.get(pk=run.pk)
