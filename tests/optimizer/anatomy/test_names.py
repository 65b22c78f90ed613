"""The spellings here and what they mean are model-labelled."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.anatomy.names import Proposal, is_same_structure, propose
from optimizer.anatomy.near_names import near_matches
from optimizer.anatomy.organs import ORGANS
from optimizer.formats.dicom.people import without_people
from optimizer.model.protocol import Role

SPELLINGS = {
    "Parotid_L": "Lt Parotid|PAROTID_L|parótida esq|LPAROTID|ParotidL|Parotide G|Parotide_S|"
    "PAROTIDA E|Parotida I|Parotis li|parotid gland (left)|Glnd_Parotid_L|Parotide sx",
    "Parotid_R": "RightParotid|rt.parotid|Parotide D|PAROTIDA_D|parotida dcha|Parotis re|PAROTIDR",
    "Lung_L": "Lung-Left|L Lung|Poumon G|Pulmão E|pulmón izq|Polmone SN|linke Lunge|Long links",
    "Lung_R": "Lung-Right|RLung|poumon droit|Pulmao D|Polmone DX|Lunge re.|Lung_dx",
    "Lungs": "lungs|Both Lungs|Total Lung|Poumons",
    "Eye_L": "Œil G|Olho E|Globe_L",
    "OpticNrv_R": "Opt Nerve R|Rt Optic Nerve|Nerf optique D|N. opticus re",
    "Femur_Head_L": "FemoralHead_L|Lt Fem Head|Tête fémorale G|Hüftkopf links",
    "SpinalCord": "Cord|Spinal-Cord|Rückenmark|moelle épinière|Medula",
    "Brainstem": "BrainStem|BRSTEM|Brn_Stm|brain stem|Tronc cérébral",
    "Cavity_Oral": "Oral Cavity|ORALCAVITY",
    "Bone_Mandible": "Mandible|mandíbula",
    "Larynx": "LARYNX|Laringe",
    "Esophagus": "Oesophagus|Ösophagus",
    "OpticChiasm": "Chiasm|Optic Chiasm",
    "OpticNrv_L": "Lt Optic Nerve|L Opt Nerve|ON_L",
    "Glnd_Submand_L": "Glnd_SubMand_L|Lt SubMandibular|SMG_L",
    "Kidney_R": "RT KID|RKIDNEY",
    "Eye_R": "Rt Eye",
    "Lens_L": "Lt Lens|cristalino esq",
    "Lens_R": "LENS_R",
    "Cochlea_L": "Left Cochlea",
    "Cochlea_R": "Cochlée D",
    "Heart": "Cœur|Coração|HERZ",
    "Rectum": "RECTUM|Reto|Rektum",
    "Body": "BODY|External|Außenkontur",
}
UNSURE = (
    "Parotid|Parotide|Parotid_D|Parotid_S|Parotid E|Parotide E|Lung_S|Lunge|Lunger|Linser|Cochlear|"
    "Poumon I|Pulmon S|Parotid L R|Lt Parotid R|Parotid_L~|Parotid L sup|Cord_L|Cord?|Medulla|"
    "Ron|SC|"
    "SpinalCord_05|Rectum wall|Cord старый|GTV_50|PTV_05|PTV5.94|PTV 7000 Gy|Prostate|Skin||_"
)
HELPERS = (
    "Cord_PRV|CORDPRV|PRV Brainstem|Brainstem_PRV03|Cord+5|Cord 5mm|zCord|z_Lung_L|_Heart|"
    "Parotid_L-PTV|Lungs-GTV|Lung - ITV|Parotid_L_opt|opt Parotid L|optPTV70|PTV70_eval|PTV_7000!|"
    "Ring|Ring_1|Body-PTV|CouchSurface"
)


@pytest.mark.parametrize("standard", SPELLINGS)
def test_a_spelling_is_proposed_as_its_tg263_name(standard):
    spellings = SPELLINGS[standard].split("|")
    assert {name: propose(name).name for name in spellings} == dict.fromkeys(spellings, standard)


@pytest.mark.parametrize(
    ("name", "standard", "dose_gy"),
    [
        ("PTV_7000", "PTV_7000", 70),
        ("ptv 59,4", "PTV_5940", 59.4),
        ("PTV59_4", "PTV_5940", 59.4),
        ("PTVn 5400 cGy", "PTVn_5400", 54),
        ("PTV 8Gy", "PTV_0800", 8),
        ("PTV2_66", "PTV2_6600", 66),
        ("ptv high 70", "PTV_High_7000", 70),
        ("CTV 60Gy", "CTV_6000", 60),
        ("PTV1", "PTV1", None),
        ("GTV-1", "GTV1", None),
        ("ptv", "PTV", None),
    ],
)
def test_a_target_is_proposed_with_the_dose_in_its_name(name, standard, dose_gy):
    assert propose(name) == Proposal(Role.TARGET, standard, dose_gy)
    assert propose(standard) == propose(name)


def test_roles():
    roles = [propose(name).role for name in ("Cord", "Chiasm", "Bladder", "External")]
    assert roles == [Role.SERIAL, Role.SERIAL, Role.PARALLEL, Role.BODY]


def test_a_doubtful_name_gets_no_proposal():
    assert [name for name in UNSURE.split("|") if propose(name).name] == []


def test_a_helper_is_marked_and_is_nothing_else():
    assert [n for n in HELPERS.split("|") if propose(n) != Proposal(is_helper=True)] == []


def test_an_unknown_organ_keeps_its_side():
    assert is_same_structure("Lt Hippocampus", "Hippocampus_L")
    assert not is_same_structure("Rt Hippocampus", "Hippocampus_L")
    assert not is_same_structure("_Hippocampus_L", "Hippocampus_L")


WORDS = [
    (organ.name, word.rpartition(":")[2])
    for organ in ORGANS
    for word in (organ.name.rstrip("_"), *organ.words.split())
]
SIDES = dict.fromkeys(
    ["L", "Lt", "left", "esq", "izq", "li", "gauche", "sx", "E", "G", "S", "I"], "L"
) | dict.fromkeys(["R", "Rt", "right", "dir", "der", "re", "droite", "dx", "D"], "R")


def test_every_known_word_means_one_organ():
    for name, word in WORDS:
        if name.endswith("_"):
            assert (propose(word).name, propose(f"{word} L").name) == (None, f"{name}L")
        else:
            assert propose(word).name == name


@settings(derandomize=True, max_examples=1000)
@given(
    st.sampled_from([entry for entry in WORDS if entry[0].endswith("_")]),
    st.sampled_from(sorted(SIDES)),
    st.sampled_from(["{0}_{1}", "{1} {0}", "{0}-{1}", "{0}{1}", "{1}{0}", "{0} ({1})"]),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from(["{}_PRV", "PRV {}", "{} opt", "{}+3", "{}-PTV", "z_{}", "{}_03", "Ring {}"]),
)
def test_no_spelling_changes_sides_and_no_helper_is_the_organ(entry, side, pattern, case, helper):
    name = case(pattern.format(entry[1], side))
    assert not (propose(name).name or "").endswith("_L" if SIDES[side] == "R" else "_R")
    assert propose(helper.format(name)).role is None


@pytest.mark.parametrize(
    ("name", "near"),
    [
        ("Brainstme", ["Brainstem"]),
        ("Brainstem MR", ["Brainstem"]),
        ("BS", ["Brainstem"]),
        ("Lt Partoid", ["Parotid_L"]),
        ("Parotid", ["Parotid_L", "Parotid_R"]),
        ("Hipocampus Lt", ["Hippocampus_L"]),
        ("Hipocampus Rt", []),
        ("Brainstem_PRV", []),
        ("Ureter_L", []),
    ],
)
def test_a_near_match_keeps_its_side_and_is_no_helper(name, near):
    assert near_matches(name, ["Hippocampus_L"]) == near


@pytest.mark.parametrize(
    ("name", "words", "kept"),
    [
        ("Breast", ["breast"], "Breast"),
        ("Breast_LT_Smith", ["breast", "lt", "smith"], "Breast_LT"),
        ("Prostate bed 2", ["prostate", "bed"], "Prostate bed 2"),
        ("Sternum 2", ["stern"], "Sternum 2"),
        ("Sternum Stern", ["stern"], "Sternum"),
        ("Parotid Smith", ["parotid", "smith"], "Parotid"),
        ("PTV Long René", ["long", "rene"], "PTV"),
        ("PTV Li", ["li"], "PTV"),
        ("PTV breast0042", ["breast0042"], "PTV"),
    ],
)
def test_anatomy_identifies_nobody(name, words, kept):
    assert without_people(name, words) == kept
