import subprocess
import sys

import numpy as np
import pytest
import wfdb

from dsp import InputError
from replay_tools.readers import frames, open_recording
from tests.replay_tools.recordings import read

SIGNALS = np.column_stack([np.arange(1001) / 1000, np.ones(1001), -np.arange(1001) / 500])
SIGNALS[500, 0] = np.nan
EXPECTED = SIGNALS * [1000, 1, 1000]


def write(folder, form="212", signals=SIGNALS):
    wfdb.wrsamp(
        "r", 128.5, ["mV", "NU", "mV"], ["V1", "Resp", "II"], p_signal=signals,
        write_dir=str(folder), fmt=[form] * 3, adc_gain=[1000] * 3, baseline=[0, 7, -3],
    )  # fmt: skip
    return folder / "r.hea"


def rewrite(header, old, new):
    header.write_text(header.read_text("utf-8").replace(old, new), "utf-8")


@pytest.fixture
def header(tmp_path):
    return write(tmp_path)


@pytest.mark.parametrize("form", ["16", "212", "24", "32", "516"])
def test_chunks_join_up_to_what_the_library_reads_whole(tmp_path, monkeypatch, form):
    monkeypatch.setattr(frames, "CHUNK_VALUES", 903)
    recording = open_recording(header := write(tmp_path, form))
    assert (recording.info.fs, recording.info.channels) == (128.5, ("V1", "Resp", "II"))
    assert [block.index for block in recording.blocks()] == [0, 301, 602, 903]
    expected = wfdb.rdrecord(tmp_path / "r").p_signal * [1000, 1, 1000]
    np.testing.assert_array_equal(read(header), expected)


def test_a_common_format_loads_neither_the_library_nor_another_reader(header):
    script = (
        "import sys, pathlib, replay_tools.readers as r;"
        "list(r.open_recording(pathlib.Path(sys.argv[1])).blocks()); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, header], text=True).split()
    assert not {"wfdb", "pandas", "replay_tools.readers.edf"} & set(loaded)


@pytest.mark.parametrize("name", ["r", "r.dat"])
def test_a_record_answers_to_its_other_names(header, name):
    assert len(read(header.with_name(name))) == 1001


@pytest.mark.parametrize("form", ["212", "24"])
def test_a_header_need_not_give_the_length(tmp_path, form):
    rewrite(header := write(tmp_path, form), "128.5 1001", "128.5")
    np.testing.assert_allclose(read(header), EXPECTED)


def test_a_micro_sign_is_not_dropped(header):
    rewrite(header, "/mV", "/µV")
    np.testing.assert_allclose(read(header), SIGNALS)


def test_an_uncalibrated_lead_is_said_to_be_so_and_takes_a_scale(header, caplog):
    header.write_text("r 3 128.5\n" + "r.dat 212 0 12 0 0 0 0 V1\n" * 3)
    assert read(header)[10, 0] == pytest.approx(50)
    assert "gives no gain for V1" in caplog.text
    assert read(header, scale=2.0)[10, 0] == pytest.approx(20)


@pytest.mark.parametrize("form", ["16", "212", "24", "516"])
def test_a_truncated_record_gives_what_it_holds(tmp_path, caplog, form):
    signals = np.random.default_rng(0).integers(-900, 900, (30_000, 3)) / 1000
    data = (header := write(tmp_path, form, signals)).with_suffix(".dat")
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2 + 1])
    found = read(header)
    assert 12_000 <= len(found) <= 15_000
    np.testing.assert_allclose(found, signals[: len(found)] * [1000, 1, 1000])
    assert caplog.text.count("cut short") == 1


def test_segments_of_a_variable_layout_keep_their_channels_units_and_times(tmp_path, caplog):
    files = {
        "m": "m/6 2 200\nlayout 0\n~ 2\na 2\n~ 800000\nlost 1\nb 1",
        "layout": "layout 2 200 0\n~ 0 1/mV 16 0 0 0 0 II\n~ 0 1/mV 16 0 0 0 0 V",
        "a": "a 1 200 2\nx.dat 16 1/uV 16 0 0 0 0 V",
        "b": "b 2 200 1\nx.dat 16 10/mV 16 0 0 0 0 V\nx.dat 16 100/mV 16 0 0 0 0 II",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.hea").write_text(text)
    np.array([3, 4], "<i2").tofile(tmp_path / "x.dat")
    expected = np.full((800_006, 2), np.nan)
    expected[2:4, 1], expected[-1] = [3, 4], [40, 300]
    np.testing.assert_allclose(read(tmp_path / "m.hea"), expected)
    assert "gap in place of its segment lost" in caplog.text
    # A bed would take a late start, or a gap of over an hour, for another run.
    assert [b.index for b in open_recording(tmp_path / "m").blocks()] == [0, 2, 720_004, 800_005]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda header: header.unlink(), "does not exist"),
        (lambda header: header.with_suffix(".dat").unlink(), "needs r.dat"),
        (lambda header: header.with_suffix(".dat").write_bytes(b""), "no samples"),
        (lambda header: header.write_text("not a header"), "as WFDB"),
        (lambda header: header.write_text("r 0 250 0\n"), "no samples"),
        (lambda header: rewrite(header, "/mV", "/NU"), "'NU'"),
        (lambda header: rewrite(header, "128.5", "128,5"), "makes no sense"),
        (lambda header: rewrite(header, " 1001", f" {10**15}"), "days, and the limit"),
        (lambda header: rewrite(header, "r 3", "r 3000000000"), "signals, and the limit"),
        (lambda header: rewrite(header, " 212 ", " 212x999999999 "), "one frame, and the limit"),
    ],
)
def test_a_damaged_record_is_refused_with_its_cause(header, damage, cause):
    damage(header)
    with pytest.raises(InputError, match=cause):
        read(header)


@pytest.mark.parametrize(
    ("name", "fs"),
    [
        ("mitdb/201", 360),
        ("ptbdb/s0014lre", 1000),
        ("formats/wfdb/03700181", 500),
        ("formats/wfdb/041s/041s", 500),
        ("formats/wfdb/a103l", 250),
        ("formats/wfdb/mixedsignals", 249.89),
    ],
)
def test_a_public_record_has_the_librarys_samples_at_the_rate_of_its_ecg(shared_data, name, fs):
    assert open_recording(shared_data / name).info.fs == fs
    found, record = read(shared_data / name), wfdb.rdrecord(shared_data / name, smooth_frames=False)
    each = zip(found.T, record.e_p_signal, record.sig_name, record.units, strict=True)
    for ours, theirs, channel, unit in each:
        scale = 1000 if unit == "mV" and channel != "RESP" else 1
        np.testing.assert_array_equal(ours[:: len(ours) // len(theirs)], theirs * scale)


@pytest.mark.parametrize(
    ("form", "dtype", "added"), [(61, ">i2", 0), (160, "<u2", 2**15), (80, "u1", 2**7)]
)
def test_a_signal_in_a_subfolder_with_an_exponent_in_its_gain_is_read(tmp_path, form, dtype, added):
    counts = np.arange(-100, 100)
    (tmp_path / "signals").mkdir()
    (counts + added).astype(dtype).tofile(tmp_path / "signals" / "r.dat")
    (tmp_path / "r.hea").write_text(f"r 1 250 200\nsignals/r.dat {form} 2e+002/mV 16 0 0 0 0 V1\n")
    np.testing.assert_allclose(read(tmp_path / "r.hea")[:, 0], counts * 5)


@pytest.mark.parametrize(("form", "folder"), [("16", "../"), ("16", "/"), ("516", "signals/")])
def test_the_advice_for_a_signal_file_out_of_reach_works(tmp_path, form, folder):
    header = write(tmp_path, form)
    (tmp_path / "signals").mkdir()
    (tmp_path / "signals" / "r.dat").write_bytes((tmp_path / "r.dat").read_bytes())
    rewrite(header, "r.dat", f"{folder}r.dat")
    with pytest.raises(InputError, match=r"move .* beside"):
        read(header)
    rewrite(header, f"{folder}r.dat", "r.dat")
    np.testing.assert_allclose(read(header), EXPECTED)


def test_a_line_that_makes_no_sense_is_not_repeated(header):
    header.write_text("Jane Doe, born in May\n")
    with pytest.raises(InputError, match="first line makes no sense") as refusal:
        read(header)
    assert "Jane" not in str(refusal.value)
