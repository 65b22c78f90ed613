"""A run takes the equispaced beams' values from an earlier one only where they would be equal."""

from dataclasses import replace

import pytest

from optimizer.model.constraints import Constraints
from optimizer.model.delivery import Technique
from optimizer.model.density import Density
from optimizer.model.settings import Settings
from planning.jobs import lifecycle
from planning.models import Baseline, Machine, Run
from planning.runs import execution, queueing

SETTINGS = Settings(("manual",), beam_count=2, manual_deg=(40, 300), beamlet_mm=20)


def _finished(run_id):
    lifecycle.attempt(Run, run_id, execution.execute)
    return Run.objects.get(pk=run_id)


@pytest.fixture
def parent(patient, settings):
    settings.BAO_WORKERS = 1
    return _finished(queueing.start_run(patient, SETTINGS, user=None).pk)


def test_a_what_if_reuses_the_baseline_and_comes_to_the_same_numbers(parent, user_client):
    def what_if():
        path, body = f"/api/plans/{parent.plans.get().pk}/what-if", {"gantry_deg": [10, 250]}
        run = _finished(user_client.post(path, body, "application/json").json()["run"]["id"])
        return run, replace(run.outlines[0], timing=None)

    assert parent.shared_intent != parent.intent, "the weights must have been tuned"
    run, reused = what_if()
    assert not run.baselines.exists()
    Baseline.objects.all().delete()
    run, solved = what_if()
    assert run.baselines.exists()
    assert reused == solved


def test_whatever_could_change_the_values_prevents_their_reuse(parent):
    def known(intent=parent.shared_intent, machine=None, digest=parent.code_digest, **changes):
        settings = replace(SETTINGS, **changes)
        run = queueing.draft_run(parent.patient, settings, None, None, machine, intent)
        run.code_digest = digest
        return list(Baseline.known_for(run, intent))

    assert known(manual_deg=(1, 2, 3), tune_weights=False) == [2]
    assert not known(intent=parent.intent)
    assert not known(digest="other")
    assert not known(machine=Machine.store("other", parent.machine.record, is_shipped=False))
    assert not known(beamlet_mm=10)
    assert not known(manual_couch_deg=(0, 20))
    assert not known(constraints=Constraints(fixed_deg=(40,), fixed_couch_deg=(20,)))
    assert not known(isocentre_mm=(1, 2, 3))
    assert not known(densities=(Density("PTV70", 2),))
    assert not known(delivery=Technique.SLIDING_WINDOW)
