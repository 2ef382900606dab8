"""A table gives the same samples however it was saved."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from dsp import InputError, Settings
from replay_tools.readers import open_recording
from replay_tools.readers.text import lines
from streamer.bed.bed import Bed
from streamer.contracts import Block
from streamer.device import DeviceOptions

ROW = np.arange(1000)
QRS = np.exp(-(((ROW % 200 - 100) / 3) ** 2))
UV = np.rint(
    np.column_stack([1200 * QRS + 40 * np.sin(ROW / 7), 20 * np.cos(ROW / 11) - 500 * QRS])
)
BODY = "".join(f"{n / 250:.3f},{a / 1000:.3f},{b / 1000:.3f}\n" for n, (a, b) in enumerate(UV))
HEAD = "Time (s),II (mV),V1 (mV)\n"
CLEAN = HEAD + BODY
START = datetime(2024, 2, 1, 23, 59, 58, tzinfo=UTC)


@pytest.fixture(autouse=True)
def _several_batches(monkeypatch):
    monkeypatch.setattr(lines, "_BATCH_CHARACTERS", 2**13)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "r.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        recording = open_recording(path, DeviceOptions(**options))
        blocks = list(recording.blocks())
        rows = blocks[-1].index + len(blocks[-1].samples)
        samples = np.full((rows, len(recording.info.channels)), np.nan)
        for block in blocks:
            samples[block.index : block.index + len(block.samples)] = block.samples
        return recording.info, samples

    return read


def each_line(change, text=CLEAN):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


def table(heading, time, rows=ROW):
    body = "".join(f"{time(n)},{UV[n, 0]:.0f},{UV[n, 1]:.0f}\n" for n in rows)
    return f"{heading},II (uV),V1 (uV)\n{body}"


def moment(n):
    return START + timedelta(milliseconds=4 * int(n))


SAVED = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(quoted).replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "quoted": each_line(quoted),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": table("t", lambda n: n / 250).replace("uV", "µV").encode("cp1250"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "sep": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "ECG of bed 4,,\nAge,71,\n2024\n# Lead II, V1, filtered\n\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n0.4", "\n\n,,\n0.4") + ",,\n\n",
    "trailing delimiters": each_line(lambda line: line + ",,"),
    "no last line end": CLEAN.rstrip(),
    "lower case": CLEAN.lower(),
    "unit suffixes": "time_s,ii_mv,v1_mv\n" + BODY,
    "square brackets": "T [s],II [mV],V1[mV]\n" + BODY,
    "broken heading": 'Time,"II\n(mV)","V1\n(mV)"\n' + BODY,
    "row of units": "'Elapsed time','II','V1'\n'seconds','mV','mV'\n" + BODY,
    "index": f",{HEAD}" + "".join(f"{n},{row}\n" for n, row in enumerate(BODY.splitlines())),
    "text column": f"note,{HEAD}" + each_line(lambda line: f'"calm, supine",{line}', BODY),
    "full width": CLEAN.translate(str.maketrans("()01", "（）０１")),
    "unit above": "Unit: mV\nt,II,V1\n" + BODY,
    "minus sign": CLEAN.replace("-", "−"),
    "thousands": HEAD.replace("m", "u").replace("Tiue", "Time")
    + "".join(f'{n / 250},"{a:,.1f}",{b}\n' for n, (a, b) in enumerate(UV)),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_reads_as_the_clean_file(read, caplog, form):
    info, samples = read(SAVED[form])
    assert (info.fs, [name.upper() for name in info.channels]) == (250, ["II", "V1"])
    np.testing.assert_allclose(samples, UV)
    assert not caplog.text


TIMES = {
    "seconds": ("t", lambda n: n / 250, None),
    "milliseconds": ("time", lambda n: 4 * n, None),
    "microseconds": ("micros", lambda n: 4000 * n, None),
    "nanoseconds": ("sensor timestamp [ns]", lambda n: 6 * 10**17 + 4_000_000 * n, None),
    "another language": ("Aika", lambda n: n / 250, None),
    "sample interval": ("sample interval (0.004 sec)", lambda n: n, None),
    "unix": ("timestamp", lambda n: moment(n).timestamp(), START),
    "unix ms": ("timestamp", lambda n: round(1000 * moment(n).timestamp()), START),
    "zoned": ("when", lambda n: moment(n).isoformat(), START),
    "unzoned": ("when", lambda n: moment(n).replace(tzinfo=None), None),
    "over midnight": ("Time", lambda n: f"{moment(n):%H:%M:%S.%f}", None),
    "over the hour": ("Time", lambda n: f"'{moment(n):%M:%S.%f}'", None),
    "day first": ("Time", lambda n: f"{moment(n):%d/%m/%Y %I:%M:%S.%f %p}", None),
}


@pytest.mark.parametrize("form", TIMES)
def test_any_time_column_gives_the_rate_and_the_gaps(read, form):
    heading, time, start = TIMES[form]
    lost = [300, *range(700, 760)]
    info, samples = read(table(heading, time, np.delete(ROW, lost)))
    assert (info.fs, info.start_time) == (250, start)
    np.testing.assert_allclose(samples, np.where(np.isin(ROW, lost)[:, None], np.nan, UV))


@pytest.mark.parametrize("fs", [128, 256, 300, 360, 500, 512, 600, 800, 977, 1000, 1024, 2000])
@pytest.mark.parametrize("lost", [[], [*range(4000, 4010)]])
@pytest.mark.parametrize("repeat", [0, 40])
def test_rounded_times_give_the_nominal_rate_and_only_real_gaps(read, fs, lost, repeat):
    count = np.arange(10_000.0)
    rows = np.delete(np.concatenate([count[:7000], count[7000 - repeat :]]), lost)
    info, samples = read("t,II (uV)\n" + "".join(f"{n / fs:.3f},{n}\n" for n in rows))
    count[lost] = np.nan
    assert info.fs == fs
    np.testing.assert_array_equal(samples[:, 0], count)


@pytest.mark.parametrize("form", [".5g", ".1f", ".0f"])
def test_times_coarser_than_the_samples_lose_none(read, monkeypatch, form):
    monkeypatch.undo()
    values = np.arange(15_000) // 3 % 500
    rows = (f"{n / 125:{form}},{value}\n" for n, value in enumerate(values))
    info, samples = read("Time [s],II (uV)\n" + "".join(rows))
    assert info.fs == 125
    np.testing.assert_array_equal(samples[:, 0], values)


def test_uneven_double_steps_at_1000_hz_are_lost_samples(read):
    lost = [10, 50, 57, 200, 330, 600, 620, 900]
    info, samples = read(table("ms", lambda n: n, np.delete(ROW, lost)))
    assert (info.fs, np.flatnonzero(np.isnan(samples[:, 0])).tolist()) == (1000, lost)


def test_rows_written_twice_are_read_once(read, caplog):
    info, samples = read(table("t", lambda n: n / 250, np.sort([*ROW, *ROW[::9]])))
    assert info.fs == 250
    np.testing.assert_array_equal(samples, UV)
    assert "repeats 112 rows" in caplog.text


def test_words_below_the_header_do_not_hide_the_start_time(read):
    text = table("when", lambda n: moment(n).isoformat()).replace("\n", "\nISO,kg,kg\n", 1)
    assert read(text)[0].start_time == START


def test_one_mistyped_time_is_no_gap(read):
    np.testing.assert_allclose(read(CLEAN.replace("\n2.400", "\n92.400"))[1], UV)


def test_a_counter_shows_gaps_and_may_start_again(read):
    samples = read(table("sample", lambda n: n % 256, np.delete(ROW, 300)), fs=250)[1]
    np.testing.assert_array_equal(samples, np.where(ROW[:, None] == 300, np.nan, UV))


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-", "error"])
def test_a_cell_without_a_number_is_a_missing_sample(read, caplog, cell):
    rows = CLEAN.splitlines(keepends=True)
    rows[501] = f"2.000,{cell},{UV[500, 1] / 1000}\n"
    samples = read("".join(rows))[1]
    assert np.argwhere(np.isnan(samples)).tolist() == [[500, 0]]
    assert ("line 502" in caplog.text) == (cell == "error")


def test_columns_without_a_header_are_named_by_option(read):
    for channels in (("time", "II", "V1"), ("II", "V1")):
        info, samples = read(BODY, channels=channels, unit="mV")
        assert (info.fs, info.channels) == (250, ("II", "V1"))
        np.testing.assert_allclose(samples, UV)


@pytest.mark.parametrize("mark", ".,")
def test_a_single_column_is_ecg(read, mark):
    text = "".join(f"{value / 1000}\n" for value in UV[:, 0].repeat(2)).replace(".", mark)
    info, samples = read("Sample Rate,512 hertz\n\n" + text)
    assert (info.fs, info.channels) == (512, ("ECG",))
    np.testing.assert_allclose(samples[::2], UV[:, :1])


def sized(factor):
    return "t,II,V1\n" + "".join(f"{n / 250},{a},{b}\n" for n, (a, b) in enumerate(UV * factor))


@pytest.mark.parametrize(("factor", "said"), [(1, "microvolts"), (1e-3, " mV"), (1e-6, " V")])
def test_a_unit_is_inferred_from_the_size_and_said(read, caplog, factor, said):
    np.testing.assert_allclose(read(sized(factor))[1], UV)
    assert said in caplog.text


def test_a_remark_in_its_heading_hides_no_lead(read):
    info, samples = read("t,II (m V),V1 (filtered)\n" + BODY)
    assert info.channels == ("II", "V1")
    np.testing.assert_allclose(samples, UV)


@pytest.mark.parametrize(("factor", "unit"), [(1, "mV"), (100, None)])
def test_a_size_that_no_heart_gives_is_reported_as_for_any_source(read, caplog, factor, unit):
    info, samples = read(sized(factor), unit=unit)
    bed = Bed("bed", Settings())
    for item in (info, Block(0, np.tile(samples, (3, 1)))):
        list(bed.take(item))
    assert "too large for a heart" in caplog.text


@pytest.mark.parametrize("cut", range(2, 19))
def test_a_half_written_row_is_left_out(read, caplog, cut):
    np.testing.assert_allclose(read(CLEAN[:-cut])[1], UV[:-1])
    assert "cut short" in caplog.text


REFUSED = {
    "no columns of numbers": HEAD,
    "--channels": BODY,
    "with --fs": table("time", lambda n: n),
    "no time column": "II,V1\n" + each_line(lambda line: line[6:], BODY),
    "'0.000 s' in Time": HEAD + each_line(lambda line: line.replace(",", " s,", 1), BODY),
    "plain numbers": CLEAN.replace(",-0.", ",0-."),
    "'counts'": CLEAN.replace("mV", "counts"),
    "oldest first": table("time", lambda n: n / 250, ROW[::-1]),
    "thousands": "t\tII\n" + "".join(f"{4 * n}\t{a:,.0f}\n" for n, a in enumerate(UV[:, 0])),
    r"no ECG .*\(EEG, EOG\)": "EEG,EOG\n" + each_line(lambda line: line[6:], BODY),
    "line of over": CLEAN + "1," * 10**6,
    "limit is 1024": ("1," * 2000 + "\n") * 3,
    "workbook": b"PK\3\4 and so on",
    "OpenSignals header": "# OpenSignals Text File Format\n# {\n1\t2\n",
}


@pytest.mark.parametrize("said", REFUSED)
def test_a_refusal_names_its_cause(read, said):
    with pytest.raises(InputError, match=said):
        read(REFUSED[said])


def opensignals(device, bits, rows=ROW):
    board = {"device": device, "sampling rate": 1000, "sensor": ["ECG"], "resolution": bits}
    header = json.dumps({"00:01": board | {"column": ["nSeq", "DI", "A1"]}})
    body = "".join(f"{n % 16}\t0\t{2 ** (bits[-1] - 1) + n % 100}\t\n" for n in rows)
    return f"# OpenSignals Text File Format\n# {header}\n# EndOfHeader\n{body}"


@pytest.mark.parametrize(
    ("device", "bits", "options", "count_uv"),
    [
        ("bitalino_rev", [4, 1, 10], {}, 2.9297),
        ("biosignalsplux", [16], {}, 0.044923),
        ("bitalino", [4, 1, 10], {"scale": 2.0}, 2.0),
    ],
)
def test_opensignals_counts_become_microvolts(read, device, bits, options, count_uv):
    info, samples = read(opensignals(device, bits), **options)
    assert (info.fs, info.channels) == (1000, ("ECG",))
    np.testing.assert_allclose(samples[:, 0], ROW % 100 * count_uv, rtol=1e-4)


def test_opensignals_shows_samples_lost_as_its_counter_wraps(read):
    samples = read(opensignals("bitalino", [4, 1, 10], np.delete(ROW, [31, 32, 33])))[1]
    assert np.flatnonzero(np.isnan(samples)).tolist() == [31, 32, 33]


def test_an_unknown_opensignals_device_needs_a_scale(read):
    with pytest.raises(InputError, match="--scale"):
        read(opensignals("other", [16]))


def test_the_public_tables_are_read_whole(shared_data, read, monkeypatch):
    monkeypatch.undo()
    for name, fs, rows in [
        ("bidmc/bidmc_53_Signals.csv", 125, 60_001),
        ("formats/opensignals/SampleECG.txt", 1000, 22_350),
    ]:
        info, samples = read((shared_data / name).read_bytes())
        assert (info.fs, len(samples), np.isnan(samples).sum()) == (fs, rows, 0)
