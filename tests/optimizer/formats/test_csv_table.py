import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.errors import InputError
from optimizer.formats.csv_table import MAX_CELLS, read_columns, read_list

CLEAN = "depth_mm,dose\n1.5,-0.25\n20,1e-3\n"
SAVED_AS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons": b"depth_mm;dose\n1,5;-0,25\n20;0,001\n",
    "separator line": b"sep=;\ndepth_mm;dose\n1,5;-0,25\n20;0,001\n",
    "quoted decimal commas": b'"depth_mm","dose"\n"1,5","-0,25"\n20,"0,001"\n',
    "letter case and spaces": b" Depth mm , DOSE \n 1.5 , -0.25\n20, 0.001",
    "blank rows and columns": b"\n,,\ndepth_mm,dose,\n\n1.5,-0.25,\n,,\n20,1e-3,,\n\n",
    "title in a code page": "Tiefendosis; Größe 10\n".encode("cp1252") + CLEAN.encode(),
    "comments": b"# depth_mm,dose\n1.5,-0.25\n# moved\n20,1e-3\n",
    "a blank and a word in an unused column": b"depth_mm,dose,n,n\n1.5,-0.25,3,\n20,1e-3,,x\n",
    "units in the titles": b"Depth (mm),Dose [Gy]\n1.5,-0.25\n20,1e-3\n",
    "a row of units": b"depth_mm,dose,note\n(mm),Gy,text\n1.5,-0.25\n20,1e-3\n",
    "a row of dashes": b"depth_mm,dose\n-,-\n1.5,-0.25\n20,1e-3\n",
    "units in the cells": b"depth_mm,dose\n1.5 mm,-0.25\n20mm,1e-3\n",
    "units only in their row": b"depth,dose\nmm,-\n1.5,-0.25\n20,1e-3\n",
    "a note of two lines": b'depth_mm,dose,note\n1.5,-0.25,"see Day, 1950\nand others"\n20,1e-3',
    "inches in a note": b'depth_mm,dose,note\n1.5,-0.25,5" deep\n20,1e-3,"7" deep\n',
    "a column of words": b"label,depth_mm,dose\nfirst,1.5,-0.25\nlast,20,1e-3\n",
}


def columns(data):
    return {k: v.tolist() for k, v in read_columns(data, "scan.csv", ["depth_mm", "dose"]).items()}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_numbers(form):
    assert columns(SAVED_AS[form]) == {"depth_mm": [1.5, 20], "dose": [-0.25, 0.001]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row that names 'depth_mm'"),
        ("depth_mm,dose\n", "no values"),
        ("depth_mm,depth_mm,dose\n1,2\n", "two columns named 'depth_mm'"),
        ("depth_mm,dose\n\n1,2\nx,3\n", "line 4: 'x' is not a number"),
        ("depth_mm,dose\n1,2\n2,nan\n", "line 3: 'nan' is not a number"),
        ("depth_mm,dose\n#N/A,2\n1,2\n", "line 2: '#N/A' is not a number"),
        ("depth_mm,dose\n1,2\n3\n", "line 3: a number is missing"),
        ("depth_mm,dose\n1,5,0,25\n", "line 2: there are more values"),
        ('depth_mm,dose\n"1,200",2\n', "1,200 may mark decimals or thousands"),
        ("depth_mm;dose\n0,5;2\n1.200;2\n", "1.200 may mark decimals or thousands"),
        ("depth (cm),dose\n1,2\n", "in cm; it must be in mm"),
        ("depth_mm,dose\ncm,Gy\n1,2\n", "in cm; it must be in mm"),
        ("depth (mm),dose\ncm,Gy\n1,2\n", "'cm' is not a number"),
        ('depth_mm,dose,note\n1,2\n3,4,"5 inch', "line 3: a quote"),
        pytest.param('depth_mm,dose,n\n1,2,"x\n' + "3,4\n" * 50_000, "line 2: a quote", id="long"),
        ("depth_mm\n1\0\n", "not a text file"),
        pytest.param("," * (MAX_CELLS + 1), "limit", id="too many cells"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(text, message):
    with pytest.raises(InputError, match=f"^scan.csv.*{message}"):
        columns(text.encode())


@pytest.mark.parametrize(
    "text",
    ["3.906\n3.906\n2.5\n", "3,906\r\n3,906\r\n2,5", "mm\n3.906,3.906,2.5", "3,906;3,906;2,5"],
)
def test_a_list_may_be_a_row_or_a_column(text):
    assert read_list(text.encode(), "sizes") == [3.906, 3.906, 2.5]


@settings(derandomize=True, max_examples=60)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.booleans())
def test_numbers_come_back_exactly(values, is_european):
    text = "depth_mm,dose\n" + "".join(f"{value!r},1\n" for value in values)
    if is_european:
        text = text.translate(str.maketrans(",.", ";,"))
    assert columns(text.encode())["depth_mm"] == values


def test_a_space_may_group_thousands():
    assert columns("depth_mm;dose\n1\u00a0234,5;2".encode())["depth_mm"] == [1234.5]


def test_every_ignored_column_is_named():
    warnings = []
    read_columns(b"Note,x_mm,,,Dose (Gy)\na,1,,b,2\n", "p.csv", ["x_mm"], warnings)
    assert warnings == [
        "Ignored, as no known column of p.csv: 'Note', column 4 (no title) and 'Dose (Gy)'."
    ]


@settings(derandomize=True, max_examples=300)
@given(
    st.permutations(["depth_mm", "dose", "a", "b"]),
    st.lists(
        st.sampled_from(["", "x", '"5 inch', '7 inch"', '"', '"a, b"']), min_size=8, max_size=8
    ),
    st.sampled_from(",;\t"),
)
def test_stray_quotes_lose_no_row(titles, notes, delimiter):
    rows = [{"depth_mm": f"{n}", "dose": "1", "a": notes[n], "b": notes[n + 4]} for n in range(4)]
    lines = [titles, *([row[title] for title in titles] for row in rows)]
    try:
        read = columns("\n".join(map(delimiter.join, lines)).encode())
    except InputError as error:
        assert ", line " in str(error)  # noqa: PT017
    else:
        assert read["depth_mm"] == [0, 1, 2, 3]


@settings(derandomize=True, max_examples=150)
@given(st.text(alphabet='019,;.\t"\n\r -e#', max_size=40))
def test_any_text_is_read_or_refused_in_words(text):
    try:
        read = columns(f"depth_mm,dose\n{text}".encode())
    except InputError:
        return
    assert len({len(column) for column in read.values()}) == 1
