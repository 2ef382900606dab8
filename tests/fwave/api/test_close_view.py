import io
import pickle
import shutil
import threading
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import fwave
from dsp import Phase, Protocol
from replay_tools.simulator import Patient, write_recording
from sinks.review import stored
from sinks.review.ecg import EcgCache
from sinks.review.views import Views
from streamer.contracts import Block, StreamInfo

RELEASED = Path(__file__).parents[2] / "released"
FS, LEADS = 125, ["II", "V1"]
PATIENT = Patient(fs=FS, leads=tuple(LEADS))
PROTOCOL = Protocol(
    name="two",
    phases=(Phase(name="rest", duration_s=53), Phase(name="paced", inhale_s=2, exhale_s=3)),
)


def belt(times_s):
    return np.sin(2 * np.pi * 0.2 * times_s)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("close")
    write_recording(folder / "af.hea", PATIENT, 120)
    ecg = fwave.read(folder / "af.hea").samples[:, :2].copy()
    ecg[90 * FS : 94 * FS] += np.random.default_rng(0).normal(0, 600, (4 * FS, 2))
    table = np.column_stack((ecg, belt(np.arange(len(ecg)) / FS)))
    np.save(folder / "af.npy", table)
    return folder / "af.npy"


def analyse(source, **options):
    described = {"fs": FS, "channels": [*LEADS, "Resp"], "unit": "uV"}
    return fwave.analyze(source, **described, protocol=PROTOCOL, **options)


@pytest.fixture(scope="module")
def result(path):
    return analyse(path)


@pytest.fixture(scope="module")
def folder(result, path):
    return result.save(path.parent / "results")


def words(figure):
    return " ".join(text.get_text() for panel in figure.axes for text in panel.texts)


def drawn_ecg(figure):
    return figure.axes[0].lines[0].get_ydata()


def test_the_stored_breathing_is_the_belt_at_its_true_time_through_both_phases(result):
    times_s, signal, _ = result.breathing.to_numpy().T
    assert times_s == approx(np.arange(600) / 5)
    for start_s, end_s in ((1, 15), (40, 49), (54, 70), (105, 116)):
        part = (start_s <= times_s) & (times_s < end_s)
        assert np.corrcoef(signal[part], belt(times_s[part]))[0, 1] > 0.97


def test_the_pacer_is_stored_only_where_its_timing_is_known(result):
    assert result.breathing["pacer"].isna().all()  # nothing in that file says when it began
    session = fwave.analyze(RELEASED / "9f72a30" / "session" / "recording.xdf")
    paced = session.summary["protocol"]["phases"][1]
    start_s = session.phases["start_s"][1]
    pacer = session.breathing.set_index("time_s")["pacer"]
    assert pacer[: start_s - 0.1].isna().all()
    turns_s = start_s + np.cumsum([0, paced["inhale_s"], paced["exhale_s"]])
    assert list(pacer[turns_s]) == [0, 1, 0]
    assert "Pacer" in [line.get_label() for line in session.plot(start=start_s).axes[3].lines]


def test_a_loaded_result_has_the_breathing_and_finds_the_ecg(result, folder, path, tmp_path):
    copy = fwave.load(folder).save(tmp_path)
    for each in (result, fwave.load(folder), fwave.load(copy), pickle.loads(pickle.dumps(result))):
        assert_frame_equal(each.breathing, result.breathing)
        figure = each.plot(start="1:10", end=75, leads="II")
        assert drawn_ecg(figure) == approx(np.load(path)[70 * FS : 75 * FS, 0], abs=0.01)


def test_another_signal_is_never_drawn_as_the_one_analysed(path, tmp_path):
    samples = np.load(path)[: 10 * FS]
    np.save(tmp_path / "x.npy", samples)
    results = analyse(samples), analyse(tmp_path / "x.npy")
    assert not any("No ECG" in words(each.plot(end=5)) for each in results)
    assert "does not keep its array" in words(pickle.loads(pickle.dumps(results[0])).plot(end=5))
    samples *= 2
    np.save(tmp_path / "x.npy", samples)
    assert all("changed since" in words(each.plot(end=5)).replace("\n", " ") for each in results)


@pytest.mark.parametrize("release", ["22e291b", "9f72a30"])
def test_a_released_folder_shows_what_it_has(release, tmp_path):
    old = fwave.load(RELEASED / release / "session")
    assert old.breathing.empty and list(old.breathing) == ["time_s", "breathing", "pacer"]
    figure = old.plot(start=20)
    assert len(drawn_ecg(figure)) and "No breathing" in words(figure)
    assert figure._repr_png_()
    assert Views.of_folder(old.save(tmp_path)).close_view(20, 30).beats


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"start": "2:00"}, "runs from 0:00 to 2:00"),
        ({"start": 5, "end": 6}, "2 s to 2 min"),
        ({"start": 0, "end": 121}, "2 s to 2 min"),
        ({"start": "soon"}, "start: 'soon' is not a time"),
        ({"start": 5, "leads": ["V9"]}, "no lead V9; choose among II, V1"),
    ],
)
def test_a_view_that_cannot_be_shown_says_why(result, asked, cause):
    with pytest.raises(fwave.InputError, match=cause):
        result.plot(**asked)


def test_a_close_view_holds_that_stretch_of_each_file(result, folder):
    view = Views.of_folder(folder).close_view(70.01, 85)
    beats = result.beats.query("70.01 <= time_s < 85")
    assert [(b.time_s, b.kind) for b in view.beats] == list(beats.itertuples(index=False))
    assert view.fwave_uv.start_s == 70.02
    expected = result.trend.query("70.01 <= time_s < 85")["fwave_uv"].to_numpy()
    assert np.array(view.fwave_uv.values, float) == approx(expected, nan_ok=True)
    peak_hz = view.spectrum.frequency_hz[np.argmax(view.spectrum.power_uv2_per_hz)]
    assert peak_hz == approx(PATIENT.afr_hz, abs=0.4)
    assert (view.phase.name, view.phase.afr_hz) == ("paced", result.phases["afr_hz"][1])
    assert view.ecg.state == "absent"


def test_a_burst_of_noise_deserves_a_look_until_it_is_excluded(folder, path, tmp_path):
    [look] = Views.of_folder(folder).overview().looks
    assert (look.start_s, look.end_s) == approx((90, 94), abs=2)
    overview = Views.of_folder(analyse(path, exclude=["88-96"]).save(tmp_path)).overview()
    assert not overview.looks and overview.withheld_s["excluded"] >= 8


def test_the_overview_stays_small_however_often_the_rate_is_withheld(folder, tmp_path):
    long = shutil.copytree(folder, tmp_path / "long")
    why = {"withheld": {"afr_hz": "not in AF"}, "withheld_cause": {"afr_hz": "not_af"}}
    lines = [{"t": t, **(why if t % 8 == 0 else {"afr_hz": 6})} for t in range(1, 40_001)]
    (long / "metrics.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(lines))
    overview = Views.of_folder(long).overview()
    assert overview.withheld_s == {"not_af": 5000}
    assert len(msgspec.json.encode(overview)) < 200_000


def test_rows_are_found_at_both_ends_and_a_torn_one_is_left():
    file = io.BytesIO(b"time_s,x\n0.5,a\n1.5,b\n2.5,c\n3.")
    assert stored.rows_between(file, 0, 1.5) == b"0.5,a\n"
    assert stored.rows_between(file, 1.5, 99) == b"1.5,b\n2.5,c\n"
    assert stored.rows_between(file, 50, 99) == b""


def test_the_ecg_is_shown_as_far_as_it_is_read_with_its_gaps_and_peaks():
    waiting, go_on = threading.Event(), threading.Event()

    def blocks():
        yield Block(0, np.where(np.arange(1000) == 333, 900.0, 0)[:, None])
        waiting.set()
        go_on.wait()
        yield Block(1100, np.ones((900, 1)))

    cache = EcgCache(lambda: SimpleNamespace(info=StreamInfo(100, ("V1",)), blocks=blocks))
    waiting.wait()
    assert max(cache.view(0, 10, (), (), 20).leads_uv["V1"].highs) == 900
    assert cache.view(9, 12, (), (), 999).state == "reading"
    go_on.set()
    cache.wait()
    assert (
        cache.view(9, 12, (), (), 999).leads_uv["V1"].values == [0] * 100 + [None] * 100 + [1] * 100
    )
    cache.close()
