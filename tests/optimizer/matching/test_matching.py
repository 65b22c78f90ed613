from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.analysis.assess import assess
from optimizer.anatomy.names import propose
from optimizer.errors import InputError
from optimizer.formats.protocols import load_protocol, shipped_protocols
from optimizer.matching.proposals import Reading, propose_roles
from optimizer.matching.regions import NoTargetError, apply_protocol, choose_protocol
from optimizer.model.protocol import Goal, Objective, Protocol, Region, Role
from tests.support.values import named_case, row_case

OPENKBP, PAPER = load_protocol("openkbp"), load_protocol("nasopharynx")
BARE = Protocol(
    "bare",
    "",
    (
        Region("PTV_High", Role.TARGET, 60),
        Region("Kidney_L", Role.PARALLEL, aliases=("Niere 1", "Kidney_R")),
    ),
    (Objective("PTV_High", 60, 3, 1, 1),),
    (Goal("PTV_High", "V57Gy[%]", ">=", 95),),
)


def region_of(name, protocol, beside):
    names = apply_protocol(named_case(name, beside), protocol).structure_names
    return next((region for region, structure in names.items() if structure == name), None)


def objectives_of(intent):
    return {objective.region: objective for objective in intent.protocol.objectives}


@pytest.mark.parametrize(
    ("region", "names"),
    [
        ("Parotid_L", ["LeftParotid", "Lt Parotid", "PAROTID_L", "parótida esq", "LPAROTID"]),
        ("Parotid_R", ["RightParotid", "parotid gland (right)", "Parotis re"]),
        ("SpinalCord", ["Cord", "Spinal-Cord", "spinal cord"]),
        ("Cavity_Oral", ["OralCavity"]),
        ("PTV59.4", ["ptv 59,4", "PTV_5940", "PTV59_4", "PTV 59.4 Gy", "PTVn_5940cGy"]),
        (None, ["Parotid", "Parotids", "Parotid_L-PTV", "Parotid_L_PRV", "Cord_PRV", "Cord+5"]),
        (None, ["Cord+", "zCord", "SpinalCord_05", "PTV5.94", "PTV59", "CTV59.4", "PTV59.4_opt"]),
    ],
)
def test_a_name_finds_its_region_and_no_other(region, names):
    assert [region_of(name, PAPER, "PTV_7000") for name in names] == [region] * len(names)


def test_aliases_and_dose_levels_match_but_left_never_becomes_right():
    assert region_of("niere_1", BARE, "PTV_High") == "Kidney_L"
    assert region_of("Kidney_R", BARE, "PTV_High") is None
    assert region_of("PTV_6000", BARE, "Liver") == "PTV_High"


@pytest.mark.parametrize(
    ("names", "protocol"),
    [
        (["PTV70", "PTV56", "OralCavity"], "openkbp"),
        (["PTV70", "PTV59.4", "Larynx", "Mandible"], "nasopharynx"),
        (["PTV70", "Larynx"], "openkbp"),
        (["PTV70", "Cord", "Esophagus"], "openkbp"),
        (["PTV", "Cord", "Esophagus", "Lung_L", "Lung_R"], "lung"),
        (["PTV70", "Cord", "Esophagus", "Heart"], "lung"),
        (["PTV_6000", "Cord", "Esophagus", "Brainstem"], "openkbp"),
        (["PTV", "Vessie", "Rectum", "Cord"], "prostate"),
        (["PTV_6000", "Cord"], "generic"),
        (["PTV_5000", "Liver", "Kidney_L", "Kidney_R", "Lung_R", "Cord"], "generic"),
    ],
)
def test_the_fitting_protocol_is_picked(names, protocol):
    assert choose_protocol(named_case(*names), shipped_protocols()).name == protocol


def test_a_case_without_a_matching_target_is_refused_unless_one_is_named():
    case = row_case({"GTV-1": [0], "Cord": [1], "PTV70": []})
    with pytest.raises(InputError, match=r"\(GTV-1 and Cord\) matches a target of any protocol"):
        choose_protocol(case, shipped_protocols())
    with pytest.raises(InputError, match="PTV70, PTV63 or PTV56"):
        apply_protocol(case, OPENKBP)
    targets = {"gtv 1": 35}
    intent = apply_protocol(case, choose_protocol(case, shipped_protocols(), targets), targets)
    assert intent.protocol.objectives == (
        Objective("SpinalCord", 40, 0, 30, 1),
        Objective("GTV-1", 35, 30, 15, 2),
        Objective("Body", 25, 0, 10, 3),
    )
    assert Goal("GTV-1", "D95%[Gy]", ">=", 33.25) in intent.protocol.goals


def test_what_is_missing_or_left_unplanned_is_reported():
    intent = apply_protocol(named_case("PTV70", "PTV66", "Cord", "SpinalCord", "Trachea"), PAPER)
    assert intent.structure_names == {"PTV70": "PTV70", "SpinalCord": "SpinalCord", "Body": "Body"}
    assert {goal.region for goal in intent.protocol.goals} == {"PTV70", "SpinalCord"}
    missing, unplanned, twin, unspared = intent.warnings
    assert unspared.endswith("has no limit for it: Trachea.")
    assert "PTV59.4, Brainstem, Parotid_L, Parotid_R and Cavity_Oral" in missing
    assert unplanned.startswith("PTV66 looks like a target but is not planned")
    assert twin == "Cord may be SpinalCord too; SpinalCord is taken for it."


def test_without_the_top_target_the_highest_present_takes_its_weights():
    intent = apply_protocol(named_case("PTV56", "PTV63"), OPENKBP)
    kept = {
        n: (o.threshold_gy, o.under_weight, o.over_weight) for n, o in objectives_of(intent).items()
    }
    assert kept == {"PTV63": (63, 30, 15), "PTV56": (56, 15, 5), "Body": (45, 0, 10)}
    assert "PTV63 is planned as the top target." in intent.warnings


def test_a_new_prescription_moves_the_targets_threshold_goals_and_rank():
    intent = apply_protocol(named_case("PTV70", "PTV_5600"), OPENKBP, {"PTV56": 72})
    objectives = objectives_of(intent)
    assert objectives["PTV56"] == Objective("PTV56", 72, 30, 15, 1)
    assert objectives["PTV70"].priority == 2
    assert Goal("PTV56", "D99%[Gy]", ">=", 68.4) in intent.protocol.goals
    halved = apply_protocol(named_case("PTV_High"), BARE, {"PTV_High": 30})
    assert halved.protocol.goals == (Goal("PTV_High", "V28.5Gy[%]", ">=", 95),)


def test_an_organ_made_a_target_loses_its_limits():
    intent = apply_protocol(named_case("PTV70", "Larynx"), OPENKBP, {"Larynx": 50})
    assert objectives_of(intent)["Larynx"] == Objective("Larynx", 50, 15, 5, 2)
    assert [goal.relation for goal in intent.protocol.goals if goal.region == "Larynx"] == [">="]


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"Boost": 70}, "'Boost' is not one of the structures of row: PTV70 and Node"),
        ({"Body": 70}, "is not one of the structures"),
        ({"Node": 70}, "The target Node is empty"),
        ({"PTV70": 7000}, "at most 200 Gy"),
        ({"PTV70": 0}, "above 0"),
        ({"PTV70": 60, "ptv 70": 66}, "twice"),
    ],
)
def test_a_bad_target_is_refused(targets, message):
    with pytest.raises(InputError, match=message):
        apply_protocol(row_case({"PTV70": [0], "Node": []}), OPENKBP, targets)


def test_a_protocol_without_a_body_objective_gets_one():
    with_region = replace(BARE, regions=(*BARE.regions, Region("Skin", Role.BODY)))
    for protocol, name in ((BARE, "Body"), (with_region, "Skin")):
        intent = apply_protocol(named_case("PTV_High"), protocol)
        assert objectives_of(intent)[name] == Objective(name, 42.8571, 0, 1, 2)
        assert intent.structure_names[name] == "Body"


NAMES = ["PTV70", "ptv_7000", "PTV63", "PTV56", "Cord", "Brainstem", "Larynx", "GTV"]


@settings(derandomize=True, max_examples=80)
@given(st.dictionaries(st.sampled_from(NAMES), st.integers(10, 80), min_size=1))
def test_any_prescriptions_are_planned_as_given_and_ranked_by_dose(targets):
    intent = apply_protocol(named_case(*NAMES), OPENKBP, targets)
    objectives, planned = objectives_of(intent), intent.protocol.targets
    thresholds = {intent.structure_names[t.name]: objectives[t.name].threshold_gy for t in planned}
    assert thresholds.items() >= targets.items()
    ranked = sorted(planned, key=lambda target: objectives[target.name].priority)
    assert [t.prescription_gy for t in ranked] == [t.prescription_gy for t in planned]
    assert intent.protocol.objectives[-1].region == "Body"
    assert len(set(intent.structure_names.values())) == len(intent.protocol.regions)


def fit(*names, targets=None, assignments=None):
    case, given = named_case(*names), {"targets": targets or {}, "assignments": assignments or {}}
    return apply_protocol(case, choose_protocol(case, shipped_protocols(), **given), **given)


def prescriptions(intent):
    return {intent.structure_names[t.name]: t.prescription_gy for t in intent.protocol.targets}


@pytest.mark.parametrize(
    ("names", "planned", "warning"),
    [
        (["PTV", "Heart"], {"PTV": 60}, "PTV is planned at 60 Gy, as in the protocol lung"),
        (["ptv", "Rectum"], {"ptv": 78}, "ptv is planned at 78 Gy, as in the protocol prostate"),
        (["PTV", "Larynx"], {"PTV": 70}, "PTV is planned at 70 Gy, as in the protocol openkbp"),
        (["PTV_6600", "Heart"], {"PTV_6600": 66}, "PTV_6600 is planned at 66 Gy, as its name says"),
    ],
)
def test_a_prescription_that_nobody_stated_is_named_in_a_warning(names, planned, warning):
    intent = fit(*names)
    assert prescriptions(intent) == planned
    assert any(text.startswith(warning) for text in intent.warnings)


@pytest.mark.parametrize("organs", [[], ["Cord", "Esophagus"], ["Liver"], ["OpticChiasm"]])
def test_a_plain_ptv_gets_no_prescription_where_the_organs_fit_no_sites_protocol(organs):
    with pytest.raises(NoTargetError):
        fit("PTV", *organs)


def test_one_named_target_is_planned_with_the_organs_of_its_site_or_with_the_body_alone():
    lung = fit("GTV-1", "PTV", "Spinal-Cord", "Lung-Left", "Lung-Right", targets={"GTV-1": 60})
    assert set(objectives_of(lung)) == {"GTV-1", "SpinalCord", "Lungs-GTV", "Body"}
    assert (lung.protocol.name, lung.protocol.fractions) == ("lung", 30)
    assert any("lung is an example for 60 Gy in 30 fractions" in text for text in lung.warnings)
    head = fit("CTV", "BrainStem", targets={"CTV": 54})
    assert set(objectives_of(head)) == {"CTV", "Brainstem", "Body"}
    assert any("made for other targets" in text for text in head.warnings)
    bare = fit("Blob", "Core", targets={"Blob": 20})
    assert (set(objectives_of(bare)), bare.protocol.fractions) == ({"Blob", "Body"}, None)


def test_a_variation_follows_a_new_prescription():
    protocol = replace(BARE, goals=(Goal("PTV_High", "D95%[Gy]", ">=", 57, 54),))
    (goal,) = apply_protocol(named_case("PTV_High"), protocol, {"PTV_High": 30}).protocol.goals
    assert (goal.limit, goal.variation) == (28.5, 27)


def test_confirmed_assignments_win_over_names():
    assignments = {
        "Tumour": Region("PTV", Role.TARGET, 66),
        "Lung_R": Region("Lung_L", Role.PARALLEL),
        "MK": Region("SpinalCord", Role.SERIAL),
        "Oes": Region("Esophagus", Role.SERIAL),
        "Heart": None,
        "Implant": Region("Pacemaker", Role.SERIAL),
    }
    intent = fit(*assignments, "Cord", "PTV", assignments=assignments)
    assert intent.protocol.name == "lung"
    confirmed = {region.name: name for name, region in assignments.items() if region}
    assert intent.derived[0].recipe.union == (confirmed.pop("Lung_L"),)
    assert intent.structure_names == confirmed | {"Body": "Body", "Lungs-GTV": "Lungs-GTV"}
    assert prescriptions(intent) == {"Tumour": 66}
    assert intent.protocol.region("Esophagus").role is Role.SERIAL
    assert intent.warnings[-1].endswith("has no limit for it: Implant.")
    case = named_case(*assignments, "Cord", "PTV")
    doses = assess(case, intent, np.ones(case.grid.shape, dtype=np.float32)).structures
    assert ("Implant", "Pacemaker", Role.SERIAL) in [(d.structure, d.region, d.role) for d in doses]


def test_confirming_the_proposals_changes_nothing():
    names = ("PTV70", "PTV56", "Brainstem", "LeftParotid", "Mandible", "BODY")
    proposals = {name: propose(name) for name in names[:-1]}
    assignments = {name: Region(p.name, p.role, p.dose_gy) for name, p in proposals.items()}
    assert fit(*names, assignments=assignments) == fit(*names)


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ({"C": None}, "has no structure 'C'"),
        (dict.fromkeys("AB", Region("Heart", Role.PARALLEL)), "A and B cannot both be Heart"),
        ({"A": Region("Body", Role.SERIAL)}, "Body is the patient's outline"),
        ({"A": Region("PTV63", Role.SERIAL)}, "A cannot be called PTV63"),
        ({"Empty": Region("Heart", Role.PARALLEL)}, "Empty is empty"),
        ({"PTV70": None}, "No structure"),
    ],
)
def test_a_bad_assignment_is_refused(assignments, message):
    case = row_case({"PTV70": [0], "A": [1], "B": [2], "Empty": []})
    with pytest.raises(InputError, match=message):
        apply_protocol(case, OPENKBP, assignments=assignments)


@pytest.mark.parametrize("is_confirmed", [False, True])
def test_every_drawn_structure_that_the_plan_ignores_is_named(is_confirmed):
    ignored = ["Brainstme", "Cord_PRV", "GTV", "Liver", "External", *(f"X{n}y" for n in range(60))]
    assignments = dict.fromkeys(ignored if is_confirmed else [])
    intent = apply_protocol(named_case("PTV70", *ignored), PAPER, assignments=assignments)
    text = " ".join(intent.warnings)
    assert [name for name in ignored if name not in text] == []
    assert "Brainstme is ignored by the plan, but may be Brainstem;" in text
    assert set(intent.structure_names) == {"PTV70", "Body"}


@pytest.mark.parametrize("drawn", ["BRSTEM", "Brainstem (2)"])
@pytest.mark.parametrize("leftover", [[], [1]], ids=["empty", "a speck"])
def test_a_drawn_organ_keeps_its_role_beside_a_templates_leftover(drawn, leftover):
    case = row_case({"PTV70": [0], "Brainstem": leftover, "_Brainstem": [2], drawn: range(3, 40)})
    assert apply_protocol(case, PAPER).structure_names["Brainstem"] == drawn


def test_a_remembered_helper_gives_way_to_the_drawn_organ():
    known = {"Cord_PRV": Reading("SpinalCord", Role.SERIAL)}
    for names, cord in (["Cord_PRV"], "Cord_PRV"), (["Cord_PRV", "Cord"], "Cord"):
        intent = propose_roles(named_case("PTV70", *names), [PAPER], known).intent
        assert intent.structure_names["SpinalCord"] == cord
