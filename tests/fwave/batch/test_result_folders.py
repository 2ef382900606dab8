"""Whose results they are, where they go, and how a recorded session is put right."""

import asyncio
import csv
import json
import logging
import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import fwave
from dsp import Cue, InputError, Phase, Protocol, Settings
from fwave.batch import result_folders
from fwave.batch.analyze import analyze
from fwave.batch.job import Job, run_job
from fwave.batch.result_folders import choose_folders
from fwave.config.plan import Options, make_plan
from fwave.live.outputs import result_sinks
from fwave.studies import cohort
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, write_recording
from sinks.files.folders import FINGERPRINT_FILE
from streamer.bed.bed import Bed
from streamer.contracts import Origin, StreamInfo
from streamer.device import DeviceOptions
from tests.sinks.items import FS, block, stream

RELEASED = Path(__file__).parents[2] / "released/22e291b/session"
PROTOCOL = Protocol(
    name="three",
    phases=(
        Phase(name="rest", duration_s=4),
        Phase(name="paced", duration_s=10, inhale_s=4, exhale_s=4),
        Phase(name="after", duration_s=4),
    ),
)


def session(folder, patient):
    """Rest is started again at 2 s, and the session stops halfway through the paced phase."""
    cues = Cue(0, "next"), Cue(2, "repeat"), Cue(3, "lead", "V1")
    bed = Bed("bed1", Settings(), patient=patient, protocol=PROTOCOL, cues=cues)
    info = StreamInfo(FS, ("II", "V1", "Resp"), datetime.now(UTC), Origin("amp", "sn-1"))
    items = [item for each in (info, *map(block, range(1, 12))) for item in bed.take(each)]
    items += bed.finish()
    for sink in result_sinks(folder, bed):
        asyncio.run(sink.run(stream(*items)))
    return bed.recording.folder / "recording.xdf"


def summary(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def rows(table):
    with table.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def simulated(path, seed, seconds=20):
    path.parent.mkdir()
    return write_recording(path, Patient(fs=200, leads=("II", "V1"), seed=seed), seconds)


def test_results_name_the_patient_source_version_and_unfinished_phases(tmp_path):
    recording = session(tmp_path / "live", "<P7>")
    assert analyze([recording], tmp_path / "again", Options(), jobs=1) == 0
    for folder in (tmp_path / "live", tmp_path / "again/recording"):
        told = summary(folder)
        assert (told["patient"], told["software"]) == ("<P7>", fwave.__version__)
        assert [told["source"][key] for key in ("name", "id", "replay")] == ["amp", "sn-1", False]
        assert told["phases_not_run"] == ["after"]
        assert "P7" not in (folder / "metrics.jsonl").read_text("utf-8")
        assert datetime.fromisoformat(rows(folder / "events.csv")[0]["time"]).tzinfo
        page = (folder / "report.html").read_text("utf-8")
        assert "<h1>fwave report: &lt;P7&gt;</h1>" in page
        for words in ("amp (sn-1)", "rest (abandoned try)", "cut short after 0 min 5 s", "Not run"):
            assert words in page
    played = open_recording(recording)
    assert played.info.origin == Origin("amp", "sn-1", replay=True)
    assert make_plan(Options(), "bed", played, out=tmp_path).patient == "<P7>"


def test_results_are_replaced_only_by_those_of_the_same_recording(tmp_path, caplog):
    a, b, out = session(tmp_path / "a", "A"), session(tmp_path / "b", "B"), tmp_path / "out"
    whole = a.read_bytes()
    a.write_bytes(whole[: len(whole) // 2])
    for recording in (a, b):
        assert analyze([recording], out, Options(), jobs=1) == 0
    assert f"go to {out / 'recording-2'}" in caplog.text
    a.write_bytes(whole)  # it has grown
    moved = b.parent.rename(tmp_path / "moved") / b.name
    assert analyze([moved, a], out, Options(lead="II"), jobs=2) == 0
    found = {folder.name: summary(folder) for folder in out.iterdir()}
    assert {name: (each["patient"], each["settings"]["lead"]) for name, each in found.items()} == {
        "recording": ("A", "II"),
        "recording-2": ("B", "II"),
    }
    late = run_job(Job(moved, out / "recording", Options()))  # as if it had lost a race
    assert (late.status, "another recording" in late.problem) == (2, True)
    assert summary(out / "recording") == found["recording"]
    with pytest.raises(InputError, match="one recording"):
        analyze([moved, a], out, Options(patient="C"), jobs=1)


@pytest.mark.parametrize("fingerprinted", [True, False])
def test_wfdb_records_of_one_name_are_told_apart_by_their_signals(tmp_path, fingerprinted):
    a, b = (simulated(tmp_path / str(seed) / "r.hea", seed) for seed in (1, 2))
    b.write_bytes(a.read_bytes())
    out = tmp_path / "out"
    assert analyze([a], out, Options(), jobs=1) == 0
    told = summary(out / "r")
    assert (told["patient"], told["source"]["name"]) == (None, "r.hea")
    if not fingerprinted:
        (out / "r" / FINGERPRINT_FILE).unlink()
    assert choose_folders([b, a.with_suffix(".dat")], out, Options()) == [out / "r-2", out / "r"]
    assert [run_job(Job(path, out / "r", Options())).status for path in (b, a)] == [2, 0]


@pytest.mark.parametrize("name", ["events.csv", FINGERPRINT_FILE])
def test_every_writer_keeps_out_of_a_used_folder(tmp_path, name):
    recording, used = simulated(tmp_path / "in/r.hea", 1), tmp_path / "out/r"
    used.mkdir(parents=True)
    (used / name).write_text("another's")
    assert choose_folders([recording], used.parent, Options()) == [used.with_name("r-2")]
    with pytest.raises(InputError, match="another recording"):
        fwave.load(RELEASED).save(used)
    assert session(used, "A").parent == used / "run-2"
    assert {f.name: f.read_text() for f in used.iterdir() if f.is_file()} == {name: "another's"}


def test_a_released_recording_is_named_by_its_folder_and_finds_its_released_results(tmp_path):
    results = tmp_path / "out/recording"
    shutil.copytree(RELEASED, results, ignore=shutil.ignore_patterns(".live", "*.xdf"))
    recording = shutil.copytree(RELEASED, tmp_path / "p7/run-2") / "recording.xdf"
    assert open_recording(recording).session.patient == "p7/run-2"
    assert choose_folders([recording], results.parent, Options()) == [results]
    assert choose_folders([session(tmp_path / "b", "B")], results.parent, Options()) != [results]


def test_options_put_a_sessions_unit_rate_and_labels_right(tmp_path):
    path = session(tmp_path / "a", "A")
    read = open_recording(path, DeviceOptions(unit="mV", fs=2 * FS, channels=("I", "V2", "Resp")))
    samples = np.concatenate([each.samples for each in read.blocks()])
    assert (read.info.fs, len(samples)) == (2 * FS, 11 * FS)
    assert samples.max(axis=0).tolist() == [1e6, 1e6, 1e3]
    assert read.cues == (Cue(0, "next"), Cue(1, "repeat"), Cue(1.5, "lead", "V2"))
    paced = read.session.protocol.phases[1]
    assert (paced.duration_s, paced.pacer_hz) == (5, 0.25)
    with pytest.raises(InputError, match="3 channels"):
        open_recording(path, DeviceOptions(channels=("V1",)))


def test_a_config_files_unit_is_not_applied_to_a_session_twice(tmp_path, recording):
    options = Options(device=DeviceOptions(unit="mV"), corrections=DeviceOptions())
    assert options.device_for(session(tmp_path, "A")).unit is None
    assert options.device_for(recording).unit == "mV"


def test_a_cohort_uses_ids_and_tells_of_repeats_and_unfinished_phases(tmp_path):
    study = tmp_path / "study"
    for folder, patient in (("a", "A"), ("b", "B"), ("c", "B")):
        session(study / folder, patient)
    older = summary(shutil.copytree(RELEASED, study / "old"))
    older["phases"] = [older["phases"][0] | {"end_s": 30}]
    (study / "old/summary.json").write_text(json.dumps(older))
    assert cohort([study], tmp_path) == 0
    table = rows(tmp_path / "cohort.csv")
    assert {row["patient"] for row in table} == {"A", "B", "old"}
    columns = "phase", "abandoned", "cut_short", "phases_not_run"
    assert [[row[key] for key in columns] for row in (*table[:3], table[-1])] == [
        ["rest", "True", "True", "after"],
        ["rest", "False", "False", "after"],
        ["paced", "False", "True", "after"],
        ["rest", "False", "True", "paced; wait"],
    ]
    text = (tmp_path / "statistics.txt").read_text("utf-8")
    for words in ("same patient id, B", "A never ran after", "A had paced cut short"):
        assert words in text


def test_a_correction_is_on_record_and_is_not_undone_in_silence(recording, start, tmp_path):
    start("monitor", recording, "--speed", "inf", "--duration", 5, "--out", tmp_path / "p").wait()

    def again(*options):
        command = ("analyze", tmp_path / "p/recording.xdf", "--out", tmp_path, *options)
        said = start(*command).communicate()[1]
        return said, json.loads((tmp_path / "recording/summary.json").read_text())["source"]

    assert again("--scale", 0.001)[1]["correction"] == "ECG multiplied by 0.001"
    said, source = again("--unit", "uV")
    assert source["correction"] is None
    assert "give --scale 0.001" in said
    assert "were corrected (ECG multiplied by 0.001)" in said


def test_only_whole_results_of_the_same_inputs_are_skipped(tmp_path, caplog, monkeypatch):
    path, out = simulated(tmp_path / "in/r.hea", 1, seconds=5), tmp_path / "out"
    caplog.set_level(logging.INFO)

    def skips(**options):
        caplog.clear()
        assert analyze([path], out, Options(**options), jobs=None, skip_done=True) == 0
        return "skipping" in caplog.text

    assert [skips(), skips()] == [False, True]
    assert [skips(known_af=True), skips(known_af=True), skips()] == [False, True, False]
    (out / "r" / "beats.csv").write_text("")
    assert [skips(), skips()] == [False, True]
    path.write_text(path.read_text() + "# the header has changed\n")
    assert [skips(), skips()] == [False, True]
    monkeypatch.setattr(result_folders, "SOFTWARE_VERSION", "99")
    assert [skips(), skips()] == [False, True]
    shutil.rmtree(out)
    answers = iter([False, False])
    run_job(Job(path, out / "r", Options()), stopped=lambda: next(answers, True))
    assert (out / "r" / "summary.json").exists()
    assert not skips()
