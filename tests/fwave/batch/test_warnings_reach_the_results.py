"""What fwave assumed or left unused is told in the results, and not only in the terminal."""

import json
import logging

import numpy as np
import pytest

import fwave
from dsp import InputError, Phase, Protocol
from fwave.batch.inspection import inspect
from fwave.config.plan import Options, make_plan
from fwave.config.times import NamedSpan, named_spans
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, simulate
from sinks.run_results import RunResults
from streamer.bed.bed import Bed
from streamer.contracts import Block, RunStarted, StreamInfo
from streamer.markers import Marker, phase_like
from streamer.notices import Notices
from tests.replay_tools.readers.test_choice_of_belt import belt, ecg, xdf  # noqa: F401

PROTOCOL = Protocol(name="study", phases=(Phase(name="rest"), Phase(name="tilt")))


@pytest.fixture
def marked(xdf):  # noqa: F811
    def opened(*markers):
        recording = open_recording(xdf(ecg()))
        recording.markers = markers
        return recording

    return opened


@pytest.mark.parametrize("opening", [str, fwave.read])
def test_warnings_from_opening_and_reading_are_kept_once(xdf, tmp_path, caplog, opening):  # noqa: F811
    caplog.set_level(logging.ERROR, "replay_tools")
    path = xdf(ecg("Ann"), ecg("Bob"), belt("Belt Ann", 1000, span=(0, 10)))
    fwave.analyze(opening(path)).save(tmp_path / "out")
    for name in ("events.csv", "report.html"):
        text = (tmp_path / "out" / name).read_text("utf-8")
        assert text.count("lab.xdf holds ECG in Ann, Bob") == text.count("covers only") == 1
        assert str(tmp_path) not in text


@pytest.mark.parametrize("onset_s", [-1.7e9, 1.7e9])
@pytest.mark.parametrize("protocol", [None, PROTOCOL])
def test_markers_on_another_clock_are_told_of(marked, onset_s, protocol):
    recording = marked(Marker(onset_s, "rest"))
    for phases in ((), (NamedSpan("rest", 0, 20),)):
        (text,) = _warnings(recording, Options(protocol=protocol, phases=phases))
        assert "another clock" in text
        assert ("--phase" in text) == (not phases)


@pytest.mark.parametrize("given", ["rest=0.00-1.40", "rest=0.00-15.00", "rest=0-5"])
def test_a_phase_that_is_too_short_is_told_of(marked, given):
    (text,) = _warnings(marked(), Options(phases=named_spans(given)))
    assert f"too short to measure ({given})" in text and "m:ss" in text


def test_a_phase_that_is_not_the_protocols_is_told_of(marked):
    phases = (NamedSpan("REST", 0, 10), NamedSpan("tlit", 10, 20))
    (text,) = _warnings(marked(), Options(protocol=PROTOCOL, phases=phases))
    assert "--phase tlit is none of the protocol's phases (rest, tilt)" in text
    assert not _warnings(marked(), Options(phases=phases))


@pytest.mark.parametrize(
    "markers",
    [
        (Marker(5, "rest", 20), Marker(26, "cough", 2)),
        (Marker(5, "rest_start"), Marker(25, "rest_end"), Marker(26, "end of cough")),
    ],
)
def test_markers_that_look_like_phases_are_told_of(marked, markers, monkeypatch, capsys):
    assert [(m.t, m.text, m.duration_s) for m in phase_like(markers)] == [(5, "rest", 20)]
    recording = marked(*markers)
    assert not _warnings(recording, Options(protocol=PROTOCOL))
    monkeypatch.setattr("fwave.batch.inspection.open_recording", lambda *_: recording)
    inspect(recording.path, Options())
    said = capsys.readouterr().out
    assert "rest 0:05-0:25" in said
    assert '--phase "rest=5-25"' in said


def test_a_sensor_that_gave_nothing_is_not_said_to_be_used(tmp_path, caplog):
    simulated = simulate(Patient(resp_channel=True), 70)
    samples = simulated.samples.copy()
    samples[:, -1] = 0
    fwave.analyze(samples, fs=simulated.fs, channels=simulated.channels).save(tmp_path / "out")
    bed = Bed("bed", fwave.Settings())
    items = [*bed.take(StreamInfo(simulated.fs, tuple(simulated.channels)))]
    items += [*bed.take(Block(0, samples)), *bed.finish()]
    started = next(item for item in items if isinstance(item, RunStarted))
    at_exit = "\n".join(RunResults(started, items[-1]).lines())
    for said in (caplog.text, (tmp_path / "out/report.html").read_text("utf-8"), at_exit):
        assert "Breathing sensor: the channel Resp was not used" in said


def test_the_hints_for_a_message_log_lead_to_its_samples(tmp_path):
    rows = [{"timeStamp": n / 200, "voltage": 500 * np.sin(n / 9)} for n in range(2000)]
    lines = (json.dumps({"id": "a", "data": rows[n : n + 20]}) for n in range(0, 2000, 20))
    (path := tmp_path / "ECG.jsonl").write_text("\n".join(lines) + "\n")
    for field in (None, "voltage"):
        with pytest.raises(InputError, match=r"data\.timeStamp, data\.voltage"):
            fwave.read(path, field=field)
    with pytest.raises(InputError, match=r"holds samples.*--time-field data\.timeStamp.*--fs"):
        fwave.read(path, field="data.voltage")
    assert fwave.read(path, field="data.voltage", time_field="data.timeStamp").fs == 200


def _warnings(recording, options):
    with Notices() as notices:
        make_plan(options, "lab", recording)
    return notices.texts
