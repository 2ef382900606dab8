import numpy as np
import pytest
import pyxdf

from dsp import InputError
from replay_tools.readers import open_recording
from replay_tools.readers.xdf.clock import RecorderClock
from replay_tools.readers.xdf.container import XdfFile
from streamer.device import DeviceOptions
from tests.replay_tools.recordings import read, xdf_stream

N = np.arange(14_600)
JITTER = np.random.default_rng(0).uniform(0, 0.03, len(N))
SENDERS = {
    "counted": lambda fs: N / fs,
    "unix time": lambda fs: 1.7e9 + N / fs,
    "jittery": lambda fs: N / fs + JITTER,
    "bursts": lambda fs: N // 73 * 73 / fs + JITTER[N // 73],
    "backdated chunks": lambda fs: N // 73 * 73 / fs + JITTER[N // 73] + N % 73 / 256,
}


@pytest.fixture
def write(tmp_path):
    def write(fs, stamps, values, *others, offsets=()):
        ecg = xdf_stream(1, "ECG", fs, stamps, values, offsets)
        (tmp_path / "r.xdf").write_bytes(b"".join([b"XDF:", ecg, *others]))
        return tmp_path / "r.xdf"

    return write


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize(("declared", "true"), [(130, 130), (130, 128), (256, 200), (0, 200)])
def test_the_rate_is_the_true_one_and_one_lost_packet_is_a_gap(
    write, caplog, sender, declared, true
):
    kept = N // 73 != 90
    recording = open_recording(write(declared, SENDERS[sender](true)[kept], N[kept]))
    assert recording.info.fs == pytest.approx(true, rel=3e-4)
    assert ("timestamps" in caplog.text) == (declared != true)
    shifts = [block.index - block.samples[0, 0] for block in recording.blocks()]
    assert len(set(shifts)) <= 2
    assert max(map(abs, shifts)) <= 0.02 * true


def test_a_delay_that_is_caught_up_is_no_gap(write):
    stamps = SENDERS["jittery"](200)
    stamps[5000:5400] = stamps[5400]
    assert read(write(200, stamps, N)).ravel().tolist() == N.tolist()


def test_counted_timestamps_show_each_lost_sample_and_each_repeat(write):
    kept = N[(JITTER < 0.015) | (N == 0)]
    sent = np.concatenate([kept[:1000], kept[900:]])
    found = read(write(250, sent / 250, sent)).ravel()
    assert np.flatnonzero(found == N[: len(found)]).tolist() == kept.tolist()


def test_half_the_declared_rate_is_not_guessed_at(write):
    path = write(500, SENDERS["bursts"](250), N)
    with pytest.raises(InputError, match=r"lost or the rate is wrong.*--fs"):
        open_recording(path)
    assert open_recording(path, DeviceOptions(fs=250.0)).info.fs == 250


@pytest.mark.parametrize(("sender", "packet", "lost"), [("jittery", 10, 0.1), ("bursts", 73, 0.35)])
def test_steady_loss_is_not_taken_for_a_lower_rate(write, sender, packet, lost):
    kept = np.random.default_rng(1).random(len(N))[N // packet] > lost
    with pytest.raises(InputError, match="samples were lost"):
        open_recording(write(130, SENDERS[sender](130)[kept], N[kept]))


def test_markers_keep_their_place_through_drift_and_a_reset_of_the_ecgs_clock(write):
    def own_clock(t):
        return np.where(t < 41, 5000, -30) + t * (1 + 2e-4)

    checks = np.arange(0, 75, 5)
    offsets = zip(own_clock(checks), checks - own_clock(checks), strict=True)
    markers = xdf_stream(2, "Markers", 0, [119.999, 169.999], ["a", "b"], [(100, -100)])
    path = write(200, own_clock(N / 200), N, markers, offsets=offsets)
    # After the reset, the offsets span too little time to show the drift, which makes 4 ms.
    assert open_recording(path).markers == ((20, "a"), (pytest.approx(70, abs=0.006), "b"))
    assert read(path).ravel().tolist() == N.tolist()


def test_clocks_are_joined_as_pyxdf_joins_them(shared_data):
    path = shared_data / "formats" / "xdf" / "clock_resets.xdf"
    file = XdfFile(path)
    for theirs in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]:
        stream = file.streams[theirs["info"]["stream_id"]]
        ours = RecorderClock(stream.offsets).convert(np.array([t for t, _ in file.texts(stream)]))
        np.testing.assert_allclose(ours, theirs["time_stamps"], atol=0.001, rtol=0)


def test_breathing_comes_from_a_stream_of_its_own(write):
    t = np.arange(25, 40_000) / 1000
    path = write(200, N / 200, N, xdf_stream(2, "Respiration", 1000, t + 7, t * 200, [(0, -7)]))
    assert open_recording(path).info.channels == ("ECG 1", "Resp")
    ecg, breathing = read(path).T
    np.testing.assert_allclose(breathing[6:8000], ecg[6:8000])
    assert np.isnan(breathing[8001:]).all()


def test_another_stream_can_be_chosen(write):
    path = write(200, N / 200, N, xdf_stream(2, "ExG", 250, N / 250, -N))
    assert read(path, stream="ExG", channels=("V1",))[-1, 0] == -N[-1]
