import csv
import json
import shutil

import pytest

from dsp import InputError
from fwave.batch.analyze import analyze
from fwave.config.config_file import load_patient
from fwave.config.plan import Options
from fwave.studies import methods_text, study
from fwave.studies.findings import Review
from fwave.studies.patients import read_patients
from fwave.studies.results import compare
from fwave.studies.sheet_results import read_study
from fwave.studies.template import write_template
from replay_tools.simulator import write_recording
from sinks.files.summary import Summary
from tests.fwave.studies.test_cohort_page import result, used


def record(path, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_recording(path, load_patient(None, seed=seed, rhythm=None), 12)


def sheet(tmp_path, *lines):
    (tmp_path / "study.csv").write_text("\n".join(lines))
    return tmp_path / "study.csv"


def written(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("*/*/summary.json")}


@pytest.fixture
def session(tmp_path, request):
    """A live session, as the last release recorded it."""
    recordings = sorted((request.config.rootpath / "tests/released").rglob("recording.xdf"))
    return shutil.copytree(recordings[-1].parent, tmp_path / "study" / "p01")


def test_only_what_is_new_or_changed_is_analysed(tmp_path):
    for seed, visit in enumerate(("pre", "post")):
        record(tmp_path / visit / "p1.hea", seed)
    out, top = tmp_path / "out", "recording,patient,visit,exclude,age"
    read_study(sheet(tmp_path, top, "pre/p1.hea,A,pre,,70", "post/p1,A,post,,70"), out)
    before = written(out)
    edited = sheet(tmp_path, top, "post/p1,A,later,2-4,71", "pre/p1.hea,A,first,,71")
    (later, first), problems = read_study(edited, out)
    assert [name for name, at in written(out).items() if at != before[name]] == ["post-p1"]
    assert Summary.read(later.folder).excluded[0].end_s == 4 and not problems
    assert (first.name, first.visit, first.covariates) == ("A", "first", {"age": 71})


def test_cells_that_do_not_fit_the_recordings_stop_all_work(tmp_path, caplog):
    for seed, name in enumerate("abcd"):
        record(tmp_path / f"{name}/r.hea", seed)
    shutil.copytree(tmp_path / "a", tmp_path / "copy")
    result(tmp_path / "done")
    rows = ("a/r,1", "b/r,2,x=0-5:00", "c/r,3,,1:00-1:10", "d/r,4,,,V9", "copy/r,5", "done,6,,1-2")
    path = sheet(tmp_path, "recording,patient,phases,exclude,lead", *rows)
    assert study(path, tmp_path / "out") == 2
    columns = ("phases", "exclude", "lead", "recording", "exclude")
    for number, (message, column) in enumerate(zip(caplog.messages, columns, strict=True), 3):
        assert f"row {number}, column {column}" in message
    assert "x=0-5:00 reaches past the recording's end at 12 s (0:12)" in caplog.text
    assert "1:00-1:10 lies after" in caplog.text
    assert "same recording" in caplog.text and not (tmp_path / "out").exists()


def test_the_design_is_told_and_so_are_phases_set_by_hand(tmp_path, caplog):
    caplog.set_level("INFO")
    record(tmp_path / "rec/a.hea", 0)
    result(tmp_path / "b")
    write_template(tmp_path / "rec", tmp_path / "first.csv", Options())
    assert "first visit are the reference" in caplog.text
    rows = ("rec/a,A,pre,drug,rest=0-12", "b,A,post,drug")
    path = sheet(tmp_path, "recording,patient,visit,group,phases", *rows)
    patients, _ = read_study(path, tmp_path / "out")
    assert caplog.messages[-1] == (
        "patients in each group: drug (1); recordings at each visit: pre (1), post (1); "
        "recordings with each phase: rest (2), paced (1)"
    )
    assert "phases by hand in 1 recording." in methods_text.text(Review(compare(patients)))


def test_a_row_that_fails_is_left_out_and_the_others_are_compared(tmp_path):
    (tmp_path / "broken.edf").write_text("nothing")
    result(tmp_path / "a")
    result(tmp_path / "cut", complete=False)
    rows = ("a,A,rest=0-5:00; paced=5:00-10:00", "broken.edf,B", "cut,C")
    patients, problems = read_study(sheet(tmp_path, "recording,patient,phases", *rows), tmp_path)
    assert [each.folder for each in patients] == [tmp_path / "a"]
    assert [each[:9] for each in problems] == ["row 3 (B)", "row 4 (C)"]


def test_a_session_is_used_as_it_is_unless_its_row_corrects_it(tmp_path, session):
    top, out = "recording,patient,exclude", tmp_path / "out"
    before = (session / "summary.json").read_bytes()
    [plain], _ = read_study(sheet(tmp_path, top, "study/p01,A,"), out)
    [again], _ = read_study(sheet(tmp_path, top, "study/p01,A,2-4"), out)
    assert plain.folder == session and Summary.read(again.folder).excluded
    assert again.protocol == plain.protocol and (session / "summary.json").read_bytes() == before
    with pytest.raises(InputError, match="same recording"):
        read_study(sheet(tmp_path, top, "study/p01,A", f"{again.folder},B"), out)


@pytest.mark.parametrize("where", ["again", "p01"])
def test_a_cohort_prefers_a_corrected_result_and_says_so(session, where, caplog):
    caplog.set_level("INFO", "fwave")
    for number, options in enumerate((Options(), Options(patient="B", exclude=((2, 4),)))):
        out = session.parent / where / str(number)
        analyze([session / "recording.xdf"], out, options, jobs=1)
        [patient], _ = read_patients([session.parent])
        assert patient.folder == out / "recording" and not patient.choice.doubtful
    assert patient.name == "B" and "in place of p01" in patient.choice.text
    assert "using corrected results" in caplog.text and "visits" not in caplog.text


@pytest.mark.parametrize("with_ids", [False, True])
@pytest.mark.parametrize("form", ["{visit}/{id}", "{id}/{visit}", "{id}_{visit}"])
def test_a_cohort_warns_of_visits(tmp_path, caplog, form, with_ids):
    for visit in ("pre", "post"):
        for name in ("p01", "p02"):
            result(tmp_path / form.format(visit=visit, id=name), patient=name if with_ids else None)
    patients, _ = read_patients([tmp_path])
    assert "4 folders look like visits" in caplog.text and "fwave study" in caplog.text
    assert all(each.other_visit for each in patients)
    if with_ids:
        assert "post" not in str(patients[0].folder.relative_to(tmp_path))
        assert "first" not in patients[0].choice.text


def test_other_people_and_retries_are_not_taken_for_visits(tmp_path, caplog):
    for name in ("pre/p01", "pre/p01/run-2", "post/p02", "p03/ecg", "p04/ecg"):
        result(tmp_path / name)
    for site in "ab":
        result(tmp_path / site / "bed1", patient=site)
    assert len(used(tmp_path)) == 6 and not caplog.text


def test_the_first_try_is_the_first_in_time_whatever_the_zone(tmp_path):
    result(tmp_path / "a", patient="A", source={"start_time": "2024-01-01T09:30:00Z"})
    result(tmp_path / "b", patient="A", source={"start_time": "2024-01-01T10:00:00+01:00"})
    [patient], _ = read_patients([tmp_path])
    assert "b, the first of 2" in patient.choice.text


def test_a_template_lists_each_recording_once_and_is_a_sheet(tmp_path):
    for seed, name in enumerate(("post/p01", "pre/p01", "pre/p02")):
        record(tmp_path / "raw" / f"{name}.hea", seed)
    result(tmp_path / "raw/post/p02")
    (tmp_path / "notes.txt").write_text("Nothing happened.\n")
    path = tmp_path / "study.csv"
    write_template(tmp_path, path, Options())
    assert [row[:3] for row in csv.reader(path.read_text().splitlines())][1:] == [
        ["raw/pre/p01.hea", "p01", "pre"],
        ["raw/pre/p02.hea", "p02", "pre"],
        ["raw/post/p01.hea", "p01", "post"],
        ["raw/post/p02", "p02", "post"],
    ]
    assert study(path, tmp_path / "out") == 0
    assert json.loads((tmp_path / "out/cohort.json").read_bytes())["schema"] == 1
    with pytest.raises(InputError, match="is kept"):
        write_template(tmp_path, path, Options())
