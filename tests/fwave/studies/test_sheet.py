from datetime import datetime, time

import pytest
from openpyxl import Workbook

from dsp import InputError
from fwave.studies.sheet import read_sheet

PLAIN = """recording,patient,visit,group,phases,exclude,age,sex
data/a.edf,007,pre,drug,rest=0:30-5:30; paced=6:00-11:00,2:10-2:25,71.5,f
data/b.edf,007,post,drug,,,72,f
data/c.edf,Åsa,pre,none,,,,m
"""


@pytest.fixture(autouse=True)
def _recordings(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("data/a.edf", "data/b.edf", "data/c.edf", "007.hea"):
        (tmp_path / name).touch()


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    return read_sheet(tmp_path / "sheet.csv")


def workbook(tmp_path, **changed):
    book = Workbook()
    book.active.append(["What this study is about"])
    sheet = book.create_sheet("rows")
    for line in PLAIN.splitlines():
        sheet.append([cell or None for cell in line.split(",")])
    for place, value in ({"B2": 7, "B3": 7, "G2": 71.5, "G3": 72} | changed).items():
        sheet[place] = value
    sheet["B2"].number_format = sheet["B3"].number_format = "000"
    book.save(tmp_path / "sheet.xlsx")
    return read_sheet(tmp_path / "sheet.xlsx")


def test_each_column_is_read_as_what_it_is(tmp_path):
    first, _, last = read(tmp_path, PLAIN)
    assert (first.number, first.recording) == (2, tmp_path / "data/a.edf")
    assert (first.patient, first.visit, first.group, last.group) == ("007", "pre", "drug", "none")
    assert first.options == {
        "phases": (("rest", 30, 330), ("paced", 360, 660)),
        "exclude": ((130, 145),),
    }
    assert (first.covariates, last.covariates) == ({"age": 71.5}, {})
    assert first.columns == {"age": "71.5", "sex": "f"}


GERMAN = PLAIN.replace(",", ";").replace("71.5", "71,5").replace("rest", '"rest')
SAVED = {
    "semicolons": (GERMAN.replace("11:00", '11:00"'), "cp1252"),
    "unicode text": (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
    "old Mac": (PLAIN.replace("\n", "\r"), "utf-8-sig"),
    "capitals": (
        PLAIN.replace("visit,group", "Visit , GROUP").replace("t,drug", "t,Drug"),
        "utf-8",
    ),
    "kept as text": (PLAIN.replace("007,pre", '="007",pre').replace("007,po", "'007,po"), "utf-8"),
    "Windows paths": (PLAIN.replace("/", "\\"), "utf-8"),
    "empty edges": (PLAIN.replace("\n", ",,\n") + ",,,\n# data/d.edf,p9\n", "utf-8"),
    "two lines": (
        PLAIN.replace("rest=0:30-5:30; paced=6:00-11:00", '"rest=30-330\npaced=360-660"'),
        "utf-8",
    ),
    "group once": (PLAIN.replace("post,drug,,", "post,,n/a,"), "utf-8"),
}


@pytest.mark.parametrize("form", SAVED)
def test_it_is_the_same_however_it_is_saved(tmp_path, form):
    assert read(tmp_path, *SAVED[form]) == read(tmp_path, PLAIN)


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    assert workbook(tmp_path) == read(tmp_path, PLAIN)


@pytest.mark.parametrize(
    ("value", "words"),
    [(time(0, 30), "time of day"), (datetime(2024, 10, 20), "a date"), ("=H2", "no result")],
)
def test_what_a_spreadsheet_made_of_a_time_is_refused(tmp_path, value, words):
    with pytest.raises(InputError, match=f"row 3, column (exclude|F).*{words}"):
        workbook(tmp_path, F3=value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("visit", "vist", "row 1, column C: is 'vist' meant as 'visit'"),
        ("exclude", "Exclusions", "meant as 'exclude'"),
        ("patient", "who", "column patient: there is no such heading"),
        ("sex", "Age", "column H: 'Age' is there twice"),
        ("2:10-2:25", "00:30:00", "row 2, column exclude: .*time of day"),
        ("2:10-2:25", "2:25-2:10", "row 2, column exclude: 2:25-2:10 .*end after it starts"),
        ("6:00", "5:00", "row 2, column phases: rest=0:30-5:30 and paced=5:00-11:00 overlap"),
        ("0:30-5:30", "0.00-1.40", "phases: .*too short .*rest=0.00-1.40.* m:ss"),
        ("post,drug,", "post,drug,pacd=0-60", "row 3, column phases: is 'pacd' meant as 'paced'"),
        ("none", "durg", "row 4, column group: is 'durg' meant as 'drug', as in row 2"),
        ("pre,none", "pst,none", "row 4, column visit: is 'pst' meant as 'post'"),
        ("007,post", "7,post", "row 3, column patient: is '7' the same patient as '007' in row 2"),
        ("data/b.edf", "7", "row 3, column recording: .* but 007 does"),
        ("post,drug", "post,sham", "row 3, column group: 007 is in 'sham' here"),
        ("post", "Pre", "row 3, column patient: 007 already has row 2"),
        ("pre,none", "pre.,none", "row 4, column visit: is 'pre.' the same visit as 'pre'"),
        ("pre,none", ",none", "row 4, column visit: it is empty"),
        ("72", "7two", "row 3, column age: '7two' is not a number"),
        ("71.5", '"1,234"', "row 2, column age: 1,234 may have a decimal comma"),
        ("71.5", "71,5", "row 2, column I: 'f' has no heading"),
        ("recording,", "fwave sheet version 2\nrecording,", "version 2, .* upgrade fwave"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, PLAIN.replace(old, new))


def test_all_bad_cells_are_named_at_once_by_the_spreadsheets_rows(tmp_path):
    text = "fwave sheet version 1\n\n" + PLAIN.replace("a.edf", "x.edf").replace("Åsa", "")
    with pytest.raises(InputError, match=r"row 4, column recording.*\n.*row 6, column patient"):
        read(tmp_path, text)


def test_a_near_miss_can_be_insisted_on(tmp_path):
    text = PLAIN.replace("none,", "drum!,test!=0-60").replace("paced", "best")
    first, _, last = read(tmp_path, text)
    assert (last.group, last.options["phases"]) == ("drum", (("test", 0, 60),))
    assert [each.name for each in first.options["phases"]] == ["rest", "best"]


LABELS = [("dose1", "dose2"), ("hour 1", "hour 2"), ("A", "B"), ("drugA", "drugB")]
WORDS = [("pre", "post"), ("male", "female"), ("class II", "class III")]


@pytest.mark.parametrize(
    "pair", [*LABELS, *WORDS, ("1.05", "1.5"), ("1-1", "11"), ("HF+", "HF-"), ("-1", "1")]
)
def test_levels_that_truly_differ_are_not_asked_about(tmp_path, pair):
    rows = read(tmp_path, PLAIN.replace("drug", pair[0]).replace("none", pair[1]))
    assert (rows[0].group, rows[2].group) == pair


def test_a_heading_that_only_resembles_ours_can_be_kept(tmp_path):
    first, *_ = read(tmp_path, PLAIN.replace("age", "LAD").replace("sex", "#load"))
    assert first.covariates == {"LAD": 71.5} and first.columns["#load"] == "f"
