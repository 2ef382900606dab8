"""Each belt holds its own number plus the time, so a value shows both whose it is and when."""

import gzip
import json
import struct

import numpy as np
import pytest

import fwave
from dsp import InputError
from dsp.ecg.channels import is_respiration
from fwave.batch.inspection import inspect
from fwave.config.plan import Options
from replay_tools.readers.fingerprint import fingerprint
from replay_tools.simulator import Patient, simulate
from sinks.files.recorder import Recorder
from streamer.bed.bed import Bed
from streamer.contracts import Belt, Block, StreamInfo
from tests.replay_tools.recordings import edf, xdf_chunk
from tests.sinks.items import stream as items_of


def stream(name, kind, fs, labels, level=0, span=(0, 30), offset=0, declared=None, **ids):
    t = np.arange(span[0] * fs, span[1] * fs) / fs
    fields = {"name": name, "type": kind, "channel_format": "double64"} | ids
    fields |= {"nominal_srate": fs if declared is None else declared, "channel_count": len(labels)}
    channels = "".join(f"<channel><label>{x}</label><unit>uV</unit></channel>" for x in labels)
    fields["desc"] = f"<channels>{channels}</channels>"
    xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
    columns = [np.full(len(t), 8), 1000 + t - offset]
    columns += [level + 100 * n + t for n in range(len(labels))]
    rows = np.rec.fromarrays(columns, formats="u1" + ",<f8" * (len(labels) + 1)).tobytes()
    return [
        (2, f"<info>{xml}</info>".encode()),
        (3, struct.pack("<BI", 4, len(t)) + rows),
        (4, struct.pack("<dd", 1000 - offset, offset)),
        (6, b"<info/>"),
    ]


def ecg(name="Amp", labels=("V1",), **others):
    return stream(name, "ECG", 128, labels, **others)


def belt(name, level, labels=("Resp",), fs=10, **others):
    return stream(name, "Respiration", fs, labels, level, **others)


@pytest.fixture
def xdf(tmp_path):
    def write(*streams):
        chunks = (xdf_chunk(tag, n, data) for n, each in enumerate(streams) for tag, data in each)
        (tmp_path / "lab.xdf").write_bytes(b"XDF:" + b"".join(chunks))
        return tmp_path / "lab.xdf"

    return write


def level(recording, at_s=10):
    """That of the belt which was taken."""
    if (name := recording.info.belt.channel) is None:
        return None
    value = recording.samples[round(at_s * recording.fs), recording.channels.index(name)]
    return round(value - at_s, 2)


@pytest.mark.parametrize(
    "name", ["Resp", "Thor", "ABDO RES", "Chest belt", "Chest", "RespBelt", "Effort THO", "belt2"]
)
def test_names_of_belts(name):
    assert is_respiration(name)


@pytest.mark.parametrize(
    "name",
    ["Resp rate", "RespRate", "breathing_wave_amplitude", "Chest temp", "Thorax_1", "ECG chest"],
)
def test_names_of_no_belt(name):
    assert not is_respiration(name)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (({"name": "user1"},) * 2, ({"name": "user2"},) * 2),
        (({"name": "P01_ECG"}, {"name": "P01_Resp"}), ({"name": "P02_ECG"}, {"name": "P2 belt"})),
        (({"name": "AnnECG"}, {"name": "AnnResp"}), ({"name": "BobECG"}, {"name": "BobResp"})),
        tuple(({"name": f"Amp {x}", "hostname": x}, {"name": "B", "hostname": x}) for x in "xy"),
        tuple(
            ({"name": "Amp", "source_id": f"{x}-ecg"}, {"name": "B", "source_id": f"{x}-resp"})
            for x in ("a7", "b9")
        ),
    ],
)
def test_a_belt_goes_with_its_own_ecg(xdf, caplog, first, second):
    people = {1000: first, 2000: second}
    path = xdf(
        *(ecg(level=n, **heart) for n, (heart, _) in people.items()),
        *(belt(level=n, **chest) for n, (_, chest) in people.items()),
    )
    for n, (heart, _) in people.items():
        assert level(fwave.read(path, stream=heart.get("source_id", heart["name"]))) == n
    assert not caplog.text


def test_another_persons_belt_is_not_taken(xdf, caplog):
    assert level(fwave.read(xdf(ecg("a"), ecg("b"), belt("b", 1000)), stream="a")) is None
    assert level(fwave.read(xdf(ecg("a"), ecg("b", ("V1", "Resp"))), stream="a")) is None
    assert level(fwave.read(xdf(ecg("P01_ECG"), belt("P02_Resp", 1000)))) is None
    assert caplog.text.count("--resp (b)") == 2
    assert "--resp (P02_Resp)" in caplog.text


def test_where_the_owner_is_not_known_the_user_chooses(xdf, caplog):
    path = xdf(ecg("a"), ecg("b"), belt("red", 1000), belt("blue", 2000, ("Force", "Flow")))
    assert level(fwave.read(path, stream="a")) is None
    assert "--resp (red, blue)" in caplog.text
    for resp, expected in {"BLUE": 2000, "blue/Flow": 2100, "Resp": 1000, "none": None}.items():
        assert level(fwave.read(path, stream="a", resp=resp)) == expected
    with pytest.raises(InputError, match="red or blue or blue/Force or blue/Flow or none"):
        fwave.read(path, stream="a", resp="green")


@pytest.mark.parametrize("declared", [1, 0])
def test_a_summary_or_a_rate_is_not_the_belt(xdf, declared):
    summary = stream("Summary", "Misc", 1, ("Breathing", "HR"), 1000, declared=declared)
    path = xdf(summary, ecg(), belt("GDX", 2000, ("Respiration Rate", "Force"), offset=77))
    assert level(fwave.read(path)) == 2100


def test_the_ecgs_own_channel_comes_first_and_the_other_is_told(xdf, caplog):
    path = xdf(ecg(labels=("V1", "Resp")), belt("Strap", 1000))
    assert level(fwave.read(path)) == 100
    assert "not from Strap" in caplog.text
    assert level(fwave.read(path, resp="Strap")) == 1000


@pytest.mark.parametrize(("span", "said"), [((90, 120), "not overlap"), ((0, 15), "only 49%")])
def test_a_belt_from_another_time_gets_a_warning(xdf, caplog, span, said):
    fwave.read(xdf(ecg(), belt("Strap", 1000, span=span)))
    assert said in caplog.text


@pytest.mark.parametrize("source_id", ["", "7"])
def test_restarted_streams_are_joined_across_their_gaps(xdf, source_id):
    same = {"source_id": source_id}
    path = xdf(
        ecg(span=(30, 60), offset=500, **same),
        ecg(span=(0, 20), **same),
        belt("Strap", 1000, span=(0, 12), **same),
        belt("Strap", 1000, span=(17, 60), offset=-40, **same),
    )
    recording = fwave.read(path)
    t = np.arange(60 * 128) / 128
    np.testing.assert_allclose(recording.samples[:, 0], np.where((t < 20) | (t >= 30), t, np.nan))
    assert (level(recording, 10), level(recording, 50)) == (1000, 1000)
    assert np.isnan(level(recording, 15))


def test_a_stream_that_was_recorded_twice_counts_once(xdf):
    path = xdf(ecg(span=(0, 20)), ecg(span=(5, 30)), belt("B", 1000), belt("B", 1000))
    recording = fwave.read(path)
    np.testing.assert_allclose(recording.samples[:, 0], np.arange(30 * 128) / 128)
    assert level(recording) == 1000


def test_two_devices_that_describe_themselves_alike_are_not_joined(xdf, caplog):
    recording = fwave.read(xdf(ecg(span=(0, 20)), ecg(span=(5, 30), level=500), belt("B", 1000)))
    assert (recording.duration_s, level(recording)) == (25, None)
    assert "--stream" in caplog.text


@pytest.fixture
def sleep_lab(tmp_path):
    rates = {"EKG_Off": 1, "Resp": 1, "EKG": 128, "Thor": 32, "Abdo": 32}
    signals = {name: np.arange(20 * fs).reshape(20, fs) % 99 for name, fs in rates.items()}
    (tmp_path / "psg.edf").write_bytes(edf(signals))
    return tmp_path / "psg.edf"


def test_a_slow_channel_is_neither_lead_nor_belt(sleep_lab, capsys):
    inspect(sleep_lab, Options())
    said = " ".join(capsys.readouterr().out.split())
    assert "EKG_Off not used Resp not used EKG ECG lead" in said
    assert "Belt the channel Thor" in said
    assert "Warning psg.edf: the breathing is taken from Thor, and not from Resp, Abdo" in said


@pytest.mark.parametrize(("resp", "taken"), [(None, "Thor"), ("abdo", "Abdo"), ("None", None)])
def test_the_summary_and_the_report_name_the_belt(sleep_lab, tmp_path, resp, taken):
    result = fwave.analyze(sleep_lab, resp=resp)
    assert (result.summary["source"]["belt"] or {}).get("channel") == taken
    result.save(tmp_path / "out")
    said = f"the channel {taken}" if taken else "none"
    assert f"Breathing sensor: {said}" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("resp", ["Chest", "EKG"])
def test_a_wrong_name_lists_what_there_is(sleep_lab, resp):
    with pytest.raises(InputError, match="give --resp Thor or Abdo or none"):
        fwave.read(sleep_lab, resp=resp)


@pytest.mark.parametrize("resp", ["V1", "typo"])
def test_a_wrong_name_offers_the_belt_streams_and_no_lead(xdf, resp):
    path = xdf(ecg(labels=("V1", "II")), belt("B", 1000), belt("Summary", 0, fs=1))
    with pytest.raises(InputError, match=r"give --resp B or none$"):
        fwave.read(path, resp=resp)


@pytest.mark.parametrize(("resp", "is_anothers"), [("Belt Ann", False), ("Belt Bob", True)])
def test_the_ecg_is_named_and_anothers_belt_is_warned_of(xdf, tmp_path, capsys, resp, is_anothers):
    path = xdf(ecg("Ann"), ecg("Bob"), belt("Belt Ann", 1000), belt("Belt Bob", 2000))
    result = fwave.analyze(path, stream="Ann", resp=resp)
    result.save(tmp_path / "out")
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert result.summary["source"]["stream"] == "Ann"
    assert "ECG stream Ann" in report
    assert ("belong with the ECG Bob, but is used with the ECG Ann" in report) == is_anothers
    inspect(path, Options())
    assert "Stream    Ann" in capsys.readouterr().out


@pytest.mark.parametrize(("resp", "taken"), [("AUX", "AUX"), ("none", None)])
async def test_a_session_is_analysed_again_with_the_same_belt(tmp_path, resp, taken):
    bed = Bed("bed", fwave.Settings(), resp=resp)
    source = StreamInfo(128, ("V1", "Resp", "AUX")), Block(0, np.ones((256, 3)))
    items = [item for each in source for item in bed.take(each)]
    await Recorder(tmp_path).run(items_of(*items, *bed.finish()))
    path = tmp_path / "recording.xdf"
    assert fwave.read(path).info.belt == Belt(taken)
    assert fwave.read(path, resp="none").info.belt == Belt()
    assert fwave.read(path, resp="Resp").info.belt == Belt("Resp")


def test_the_named_channel_is_the_one_that_is_analysed():
    heart = simulate(Patient(leads=("V1",), fs=128), 70).samples[:, 0]
    t = np.arange(len(heart)) / 128
    samples = np.column_stack([heart, *(np.sin(2 * np.pi * hz * t) for hz in (0.15, 0.3))])
    result = fwave.analyze(samples, fs=128, channels=["V1", "Resp", "AUX"], unit="uV", resp="AUX")
    assert result.summary["phases"][0]["resp_rate_hz"] == pytest.approx(0.3, abs=0.01)


def physio(folder, entities, fs, start_s, columns, level=0):
    t = start_s + np.arange(30 * fs) / fs
    rows = ("\t".join(f"{level + 100 * n + x:.4f}" for n in range(len(columns))) for x in t)
    path = folder / f"{entities}_physio.tsv.gz"
    path.write_bytes(gzip.compress(("\n".join(rows) + "\n").encode()))
    fields = {"SamplingFrequency": fs, "StartTime": start_s, "Columns": columns}
    (folder / f"{entities}_physio.json").write_text(json.dumps(fields | {"ecg": {"Units": "uV"}}))
    return path


def test_a_bids_belt_comes_from_the_same_run_at_its_start_time(tmp_path, caplog):
    path = physio(tmp_path, "sub-1_run-1_recording-ecg", 200, 0, ["ecg"])
    physio(tmp_path, "sub-1_run-2_recording-resp", 25, 0, ["respiratory"], 2000)
    physio(tmp_path, "sub-2_run-1_recording-resp", 25, 0, ["respiratory"], 3000)
    assert level(fwave.read(path)) is None
    without = fingerprint(path)
    own = physio(tmp_path, "sub-1_run-1_recording-resp", 25, -2.5, ["trigger", "respiratory"], 1000)
    recording = fwave.read(path)
    assert (level(recording), recording.info.belt.stream) == (1100, own.name)
    assert fingerprint(path) != without
    assert (level(fwave.read(path, resp="resp")), level(fwave.read(path, resp="none"))) == (
        1100,
        None,
    )
    assert not caplog.text
    own.write_bytes(b"")
    assert level(fwave.read(path)) is None
    assert "the belt is not used" in caplog.text


def test_a_variable_is_the_belt_if_named_and_one_of_another_length_is_told(tmp_path, caplog):
    t, path = np.arange(30 * 128) / 128, tmp_path / "lab.npz"
    np.savez(path, ecg=np.column_stack([t, t]), fs=128, strap=1000 + t, resp=t[::8])
    assert level(fwave.read(path, unit="uV")) is None
    assert "resp is not used as the belt" in caplog.text
    assert level(fwave.read(path, unit="uV", resp="strap")) == 1000


def test_a_single_belt_that_may_be_either_persons_goes_with_neither(xdf):
    path = xdf(ecg("a"), ecg("b"), belt("Strap", 1000))
    assert [level(fwave.read(path, stream=name)) for name in "ab"] == [None, None]


def test_of_two_belts_the_one_that_shares_the_ecgs_name_is_taken(xdf, caplog):
    assert level(fwave.read(xdf(ecg("Ann"), belt("Bob", 1000), belt("Ann", 2000)))) == 2000
    assert "not from Bob" in caplog.text
