from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.errors import InputError
from optimizer.formats.goal_csv import dump_goals, with_goals
from optimizer.formats.protocols import load_protocol, shipped_protocols
from optimizer.model.protocol import Goal, Region, Role

LUNG = load_protocol("lung")
HEADER = "Structure,Metric,Relation,Limit,Variation\n"
GOALS = (Goal("SpinalCord", "D0.03cc[Gy]", "<=", 45.5, 50), Goal("PTV", "D95%[%]", ">=", 95))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + "SpinalCord,D0.03cc[Gy],<=,45.5,50\nPTV,D95%[%],>=,95,", "utf-8"),
        (HEADER + "cord,d0.03cc [gy],≤,45.5 Gy,≤ 50\r\n,,,,\r\nptv,D95%[%],≥,95%,-", "utf-8-sig"),
        (
            "Pulmão\n\nROI;METRIC;Limit;Acceptable\nCord;D0,03cc[Gy];< 45,5;50\nPTV;D95%[%];>95;",
            "cp1252",
        ),
        (
            (
                "metric\tunit\tlimit\toperator\tregion\tvariation\tnote\n"
                "D0.03cc[Gy]\tGy\t45,5\t'=<\tRückenmark\t50\tsee 2\nD95%[%]\t%\t95\t>\tPTV"
            ),
            "utf-16",
        ),
    ],
)
def test_goals_are_read_as_spreadsheets_save_them(text, encoding):
    assert with_goals(LUNG, text.encode(encoding), "goals.csv") == replace(LUNG, goals=GOALS)


def test_a_known_organ_that_the_protocol_lacks_becomes_a_region():
    rows = "Fígado,Mean[Gy],<,30\nliver,V30Gy[%],<,30"
    protocol = with_goals(LUNG, (HEADER + rows).encode(), "goals.csv")
    assert protocol.regions == (*LUNG.regions, Region("Liver", Role.PARALLEL))
    assert [goal.region for goal in protocol.goals] == ["Liver", "Liver"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Cord_PRV,Max[Gy],<,45", "'Cord_PRV' is not one of the regions"),
        ("Rückenmark,Max[Gy],<,45", "save the file as CSV UTF-8"),
        ("Cord,Dmax,<,45", "'Dmax' is not a metric"),
        ("Cord,Max[Gy],=,45", "either <= or >="),
        ("Cord,Max[Gy],?,45", "either <= or >="),
        ("Cord,Max[Gy],,45", "either <= or >="),
        ("Cord,Max[Gy],<,>45", "either <= or >="),
        ("Cord,Max[Gy],<,", "limit is missing"),
        ("Cord,Max[Gy],<,45-50", "'45-50' is not a number"),
        ("Cord,Max[Gy],<,150 cGy", "is in Gy, but its limit is in cGy"),
        ('Cord,Max[cGy],<,"4,500"', "decimals or thousands"),
        ("Cord,Max[Gy],<,45,5", "must be above the limit"),
    ],
)
def test_a_fault_is_named_with_its_line(row, message):
    with pytest.raises(InputError, match=f"^goals.csv, line 2: .*{message}"):
        with_goals(LUNG, (HEADER + row).encode("cp1252"), "goals.csv")


@pytest.mark.parametrize("protocol", shipped_protocols(), ids=lambda protocol: protocol.name)
def test_written_goals_read_back(protocol):
    assert with_goals(replace(protocol, goals=()), dump_goals(protocol), "goals.csv") == protocol


@settings(derandomize=True, max_examples=60)
@given(st.text("=+-@,;|\"'é脊 a", min_size=1, max_size=6).map(str.strip).filter(bool))
def test_any_name_reads_back_and_is_no_formula(name):
    goal = Goal(name, "Mean[Gy]", "<=", 1.125)
    protocol = replace(LUNG, regions=(*LUNG.regions, Region(name, Role.PARALLEL)), goals=(goal,))
    data = dump_goals(protocol)
    assert data.decode().splitlines()[1].lstrip('"')[0] not in "=+-@"
    assert with_goals(protocol, data, "goals.csv") == protocol


@pytest.mark.parametrize(
    "text",
    [
        "ROI,Metric,Limit (Gy),Variation [Gy]\nCord,D0.03cc[Gy],<45.5,50\nPTV,D95%[%],>95 %,",
        "ROI,Metric,Limit (Gy or %),Variation Gy\nCord,D0.03cc[Gy],<45.5,50\nPTV,D95%[%],>95,",
        "ROI,Metric,Limit (Gy),Limit (%),Variation\nCord,D0.03cc[Gy],<45.5,,50\nPTV,D95%[%],,>95",
        "ROI,Metric,Limit,Variation\n,,Gy/%,Gy\nCord,D0.03cc[Gy],<45.5,50\nPTV,D95%[%],>95,",
    ],
)
def test_a_title_may_have_a_unit(text):
    warnings = []
    assert (with_goals(LUNG, text.encode(), "goals.csv", warnings).goals, warnings) == (GOALS, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Limit (cGy)\nCord,Max[Gy],<150", r"the column 'Limit \(cGy\)' is in cGy"),
        ("Limit,Variation (%)\nCord,Max[Gy],<45,50", "is in Gy, but the column 'Variation"),
        ("Limit (Gy),Limit (%)\nCord,Max[Gy],<45,<70", "not both"),
        ("Limit,Unit\nCord,Max[Gy],,Gy\nPTV,D95%[%],>95,%", "limit is missing"),
        ('Limit,Notes\nPTV,D95%[%],>95,"5 inch\nCord,Max[Gy],<45,', "a quote"),
        ('Limit,Notes\nPTV,D95%[%],>95,"5 inch\nCord,Max[Gy],<45,7 inch"', "a quote"),
    ],
)
def test_no_goal_is_misread_or_lost(text, message):
    with pytest.raises(InputError, match=f"^goals.csv, line 2: .*{message}"):
        with_goals(LUNG, f"ROI,Metric,{text}".encode(), "goals.csv")


def test_priorities_and_exponents_go_through_a_spreadsheet():
    prostate = load_protocol("prostate")
    plain = [replace(r, priority=None, geud_a=None) for r in prostate.regions]
    read = with_goals(replace(prostate, regions=tuple(plain)), dump_goals(prostate), "goals.csv")
    assert (read.region("Rectum").priority, read.region("Rectum").geud_a) == ("high", 11)
    assert read.region("Bladder") == prostate.region("Bladder")


@pytest.mark.parametrize(
    ("cells", "message"),
    [("low,", "two priorities"), ("1,", "high, medium or low, not '1'"), (",0", "from 1 to 20")],
)
def test_a_doubtful_priority_or_exponent_is_refused(cells, message):
    rows = f"Heart,Mean[Gy],<26,High,\nHeart,V30Gy[%],<46,{cells}"
    text = f"Structure,Metric,Limit,Organ priority,gEUD a\n{rows}"
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        with_goals(LUNG, text.encode(), "goals.csv")
