"""Each maker's text export gives the samples that were put into it."""

import gzip
import json
import re
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from dsp import InputError
from dsp.ecg.channels import Montage
from replay_tools.readers import open_recording
from replay_tools.readers.text import lines
from streamer.device import DeviceOptions

ROW = np.arange(1500)
UV = np.rint(900 * np.sin(ROW / 7))
START = datetime(2024, 3, 5, 9, tzinfo=UTC)
TABLE = "time,ECG (uV)\n" + "".join(f"{n / 250},{uv}\n" for n, uv in enumerate(UV))


@pytest.fixture(autouse=True)
def _several_batches(monkeypatch):
    monkeypatch.setattr(lines, "_BATCH_CHARACTERS", 2**13)


@pytest.fixture
def read(tmp_path):
    def read(text, name="r.txt", **options):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        recording = open_recording(path, DeviceOptions(**options))
        blocks = list(recording.blocks())
        samples = np.full(blocks[-1].index + len(blocks[-1].samples), np.nan)
        for block in blocks:
            samples[block.index : block.index + len(block.samples)] = block.samples[:, 0]
        return recording, samples

    return read


def rows(row):
    return "".join(f"{row(n, uv)}\n" for n, uv in enumerate(UV))


def labchart(start_s=0.0, unit="mV", time="{}\t", comment_at=None):
    head = (
        f"Interval=\t0.004 s\nExcelDateTime=\t{45356 + start_s / 86400:.15e}\t05/03/2024\n"
        f"TimeFormat=\tStartOfBlock\nChannelTitle=\tECG\tResp\nRange=\t2.000 {unit}\t10.000 V\n"
    )
    comments = {comment_at: "\t#* paced breathing "}
    return head + rows(lambda n, uv: f"{time.format(n / 250)}{uv / 1000}\t0.5{comments.get(n, '')}")


def biopac(timed):
    head = "s.acq\n4 msec/sample\n2 channels\nECG (.5 - 35 Hz)\nmV\nRespiration\nVolts\n"
    head += "min\tCH1\tCH2\t\n\t1500\t1500\t\n" if timed else "CH1\tCH2\t\n1500\t1500\t\n"
    return head + rows(lambda n, uv: f"{n / 15000:.3g}\t" * timed + f"{uv / 1000}\t0.5\t")


def watch(rate, unit, mark="."):
    head = (
        'Name\nBorn,"Jan 1, 1950"\nRecorded,2024-03-05 10:00:00 +0100\nVersion,1.90\n'
        f'Device,"Watch6,7"\n{rate}\n\n\nLead,Lead I\n{unit}\n\n'
    )
    return head + rows(lambda _, uv: f"{uv:.3f}".replace(".", mark))


def arrival_s(n):
    return START.timestamp() + n // 10 * 0.04 + n % 10 * 2e-5


def cyton(delimiter):
    def row(n, uv):
        return delimiter.join(map(str, [n % 256, uv, *[0.0] * 20, f"{arrival_s(n):.6f}", 0]))

    return rows(row)


def clock(n):
    return START.replace(tzinfo=None) + timedelta(milliseconds=4 * n)


BARD = "[Header]\nSample Rate: 250Hz\nChannel #: 1\nLabel: V1\nRange: 2mv \n"
BARD += "Channel #: 2\nLabel: CS 1-2\nRange: 5mv \n\n[Data]\n"
OPENBCI = "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n"
EXPORTS = {
    "LabChart": labchart(),
    "LabChart without times": labchart(time=""),
    "LabChart with decimal commas": labchart().replace(".", ","),
    "BIOPAC": biopac(timed=False),
    "BIOPAC with times": biopac(timed=True),
    "BIOPAC with commas between": biopac(timed=True).replace("\t", ","),
    "Bard": BARD + rows(lambda _, uv: f"{round(uv * 32768 / 2000)},7"),
    "Apple Watch": watch("Sample Rate,250 hertz", "Unit,µV"),
    "Apple Watch in German": watch("Messrate,250 Hertz", "Einheit,µV", ","),
    "Apple Watch in Russian": watch('Частота,"250,0 герц"', "Единица,мкВ", ","),
    "Apple Watch in Japanese": watch("サンプルレート,250ヘルツ", "単位,µV"),
    "a table that names a watch": 'Device,"Watch6,7"\nSample rate,250 Hz\n' + TABLE,
    "Zephyr": "Time,EcgWaveform\n"
    + rows(lambda n, uv: f"{clock(n):%d/%m/%Y %H:%M:%S.%f},{2048 + round(uv / 6.7025)}"),
    "Movesense": f"{'ECG':>80}{'05.03.2410.00.00250':>90}\nTimestamp,Sample\n"
    + rows(lambda n, uv: f"{START.timestamp() + n / 250},{round(uv / 0.38147)}"),
    "OpenBCI": OPENBCI + cyton(", "),
    "BrainFlow": cyton("\t"),
    "times in bursts": "t,ECG (uV)\n" + rows(lambda n, uv: f"{arrival_s(n) % 100:.6f},{uv}"),
    "rows of other sources": "timestamp,source,value\n"
    + rows(lambda n, uv: f"{clock(n)},HR,90\n" * (n % 50 == 0) + f"{clock(n)},ECG,{uv}"),
    "time that starts again": "time,ECG (uV)\n" + rows(lambda n, uv: f"{n % 500 / 250},{uv}"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_rate_and_its_microvolts_with_no_options(read, export):
    recording, samples = read(EXPORTS[export])
    assert recording.info.fs == 250
    np.testing.assert_allclose(samples, UV, atol=3.4 if export == "Zephyr" else 0.2)


@pytest.mark.parametrize("export", ["Zephyr", "Movesense", "rows of other sources"])
def test_a_column_that_the_layout_shows_to_be_ecg_is_a_lead(read, export):
    assert read(EXPORTS[export])[0].info.types == ("ECG",)


def test_the_advice_to_choose_one_of_a_boards_channels_works(read):
    channels = read(EXPORTS["BrainFlow"])[0].info.channels
    with pytest.raises(InputError, match="--lead"):
        Montage.of(channels, None)
    assert Montage.of(channels, "EXG Channel 0").ecg_columns == (0,)


@pytest.mark.parametrize(
    "text",
    [
        labchart(comment_at=500),
        TABLE.replace(f"\n2.0,{UV[500]}", f"\n2.0,{UV[500]},#paced breathing"),
    ],
    ids=["LabChart", "table"],
)
def test_a_row_with_a_comment_is_a_sample_and_a_marker(read, caplog, text):
    recording, samples = read(text)
    np.testing.assert_allclose(samples, UV)
    assert recording.markers == ((2.0, "paced breathing"),)
    assert not caplog.text


@pytest.mark.parametrize(("start_s", "first"), [(10, 2500), (0, 1501)])
def test_a_block_begins_at_its_own_time_and_after_the_one_before(read, start_s, first):
    recording, samples = read(labchart() + labchart(start_s, comment_at=0))
    np.testing.assert_allclose(samples, [*UV, *[np.nan] * (first - len(UV)), *UV])
    assert recording.markers == ((first / 250, "paced breathing"),)


def test_blocks_in_different_units_are_refused(read):
    with pytest.raises(InputError, match="each block to a file"):
        read(labchart() + labchart(10, "V"))


def test_mixed_sources_of_which_none_is_ecg_are_refused(read):
    with pytest.raises(InputError, match="mixes the rows of 2 sources"):
        read(EXPORTS["rows of other sources"].replace("ECG", "A1"))


def test_a_source_is_the_same_in_any_letter_case(read):
    text = EXPORTS["rows of other sources"].replace("ECG", "ecg", 9)
    np.testing.assert_array_equal(read(text)[1], UV)


def test_misspelt_numbers_are_refused_in_a_lead_that_is_known_by_its_source(read):
    text = re.sub(r",-([78]\d\d\.0)\n", r",(\1)\n", EXPORTS["rows of other sources"])
    with pytest.raises(InputError, match="plain numbers"):
        read(text)


def test_an_exclamation_mark_is_a_sample_with_the_leads_off(read, caplog):
    _, samples = read("!\n" * 1200 + rows(lambda _, uv: int(uv)), fs=250, scale=1)
    np.testing.assert_array_equal(samples, [*[np.nan] * 1200, *UV])
    assert not caplog.text


def test_the_advice_to_give_a_rate_that_a_watch_left_out_works(read):
    with pytest.raises(InputError, match="--fs"):
        read(watch("", "Unit,µV"))
    np.testing.assert_allclose(read(watch("", "Unit,µV"), fs=250)[1], UV)


def test_a_watch_gives_its_start_time(read):
    assert read(EXPORTS["Apple Watch"])[0].info.start_time == START


@pytest.mark.parametrize(
    "text",
    [
        'Name\nDate of Birth,"Jan 1, 1950"\n',
        'Date of Birth,"Jan 1, 1950"\n' + rows(lambda _, uv: f"{uv},{uv}"),
        watch("", "Unit,µV"),
        TABLE + 'Born,"Jan 1, 1950"\n' + '"Jan 1, 1950",x\n',
    ],
    ids=["no samples", "like headings", "no rate", "footer"],
)
def test_no_message_repeats_a_date_of_birth(read, caplog, tmp_path, text):
    try:
        read(text)
        said = caplog.text
    except InputError as error:
        said = str(error)
    assert said
    assert "1950" not in said.replace(str(tmp_path), "")


def test_compressed_text_is_read_as_it_is_unpacked(read):
    np.testing.assert_allclose(read(gzip.compress(labchart().encode()), "r.txt.gz")[1], UV)


def test_a_compressed_file_that_is_cut_short_gives_what_it_holds(read, caplog):
    samples = read(gzip.compress(TABLE.encode())[:-500], "r.csv.gz")[1]
    assert len(samples) > 1000
    np.testing.assert_array_equal(samples, UV[: len(samples)])
    assert "cut short" in caplog.text


def test_a_file_that_expands_too_far_is_refused_and_can_be_read_unpacked(read, monkeypatch):
    monkeypatch.setattr(lines, "ALWAYS_ALLOWED_BYTES", 0)
    text = ("ECG (uV)\n" + "0\n500\n" * 20_000).encode()
    with pytest.raises(InputError, match=r"100 times its size.*unpack"):
        read(gzip.compress(text), "r.csv.gz", fs=250)
    assert len(read(text, "r.csv", fs=250)[1]) == 40_000


@pytest.mark.parametrize(("name", "cause"), [("r.csv.gz", "gzip"), ("r.edf.gz", "unpack it")])
def test_what_is_no_compressed_text_is_refused(read, name, cause):
    with pytest.raises(InputError, match=cause):
        read(TABLE, name)


def test_memory_does_not_grow_with_the_blocks_of_a_compressed_export(tmp_path):
    def peak(blocks):
        path = tmp_path / "r.txt.gz"
        path.write_bytes(gzip.compress((labchart(comment_at=9) * blocks).encode()))
        tracemalloc.start()
        try:
            assert sum(len(b.samples) for b in open_recording(path).blocks()) == blocks * len(UV)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3) * 1.3 > peak(12)


def bids(read, folder, cardiac):
    described = {"SamplingFrequency": 250, "StartTime": -1, "Columns": ["cardiac", "trigger"]}
    (folder / "task-a_physio.json").write_text(json.dumps(described | {"cardiac": cardiac}))
    (folder / "sub-1_task-a_events.tsv").write_text("onset\tduration\ttrial_type\n2\t1\trest\n")
    (folder / "sub-1_task-b_events.tsv").write_text("onset\tduration\ttrial_type\n3\t1\tother\n")
    table = gzip.compress(rows(lambda _, uv: f"{uv / 1000}\t0").encode())
    return read(table, "sub-1_task-a_physio.tsv.gz")


def test_bids_takes_its_description_and_its_events_from_beside_it(read, tmp_path):
    recording, samples = bids(read, tmp_path, {"Units": "mV"})
    np.testing.assert_allclose(samples, UV)
    assert (recording.info.fs, recording.info.types) == (250, ("ECG", ""))
    assert recording.markers == ((3.0, "rest"),)


def test_a_pulse_that_bids_calls_cardiac_is_no_lead(read, tmp_path):
    recording, _ = bids(read, tmp_path, {"Units": "mV", "Description": "Pulse oximeter"})
    assert "ECG" not in recording.info.types
