"""Phases and the pacer lie where they really were, in files that each test builds."""

import asyncio

import numpy as np
import pytest

import fwave
from dsp import InputError, Phase, Protocol, Settings
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, simulate
from sinks.files.recorder import Recorder
from streamer.bed.bed import Bed
from streamer.bed.loop import run_bed
from streamer.contracts import Block, StreamInfo
from tests.replay_tools.recordings import edf, xdf_chunk, xdf_stream

FS = 125
NAMED = Protocol(name="named", phases=(Phase(name="rest"), Phase(name="deep breathing")))
TIMED = Protocol(
    name="timed", phases=(Phase(name="a", duration_s=6), Phase(name="b", duration_s=5))
)
ECG = simulate(Patient(fs=FS, leads=("V1",)), 30).samples[:, 0]


def xdf(folder, *marker_streams, ecg=ECG, clock_s=5000, more=b""):
    data = b"XDF:" + xdf_stream(1, "ECG", FS, clock_s + np.arange(len(ecg)) / FS, ecg)
    for number, markers in enumerate(marker_streams, 2):
        times_s, texts = zip(*markers, strict=True)
        data += xdf_stream(number, "Markers", 0, np.add(5000, times_s), texts)
    (folder / "r.xdf").write_bytes(data + more)
    return folder / "r.xdf"


def compared(source, **options):
    phases = fwave.analyze(source, **options).summary["phases"]
    return [(each["name"], each["start_s"], each["end_s"]) for each in phases if each["compared"]]


def test_a_duration_ends_its_phase_whatever_the_protocol_says(tmp_path):
    notes = {2: b"+2\x159\x14A\x14\0", 20: b"+20\x150.5\x14b\x14\0"}
    times = [b"+%d\x14\x14\0" % n + notes.get(n, b"") for n in range(30)]
    (tmp_path / "r.edf").write_bytes(edf({"V1": ECG.reshape(30, FS)}, times=times))
    assert compared(tmp_path / "r.edf", protocol=TIMED) == [("a", 2, 11), ("b", 20, 25)]
    assert fwave.read(tmp_path / "r.edf").markers == ((2, "A"), (20, "b"))


@pytest.mark.parametrize("a_ends_s", [5, 8, 16])
def test_an_end_marker_ends_its_phase_and_starts_no_other(tmp_path, a_ends_s):
    path = xdf(tmp_path, [(2, "a_start"), (a_ends_s, "a_end"), (20, "b_start"), (28, "b_end")])
    assert compared(path, protocol=TIMED) == [("a", 2, a_ends_s), ("b", 20, 28)]


@pytest.mark.parametrize("late_s", [3, 5, 9])
def test_a_late_marker_abandons_the_try_that_the_timer_began(tmp_path, late_s):
    path = xdf(tmp_path, [(2, "a"), (8 + late_s, "b")])
    assert compared(path, protocol=TIMED) == [("a", 2, 8), ("b", 8 + late_s, 13 + late_s)]


def test_a_marker_stream_that_is_there_twice_counts_once(tmp_path):
    path = xdf(tmp_path, [(2, "next"), (9, "next")], [(2.02, "next"), (8.99, "next")])
    assert compared(path, protocol=NAMED) == [("rest", 2, 9), ("deep breathing", 9, 30)]


def test_the_annotations_of_mne_lsl_have_a_channel_for_each_text(tmp_path):
    labels = "".join(f"<channel><label>{name}</label></channel>" for name in "ab")
    header = (
        "<info><type>annotations</type><channel_count>2</channel_count>"
        "<nominal_srate>0</nominal_srate><channel_format>double64</channel_format>"
        f"<desc><channels>{labels}</channels></desc></info>"
    )
    rows = np.array([(8, 5002, 9, 0), (8, 5020, 0, -1)], "u1,<f8,<f8,<f8").tobytes()
    path = xdf(tmp_path, more=xdf_chunk(2, 2, header.encode()) + xdf_chunk(3, 2, b"\1\2" + rows))
    assert compared(path, protocol=TIMED) == [("a", 2, 11), ("b", 20, 25)]


@pytest.mark.parametrize("clock_s", [1.7e9, 5600, 100])
def test_markers_on_another_clock_label_nothing(tmp_path, caplog, clock_s):
    path = xdf(tmp_path, [(2, "a"), (9, "b")], clock_s=clock_s)
    assert compared(path, protocol=TIMED) == [("recording", 0, 30)]
    assert "another clock" in caplog.text


def test_markers_that_name_no_phase_are_listed(tmp_path, caplog):
    compared(xdf(tmp_path, [(2, "S 1"), (9, "S 2"), (12, "S 1")]), protocol=TIMED)
    assert "none of its markers ('S 1', 'S 2') starts a phase of the protocol (a, b)" in caplog.text


@pytest.mark.parametrize("protocol", [None, TIMED])
def test_the_users_phases_replace_all_others(tmp_path, protocol):
    path, given = xdf(tmp_path, [(2, "phase: a")]), ["tilt=0:20-0:30", "a=4-15", "x=15-17"]
    wanted = [("a", 4, 15), ("x", 15, 17), ("tilt", 20, 30)]
    assert compared(path, protocol=protocol, phase=given) == wanted


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"phase": "a=0-10; b=9-20"}, "overlap"),
        ({"phase": "a=0-10; A=10-20"}, "its own name"),
        ({"phase": "a=10-5"}, "after it starts"),
        ({"phase": "a=10-0:31"}, "end at 30 s"),
        ({"phase": "a=0-10", "start": 1}, "leave out --start"),
    ],
)
def test_impossible_phases_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        fwave.analyze(xdf(tmp_path), **options)


def test_next_alone_keeps_the_recorded_start(tmp_path):
    found = compared(xdf(tmp_path, [(4, "rest")]), protocol=NAMED, next=["0:12"])
    assert found == [("rest", 4, 12), ("deep breathing", 12, 30)]


def bids(folder, table, name="events.tsv"):
    (folder / f"sub-1_{name}").write_bytes(table)
    sidecar = '{"SamplingFrequency": 125, "StartTime": -1, "Columns": ["ecg"]}'
    (folder / "sub-1_physio.json").write_text(sidecar)
    np.savetxt(folder / "sub-1_physio.tsv", ECG)
    return [(*m, m.duration_s) for m in open_recording(folder / "sub-1_physio.tsv").markers]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("table", "name"),
    [
        ("onset\tduration\ttrial_type\n1.5\t6\thöst\n20\tn/a\tb", "events.tsv"),
        ('"Onset","Duration","Trial Type"\r\n"1.5","6","höst"\r\n20,,b\r\n', "events.csv"),
        ("onset|duration|value\n[ms]|[ms]|\n1500|6000|höst\n20000||b\n", "events.txt"),
        ("Visit 1\n\nTRIAL_TYPE;ONSET (s);DURATION\nhöst;1,5;6\nb;0:20;0\n", "Events.TSV"),
    ],
)
def test_an_events_table_is_read_however_it_was_saved(tmp_path, table, name, encoding):
    assert bids(tmp_path, table.encode(encoding), name) == [(2.5, "höst", 6), (21, "b", None)]


@pytest.mark.parametrize(
    ("table", "said"),
    [(b"when\twhat\n1\ta\n", "no columns named onset"), (b"onset\tvalue\n#DIV/0!\ta\n", "line 2")],
)
def test_an_events_table_is_never_dropped_in_silence(tmp_path, caplog, table, said):
    assert not bids(tmp_path, table)
    assert said in caplog.text


PACED = Protocol(name="p", phases=(Phase(name="paced", duration_s=110, inhale_s=4, exhale_s=4),))


@pytest.fixture(scope="module")
def breather():
    traits = {"resp_rate_hz": 0.125, "resp_wander": 0, "modulation_hz": 0.4}
    return simulate(Patient(fs=FS, leads=("V1",), resp_channel=True, **traits), 120)


def lag(source, **options):
    [phase] = fwave.analyze(source, **options).summary["phases"]
    assert phase["modulation_reference"] == "pacer"
    return phase["withheld_cause"].get("modulation_lag_deg", phase["modulation_lag_deg"])


def turn(later_deg, earlier_deg):
    return (later_deg - earlier_deg + 180) % 360 - 180


async def test_the_pacer_stays_where_the_patient_saw_it(tmp_path, breather):
    class Source:
        async def read(self):
            yield StreamInfo(FS, ("V1",))
            yield Block(0, breather.samples[:, :1])

    bed = Bed("b", Settings(), protocol=PACED, start_s=4)
    recorder = Recorder(tmp_path)
    await run_bed(Source(), bed, [recorder], stop=asyncio.Event(), lossless=[recorder])
    path = tmp_path / "recording.xdf"
    seen_deg = lag(path)
    for options in ({"start": 2}, {"next": [109]}, {"phase": "slow=7-111"}):
        assert abs(turn(lag(path, **options), seen_deg)) < 15


def test_an_assumed_pacer_gives_no_lag_unless_a_marker_or_a_sensor_fixes_it(tmp_path, breather):
    ecg = breather.samples[:, 0]
    assert lag(xdf(tmp_path, ecg=ecg), protocol=PACED, start=4) == "pacer_assumed"
    assert lag(breather.samples, fs=FS, channels=["V1", "Resp"], protocol=PACED) >= 0
    early_deg = lag(xdf(tmp_path, [(3.008, "paced")], ecg=ecg), protocol=PACED)
    path = xdf(tmp_path, [(4, "paced")], ecg=ecg)
    assert turn(early_deg, lag(path, protocol=PACED)) == pytest.approx(45, abs=2)
    assert turn(early_deg, lag(path, protocol=PACED, start=2)) == pytest.approx(45, abs=15)
