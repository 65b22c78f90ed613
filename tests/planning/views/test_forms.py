import dataclasses

import pytest
from hypothesis import HealthCheck, given, settings, strategies

from optimizer.errors import InputError
from optimizer.model.constraints import Constraints, Sector
from optimizer.model.delivery import SegmentLimits
from optimizer.model.settings import Settings
from planning.models import Patient, Protocol, Run, Team
from planning.runs import queueing
from planning.views.forms import ComparisonForm, RecommendForm
from tests.planning.datasets import dicom_files, zipped
from tests.planning.rows import import_now

DEFAULTS = {"strategies": ["equispaced", "exchange"], "beam_count": "5", "tune_weights": "on"}


def _start(client, patient, **fields):
    return client.post(f"/patients/{patient.pk}/runs/", DEFAULTS | fields)


def test_the_untouched_form_gives_the_shared_defaults(patient):
    untouched = {field.name: field.value() for field in ComparisonForm(patient)}
    form = ComparisonForm(patient, {k: v for k, v in untouched.items() if v is not None})
    assert form.is_valid()
    assert form.settings == Settings()


def test_the_form_has_a_field_for_every_setting(patient):
    kinds = Settings, Constraints, SegmentLimits
    names = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    by_the_form = {"recommend", "more_beams", "clinic_deg", "constraints", "segment_limits"}
    with_the_gantry = {"manual_couch_deg", "clinic_couch_deg", "fixed_couch_deg"}
    fields = {*ComparisonForm(patient).fields, *RecommendForm(patient).fields}
    assert names - fields == by_the_form | with_the_gantry


def test_the_clinics_angles_are_offered_only_where_there_are_some(patient):
    asked = DEFAULTS | {"strategies": ["equispaced", "clinic"]}
    assert "strategies" in ComparisonForm(patient, asked).errors
    patient.clinic_plans.create(name="Arc", gantry_deg=list(range(0, 360, 10)))
    patient.clinic_plans.create(name="Ours", gantry_deg=[0, 90, 90, 200])
    form = ComparisonForm(patient, asked)
    assert form.is_valid()
    assert form.settings.planned == (("equispaced", 5), ("clinic", 3))
    assert form.settings.clinic_deg == (0, 90, 200)


def test_every_setting_reaches_the_run(patient, user_client, user):
    response = _start(
        user_client,
        patient,
        strategies=["exchange", "iterative"],
        beam_count="4",
        manual_deg="10°, 80.5;  200",
        beamlet_mm="10",
        tune_weights="",
        sweep="on",
        forbidden="170-190, 350°–10°",
        min_separation_deg="15",
        fixed_deg="90",
        grid_deg="5",
        max_evaluations="300",
        time_limit_s="20",
        isocentre_mm="1.5, −8, 0",
    )
    run = Run.objects.get()
    assert response.url == run.get_absolute_url()
    assert run.created_by == user
    assert run.settings == Settings(
        strategies=("iterative", "exchange", "manual"),
        beam_count=4,
        manual_deg=(10, 80.5, 200),
        beamlet_mm=10,
        tune_weights=False,
        constraints=Constraints((Sector(170, 190), Sector(350, 10)), 15, (90,), 5),
        sweep=True,
        max_evaluations=300,
        time_limit_s=20,
        isocentre_mm=(1.5, -8, 0),
    )


@pytest.mark.parametrize(
    ("fields", "wrong", "words"),
    [
        ({"strategies": []}, "strategies", "at least one strategy"),
        ({"beam_count": "10"}, "beam_count", "from 1 to 9"),
        ({"manual_deg": "10, ten"}, "manual_deg", "“ten” is not an angle"),
        ({"manual_deg": "10, 370"}, "manual_deg", "10° twice"),
        ({"beamlet_mm": "1"}, "beamlet_mm", "from 2.5 to 20 mm"),
        ({"forbidden": "170"}, "forbidden", "not a sector"),
        ({"forbidden": "10-400"}, "forbidden", "between 0° and 360°"),
        ({"forbidden": "0-360"}, "forbidden", "room for 0 of the 5 beams"),
        ({"min_separation_deg": "80"}, "min_separation_deg", "room for 4 of the 5 beams"),
        ({"min_separation_deg": "50", "sweep": "on"}, "min_separation_deg", "7 of the 8 beams"),
        ({"forbidden": "170-190", "fixed_deg": "180"}, "fixed_deg", "forbidden sector"),
        ({"beam_count": "1", "fixed_deg": "0, 90"}, "fixed_deg", "do not fit"),
        ({"isocentre_mm": "1, 2"}, "isocentre_mm", "three numbers"),
        ({"grid_deg": "7"}, "grid_deg", "must divide 360°"),
        ({"max_evaluations": "0"}, "max_evaluations", "budget must be"),
        ({"time_limit_s": "-1"}, "time_limit_s", "positive"),
    ],
)
def test_a_refusal_stands_at_its_field(fields, wrong, words, patient, user_client):
    response = _start(user_client, patient, **fields)
    assert list(response.context["form"].errors) == [wrong]
    assert words in response.text
    is_folded_away = wrong not in ("strategies", "beam_count", "manual_deg")
    assert ('class="folded" open' in response.text) == is_folded_away
    assert not Run.objects.exists()


def _own_protocol(patient, team):
    record = patient.fitting_protocol.record
    return Protocol.objects.create(team=team, name="own", version=1, record=record)


def test_a_protocol_that_finds_no_target_is_refused(shipped, admin_user, user_client):
    patient = import_now(zipped(dicom_files("Lump")), admin_user).patient
    Patient.objects.update(needs_confirmation=False)
    response = _start(user_client, patient)
    assert "target" in str(response.context["form"].errors)
    assert not Run.objects.exists()


def test_only_the_teams_own_protocols_are_offered_and_taken(patient, team, user):
    own = _own_protocol(patient, team)
    foreign = _own_protocol(patient, Team.objects.create(name="Other"))
    offered = ComparisonForm(patient).fields["protocol"].queryset
    assert own in offered
    assert foreign not in offered
    with pytest.raises(InputError, match="no protocol"):
        queueing.start_run(patient, Settings(), user=user, protocol=foreign)
    assert queueing.start_run(patient, Settings(), user=user, protocol=own).protocol == own


def test_only_those_who_may_plan_see_the_form(patient, user, user_client):
    address = f"{patient.get_absolute_url()}?start=comparison"
    assert "Start comparison" in user_client.get(address).text
    user.memberships.update(roles=["clinician"])
    assert "Start comparison" not in user_client.get(address).text


def test_a_team_has_only_so_many_waiting_runs(patient, user_client, settings):
    settings.BAO_MAX_QUEUED_RUNS = 1
    assert _start(user_client, patient).status_code == 302
    assert "may have 1 run waiting" in _start(user_client, patient).text
    queueing.cancel_run(Run.objects.get())
    assert _start(user_client, patient).status_code == 302


_TYPED = strategies.text("0123456789 ,;.-–°e", max_size=12) | strategies.text(max_size=4)
_TEXT_FIELDS = ["beam_count", "manual_deg", "forbidden", "fixed_deg", "grid_deg", "time_limit_s"]


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(strategies.dictionaries(strategies.sampled_from(_TEXT_FIELDS), _TYPED))
def test_whatever_is_typed_gets_settings_or_an_error_at_a_typed_field(patient, typed):
    form = ComparisonForm(patient, DEFAULTS | typed)
    assert set(form.errors) <= set(typed)
    assert form.errors or form.settings.strategies[:2] == ("equispaced", "exchange")
