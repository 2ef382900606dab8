import shutil
from dataclasses import replace

import pytest

import fwave
from dsp import InputError
from fwave.batch.analyze import analyze
from fwave.batch.corrected import (
    analyze_again,
    current_results,
    save_corrections,
    saved_corrections,
)
from fwave.batch.job import Job, run_job
from fwave.batch.provenance import RecordingNotFound, find_recording, name_recording
from fwave.config.corrections import Corrections
from fwave.config.plan import Options
from fwave.config.times import NamedSpan, Span
from fwave.studies import cohort
from fwave.studies.patients import read_patients
from fwave.studies.sheet_results import read_study
from replay_tools.simulator import Patient, write_recording
from sinks.files.summary import Stretch, Summary
from streamer.device import DeviceOptions

COUGH = Corrections(exclude=(Span(2, 4),))
RENAMED = Options(device=DeviceOptions(channels=("II", "V2")))


def record(path, seed=0, seconds=12):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_recording(path, Patient(fs=200, leads=("I", "V1"), seed=seed), seconds)


def analysed(home, options=RENAMED, seconds=12):
    job = Job(record(home / "raw/r.hea", seconds=seconds), home / "out/r", options)
    assert run_job(job).status == 0
    return job.folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def study(home, *lines):
    (home / "study.csv").write_text("\n".join(lines))
    [patient], problems = read_study(home / "study.csv", home / "study")
    assert not problems
    return patient, Summary.read(patient.folder)


def test_the_file_gives_back_what_was_saved(tmp_path):
    phases = (NamedSpan('<b>"é\\😀', 0, 5.25), NamedSpan("b", 6, 9))
    saved = Corrections(
        exclude=(Span(1, float("inf")),), phases=phases, lead="V1", belt="none", reviewed=True
    )
    save_corrections(tmp_path, saved)
    assert saved_corrections(tmp_path) == saved


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("version = 2", "version 2"),
        ("version = 1\nexclud = []", "exclud"),
        ("version = 1\nexclude = [[5, 2]]", "end after it starts"),
        ('version = 1\nphases = [["a", 0, 9], ["b", 5, 20]]', "overlap"),
        ('version = 1\nphases = [["a", -1, 9]]', "0 s or later"),
        ('version = 1\nlead = ""', "lead is empty"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, why):
    (tmp_path / "corrections.toml").write_text(text)
    with pytest.raises(InputError, match=f"corrections.toml.*{why}"):
        saved_corrections(tmp_path)


def test_a_moved_folder_is_corrected_with_the_options_that_it_was_read_with(tmp_path):
    analysed(tmp_path / "old", replace(RENAMED, exclude=((8, 9),), every_s=30), seconds=40)
    folder = (tmp_path / "old").rename(tmp_path / "new") / "out/r"
    phases = (NamedSpan("<rest>", 1, 39),)
    save_corrections(folder, Corrections(exclude=COUGH.exclude, phases=phases, lead="II"))
    before, shares = contents(folder), []
    assert current_results(folder) is None
    summary = Summary.read(corrected := analyze_again(folder, shares.append))
    assert current_results(folder) == corrected and contents(folder) == before and shares
    assert summary.excluded == (Stretch(2, 4), Stretch(8, 9))
    assert (summary.source.channels, summary.settings.lead) == (("II", "V2"), "II")
    page = (corrected / "report.html").read_text()
    assert "The phase &lt;rest&gt; is set to 0:01 to 0:39." in page
    assert "The lead is set to II." in page and '<rect class="left-out"' in page
    save_corrections(folder, COUGH)
    assert current_results(folder) is None
    save_corrections(folder, Corrections(reviewed=True))
    assert current_results(folder) == folder


def test_loading_uncorrected_results_warns_of_the_corrected_ones(tmp_path, caplog):
    def warning(folder):
        caplog.clear()
        assert bool(fwave.load(folder).summary.get("excluded")) == (folder.name == "corrected")
        return caplog.text

    save_corrections(folder := analysed(tmp_path), Corrections(reviewed=True))
    assert not warning(folder)
    save_corrections(folder, COUGH)
    assert "analyse again" in warning(folder)
    assert not warning(corrected := analyze_again(folder))
    assert f"the corrected results are in {corrected}" in warning(folder)
    (folder / "corrections.toml").write_text("nonsense")
    assert "may lack" in warning(folder)


def test_the_report_shades_only_plots_against_time(tmp_path):
    page = (analysed(tmp_path, Options(exclude=((2, 4),)), 90) / "report.html").read_text()
    shaded = {each.split("<")[0]: "<rect" in each for each in page.split("<figcaption>")[1:]}
    assert shaded["Heart rate (per minute)"]
    assert [found for title, found in shaded.items() if "against" in title] == [False]


def test_stopped_or_outdated_results_are_not_taken_for_corrected(tmp_path):
    save_corrections(folder := analysed(tmp_path), COUGH)
    with pytest.raises(InputError, match="stopped"):
        analyze_again(folder, stopped=(folder / "corrected/summary.json").exists)
    assert current_results(folder) is None
    analyze_again(folder)
    run_job(Job(tmp_path / "raw/r.hea", folder, Options()))
    assert current_results(folder) is None


@pytest.mark.parametrize("lost", [(), (".provenance",), (".provenance", ".fingerprint")])
def test_only_the_recording_that_was_analysed_can_be_named(tmp_path, lost):
    folder = analysed(tmp_path, Options())
    for name in lost:
        (folder / name).unlink()
    moved = (tmp_path / "raw").rename(tmp_path / "elsewhere") / "r.hea"
    other = record(tmp_path / "raw/r.hea", seed=1)
    with pytest.raises(RecordingNotFound, match="--recording FILE"):
        find_recording(folder)
    with pytest.raises(InputError, match="is not the recording"):
        name_recording(folder, other)
    name_recording(folder, moved)
    assert find_recording(folder) == moved


def test_an_older_folder_is_not_read_with_other_options_than_it_had(tmp_path):
    ((folder := analysed(tmp_path)) / ".provenance").unlink()
    with pytest.raises(InputError, match="does not remember the options"):
        name_recording(folder, tmp_path / "raw/r.hea")
    name_recording(folder, tmp_path / "raw/r.hea", RENAMED.device)
    with pytest.raises(InputError, match="remembers how"):
        name_recording(folder, tmp_path / "raw/r.hea", DeviceOptions(scale=2))
    save_corrections(folder, COUGH)
    assert Summary.read(analyze_again(folder)).source.channels == ("II", "V2")


@pytest.mark.parametrize("release", ["22e291b", "9f72a30"])
def test_a_cohort_analyses_a_sessions_saved_corrections(tmp_path, request, release):
    released = request.config.rootpath / "tests/released" / release / "session"
    save_corrections(session := shutil.copytree(released, tmp_path / "p01"), COUGH)
    [patient], problems = read_patients([tmp_path])
    assert patient.excluded == (Stretch(2, 4),) and not problems
    assert "p01/corrected, in place of p01" in patient.choice.text
    assert read_patients([tmp_path, session / "corrected"])[0] == [patient]
    assert contents(released).items() <= contents(session).items()
    for row in ("p01,A", "p01/recording.xdf,A"):
        assert study(tmp_path, "recording,patient", row)[0].excluded == patient.excluded


def test_a_cohort_says_what_was_corrected_and_calls_it_no_try(tmp_path):
    save_corrections(folder := analysed(tmp_path), Corrections(exclude=COUGH.exclude, lead="II"))
    cohort([folder], tmp_path / "cohort")
    page = (tmp_path / "cohort/cohort.html").read_text()
    told, rest = page.split("<h2>Corrections and repeated tries</h2>")[1].split("<h2>", 1)
    assert "The stretch 0:02 to 0:04 is left out. The lead is set to II." in told
    assert "corrected result" not in rest.split("<h2")[0]
    methods = (tmp_path / "cohort/methods.txt").read_text()
    assert "a corrected analysis replaced the first" in methods and "several tries" not in methods


def test_corrections_that_cannot_be_analysed_leave_the_patient_out(tmp_path):
    save_corrections(folder := analysed(tmp_path), COUGH)
    shutil.rmtree(tmp_path / "raw")
    patients, [problem] = read_patients([folder])
    assert not patients and "cannot find its recording, r.hea" in problem


def test_a_row_corrects_an_analysed_folder_and_keeps_its_saved_corrections(tmp_path, caplog):
    save_corrections(analysed(tmp_path), COUGH)
    _, summary = study(tmp_path, "recording,patient,exclude", "out/r,A,8-9")
    assert summary.excluded == (Stretch(2, 4), Stretch(8, 9))
    assert summary.source.channels == ("II", "V2") and "both are left out" in caplog.text


def test_a_row_that_names_a_recording_gives_way_to_its_review_and_says_so(tmp_path, caplog):
    record(tmp_path / "r.hea")
    sheet = ("recording,patient,lead", "r.hea,A,V1")
    first, _ = study(tmp_path, *sheet)
    save_corrections(first.folder, Corrections(lead="I"))
    patient, summary = study(tmp_path, *sheet)
    assert (first.choice, summary.settings.lead) == (None, "I")
    assert "column lead" in patient.choice.text and "column lead" in caplog.text


def test_analyze_applies_corrections_and_tells_of_those_that_it_leaves(tmp_path, caplog):
    save_corrections(folder := analysed(tmp_path), COUGH)
    command = [tmp_path / "raw/r.hea"], folder.parent, RENAMED
    analyze(*command, jobs=1, corrections=COUGH)
    assert Summary.read(folder).excluded and current_results(folder) == folder
    assert "--corrections" not in caplog.text
    analyze(*command, jobs=1, skip_done=True)
    assert "--corrections" in caplog.text and current_results(folder) is None


@pytest.mark.parametrize(("until_s", "warned"), [(99, True), (10, False)])
def test_excluding_everything_gets_a_warning(tmp_path, until_s, warned):
    folder = analysed(tmp_path, Options(exclude=((0, 5), (5, until_s))))
    assert ("the whole recording is left out" in (folder / "report.html").read_text()) == warned
