"""A long recording is cut into consecutive phases."""

import pytest

import fwave
from dsp import InputError
from fwave.batch.result_folders import hash_inputs
from fwave.config.plan import Options
from fwave.config.steering import consecutive_phases
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, simulate
from tests.replay_tools.recordings import edf, ishne

FS = 125
ECG = simulate(Patient(fs=FS, leads=("V1",)), 100).samples[:, 0]


@pytest.fixture
def holter(tmp_path):
    """Its recorder never wrote down its length."""
    data = edf({"V1": ECG.reshape(-1, FS)}, claimed=-1).replace(b"00.00.00", b"23.59.30", 1)
    (tmp_path / "r.edf").write_bytes(data)
    return tmp_path / "r.edf"


def test_the_phases_cover_a_recording_and_the_report_tells_the_time_of_day(holter, tmp_path):
    result = fwave.analyze(holter, every="0:40")
    spans = [(each["name"], each["start_s"], each["end_s"]) for each in result.summary["phases"]]
    assert spans == [("part 1", 0, 40), ("part 2", 40, 100)]
    result.save(tmp_path / "out")
    assert "23:59:30 to 00:00:10" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("length_s", "last"),
    [
        (7199.9, ("hour 2", 3600, 7199.9)),
        (7229, ("hour 2", 3600, 7229)),
        (7230, ("hour 3", 7200, 7230)),
        (10, ("hour 1", 0, 10)),
    ],
)
def test_a_rest_that_is_too_short_to_measure_joins_the_last_phase(length_s, last):
    assert consecutive_phases(length_s, 3600)[-1] == last


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": 0}, "30 s or more"),
        ({"every": "inf"}, "30 s or more"),
        ({"every": "hour"}, "not a time"),
        ({"every": 60, "phase": "a=0-10"}, "leave out --phase"),
        ({"every": 60, "start": 0}, "leave out --phase"),
    ],
)
def test_what_cannot_be_meant_is_refused(holter, options, cause):
    with pytest.raises(InputError, match=cause):
        fwave.analyze(holter, **options)


def test_minutes_given_for_hours_are_refused_in_a_day():
    with pytest.raises(InputError, match="1440 phases"):
        consecutive_phases(86400, 60)


def test_another_length_is_not_done(holter):
    assert len({hash_inputs(holter, Options(every_s=each)) for each in (None, 40, 60)}) == 3


@pytest.mark.parametrize(("clock", "wanted_s"), [("9:05:07.250 1/2/2003", 32707), ("25:0:0", 0)])
def test_a_wfdb_header_gives_the_time_of_day(tmp_path, clock, wanted_s):
    (tmp_path / "r.hea").write_text(f"r 1 125 100 {clock}\nr.dat 16 200 16 0 0 0 0 V1\n")
    (tmp_path / "r.dat").write_bytes(ECG[:100].astype("<i2").tobytes())
    assert open_recording(tmp_path / "r.hea").info.start_clock_s == wanted_s


def test_an_ishne_header_gives_the_time_of_day(tmp_path):
    data = bytearray(ishne(ECG, [11]))
    data[150:156:2] = 9, 5, 7
    (tmp_path / "r.ecg").write_bytes(data)
    assert open_recording(tmp_path / "r.ecg").info.start_clock_s == 32707
