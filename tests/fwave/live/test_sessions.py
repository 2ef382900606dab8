"""Whole sessions: steered by keys or markers, and repeated from their recordings."""

import asyncio
import json
import logging
import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from textual.pilot import Pilot

from benchmarks.modulation import warp
from benchmarks.records import read_ecg
from dsp import Phase, Position, Protocol, Step
from fwave.batch.analyze import analyze
from fwave.config.plan import Options
from fwave.config.protocol_files import load_protocol
from fwave.live import monitor as monitoring
from fwave.live.demo_patient import DemoPatient
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient
from sinks.dashboard.app import MonitorApp
from streamer.bed.bed import link_log
from streamer.contracts import Block
from streamer.lsl.library import load_pylsl

STUDY = Protocol(
    name="study",
    phases=(
        Phase(name="rest", duration_s=60),
        Phase(name="wait", compared=False),
        Phase(name="paced", duration_s=70, inhale_s=2.5, exhale_s=2.5),
    ),
)


@pytest.fixture(autouse=True)
def _keep_this_process_as_it_is(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(link_log, "disabled", False)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def spans(folder):
    return [(each["name"], each["start_s"], each["end_s"]) for each in summary(folder)["phases"]]


def assert_repeats(live, again):
    assert analyze([live / "recording.xdf"], again, Options(), jobs=1) == 0
    for name in ("metrics.jsonl", "beats.csv", "fwave.csv", "summary.json"):
        assert (again / "recording" / name).read_text() == (live / name).read_text(), name


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110 - there is no event to await
            await asyncio.sleep(0.01)


async def test_a_session_driven_by_keys_is_repeated_from_its_recording(
    recording, tmp_path, monkeypatch
):
    keys = {
        2: ["space", "y"],
        6: ["m", "n", *"cough", "enter"],
        10: ["space", "y"],
        14: ["l"],
        16: ["space"],
        90: ["q"],
    }
    apps, run_async = [], MonitorApp.run_async

    def headless(app, **options):
        apps.append(app)
        return run_async(app, headless=True, **options)

    class Operated(monitoring.Playback):
        """Holds the signal still while the operator presses keys."""

        async def read(self):
            yield self.info
            await until(lambda: apps and apps[0].is_running and apps[0].screen_stack)
            samples = np.vstack([block.samples for block in self._recording.blocks()])
            start = 0
            for second, pressed in keys.items():
                end = round((second + 0.5) * self.info.fs)
                yield Block(start, samples[start:end])
                start = end
                await until(lambda second=second: apps[0].screen._bed_state.time_s > second)
                await Pilot(apps[0]).press(*pressed)
            await asyncio.Event().wait()

    monkeypatch.setattr(MonitorApp, "run_async", headless)
    monkeypatch.setattr(monitoring, "on_terminal", lambda: True)
    monkeypatch.setattr(monitoring, "Playback", Operated)
    live, options = tmp_path / "live", Options(bed="bed 7", protocol=STUDY)
    assert await monitoring.monitor(asyncio.Event(), str(recording), options, out=live) == 0

    assert spans(live) == [("rest", 3, 11), ("wait", 11, 17), ("paced", 17, 87)]
    paced = summary(live)["phases"][-1]
    assert (paced["lead"], paced["afr_hz"] is not None) == ("II", True)
    marks = [cue.text for cue in open_recording(live / "recording.xdf").cues if cue.kind == "mark"]
    assert marks == ["mark 1", "note on mark 1: cough"]
    assert_repeats(live, tmp_path / "again")


async def test_with_no_terminal_a_protocol_starts_at_once_and_a_wait_is_named(
    recording, tmp_path, caplog
):
    stop, options = asyncio.Event(), Options(protocol=STUDY)
    await monitoring.monitor(stop, str(recording), options, out=tmp_path, duration_s=62, speed=1e6)
    assert spans(tmp_path) == [("rest", 0, 60), ("wait", 60, 62)]
    assert "nothing can end the phase 'wait'" in caplog.text


async def test_results_are_told_on_standard_error_when_standard_output_is_json(
    recording, tmp_path, capfd
):
    stop, options, out = asyncio.Event(), Options(protocol=STUDY), tmp_path / "p-07"
    for _ in range(2):
        await monitoring.monitor(stop, str(recording), options, out=out, duration_s=5, speed=1e6)
    printed = capfd.readouterr()
    assert {json.loads(line)["t"] for line in printed.out.splitlines()} == {1, 2, 3, 4, 5}
    for words in ("patient p-07", "rest: cut short after 0 min 5 s", "paced: never run"):
        assert printed.err.count(words) == 2
    assert all(str(folder / "report.html") in printed.err for folder in (out, out / "run-2"))


@pytest.mark.parametrize("ending", ["key", "sigterm", "closed terminal"])
def test_a_files_last_screen_stays_with_its_results_written(recording, tmp_path, ending):
    ours, theirs = pytest.importorskip("pty").openpty()
    command = [
        sys.executable,
        "-m",
        "fwave",
        "monitor",
        recording,
        "--speed=100",
        "--out",
        tmp_path,
    ]
    with (
        subprocess.Popen(command, stdin=theirs, stdout=theirs) as process,
        os.fdopen(ours, "r+b", buffering=0) as terminal,
    ):
        os.close(theirs)

        def shows(words):
            shown = b""
            with suppress(OSError):
                while words not in shown and select.select([terminal], [], [], 60)[0]:
                    shown += terminal.read(4096)
            return words in shown

        try:
            assert shows(b"Press any key")
            assert spans(tmp_path)
            assert process.poll() is None
            if ending == "closed terminal":
                terminal.close()
            else:
                terminal.write(b"x") if ending == "key" else process.terminate()
                assert shows(b"report.html")
            assert process.wait(60) == 0 or ending == "closed terminal"
        finally:
            process.kill()
    assert (tmp_path / "report.html").exists()


def test_analyze_starts_at_an_offset_and_is_told_when_a_wait_ended(recording, tmp_path, caplog):
    assert analyze([recording], tmp_path, Options(protocol=STUDY, start_s=5), jobs=1) == 0
    assert "say when it ended with --next" in caplog.text
    analyze([recording], tmp_path, Options(protocol=STUDY, start_s=5, next_s=(70,)), jobs=1)
    assert spans(tmp_path / "bed1")[:2] == [("rest", 5, 65), ("wait", 65, 70)]


@pytest.mark.lsl
async def test_lsl_markers_steer_and_results_go_out_over_lsl(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    pylsl, stop = load_pylsl(), asyncio.Event()
    ecg = pylsl.StreamOutlet(pylsl.StreamInfo("chest", "ECG", 1, 125, "float32", "chest"))
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues"))
    monitor = asyncio.create_task(
        monitoring.monitor(
            stop,
            "lsl:chest",
            Options(protocol=STUDY),
            markers="lsl:",
            publish=["lsl:out"],
            out=tmp_path / "live",
        )
    )

    def subscribe(name):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
        inlet.open_stream(30)
        return inlet

    async def pull(inlet):
        return await asyncio.to_thread(inlet.pull_sample, 30)

    metrics, events = [await asyncio.to_thread(subscribe, name) for name in ("out", "out-events")]
    await until(lambda: ecg.have_consumers() and markers.have_consumers())
    origin_s, noise = pylsl.local_clock() + 1000, np.random.default_rng(0)
    try:
        for second in range(600):
            stamps = origin_s + second + np.arange(125) / 125
            ecg.push_chunk(noise.normal(0, 20, (125, 1)), stamps.tolist())
            row, stamp = await pull(metrics)
            assert row[0] == second + 1
            if stamp == pytest.approx(origin_s + second + 1, abs=0.05):
                break  # the offset between the clocks has been measured
            await asyncio.sleep(0.1)
        await asyncio.to_thread(events.time_correction, 30)
        markers.push_sample(["rest"], origin_s + second + 3.5)
        recorded = tmp_path / "live" / "recording.xdf"
        for later in range(second + 1, second + 6):
            stamps = origin_s + later + np.arange(125) / 125
            ecg.push_chunk(noise.normal(0, 20, (125, 1)), stamps.tolist())
            await until(lambda: open_recording(recorded).cues)
        while (event := await pull(events))[0] != ["phase: rest started"]:
            assert event[0]
    finally:
        stop.set()
        assert await monitor == 0
    assert spans(tmp_path / "live")[0][:2] == ("rest", second + 4)
    assert event[1] == pytest.approx(origin_s + second + 4, abs=0.05)
    assert np.isnan(row[1:]).all()
    assert_repeats(tmp_path / "live", tmp_path / "again")


@pytest.mark.parametrize("start_s", [3, 4, 5, 6, 7])
async def test_the_demo_patient_breathes_in_when_the_pacer_says_so(start_s):
    patient = DemoPatient(Patient(fs=125, leads=("V1",), resp_channel=True))
    blocks, paced = patient.blocks(), Phase(name="paced", inhale_s=4, exhale_s=4)
    for _ in range(start_s):
        next(blocks)

    async def steps():
        yield Step(None, (), (), None, None, None, None, {}, Position(paced, start_s, None))

    await patient.run(steps())
    belt = np.concatenate([next(blocks).samples[:, -1] for _ in range(24)])
    guide = -np.cos(2 * np.pi * np.arange(len(belt)) / 125 / 8)
    assert np.corrcoef(belt[1000:], guide[1000:])[0, 1] > 0.98


def test_a_modulation_put_into_real_af_is_found_in_the_paced_phase_alone(shared_data, tmp_path):
    ecg = read_ecg(shared_data / "mimic_perform_af" / "mimic_perform_af_003.hea")
    ecg = replace(ecg, samples=ecg.samples[: round(600 * ecg.fs)])
    time_s = np.arange(len(ecg.samples)) / ecg.fs
    breathing_rad = 2 * np.pi * 0.125 * np.where(time_s < 300, 2 * time_s, time_s + 300)
    warped = warp(ecg, breathing_rad, (time_s >= 300) * 0.2 / 6.6, np.array([0.08]))
    wfdb.wrsamp(
        "af",
        ecg.fs,
        ["uV", "au"],
        [*ecg.channels, "Resp"],
        np.column_stack([warped.samples, np.cos(breathing_rad)]),
        fmt=["16"] * 2,
        write_dir=str(tmp_path),
    )
    options = Options(protocol=load_protocol("controlled-respiration"))
    assert analyze([tmp_path / "af.hea"], tmp_path, options, jobs=1) == 0
    baseline, paced = summary(tmp_path / "af")["phases"]
    assert baseline["modulation_p"] > 0.05 > paced["modulation_p"]
    assert paced["modulation_low_hz"] < 0.2 < paced["modulation_high_hz"]
    assert (paced["follows_pacer"], paced["modulation_reference"]) == (True, "pacer")
