"""A file with one message on each line. Each sample's value is its true number."""

import gzip
import json

import numpy as np
import pytest

import fwave
from dsp import InputError
from replay_tools.readers import open_recording
from streamer.contracts import Block, StreamInfo
from streamer.mqtt import sample_message
from tests.replay_tools.recordings import read

PACKETS = np.arange(2600).reshape(-1, 26)
WHOLE = PACKETS.ravel().astype(float)
WITH_LOSS = np.where(WHOLE // 26 == 40, np.nan, WHOLE)
FIELDS = {"field": "data.uv", "time_field": "data.ns", "unit": "uV"}
PHONE = [
    json.dumps({"data": [{"ns": 76 * 10**16 + n * 10**9 // 130, "uv": n} for n in packet]})
    for packet in PACKETS.tolist()
]


def own(first=0, fs=130, values=PACKETS):
    info = StreamInfo(fs, ("II",))
    blocks = (Block(first + int(p[0]), v[:, None]) for p, v in zip(PACKETS, values, strict=True))
    return [sample_message.encode(info, block).decode() for block in blocks]


@pytest.fixture
def log(tmp_path):
    def log(lines, name="r.jsonl", encoding="utf-8"):
        data = ("\n".join(lines) + "\n").encode(encoding)
        (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        return tmp_path / name

    return log


@pytest.mark.parametrize("name", ["r.jsonl", "r.json", "r.log", "r.txt", "r.ndjson.gz"])
@pytest.mark.parametrize(
    "front", ["", "bed 1/ecg ", "2024-03-05T10:00:00+0100 a/b ", "1709632800 "]
)
def test_timestamps_give_the_rate_and_the_gaps(log, name, front):
    path = log([front + line for line in PHONE[:40] + PHONE[41:]], name, "utf-16")
    recording = fwave.read(path, **FIELDS)
    assert recording.fs == 130
    np.testing.assert_array_equal(recording.samples[:, 0], WITH_LOSS)


def test_fwaves_own_messages_need_no_option_and_lose_their_repeats(log):
    lines = own(first=90_000)
    path = log(lines[:40] + lines[41:60] + lines[55:])
    assert open_recording(path).info == StreamInfo(130, ("II",))
    np.testing.assert_array_equal(read(path)[:, 0], WITH_LOSS)


@pytest.mark.parametrize("messages", [20, 100])
def test_a_sender_that_starts_again_loses_no_sample(log, caplog, messages):
    samples = read(log(own()[:messages] + own(values=-PACKETS)))[:, 0]
    np.testing.assert_array_equal(samples, [*WHOLE[: 26 * messages], np.nan, *-WHOLE])
    assert "starts again" in caplog.text


def test_another_rate_ends_the_recording(log, caplog):
    assert len(read(log(own() + own(fs=250)))) == len(WHOLE)
    assert "changes its rate" in caplog.text


@pytest.mark.parametrize("damage", [lambda s: s[:50], lambda s: s[50:], lambda s: "Error: lost"])
def test_a_damaged_line_is_a_gap_and_is_told_once(log, caplog, damage):
    path = log([*PHONE[:40], damage(PHONE[40]), *PHONE[41:]])
    np.testing.assert_array_equal(read(path, **FIELDS)[:, 0], WITH_LOSS)
    assert len(caplog.records) == 1


def test_plain_numbers_after_a_topic_need_only_a_rate(log):
    path = log(["esp/1 " + ",".join(map(str, packet)) for packet in PACKETS], "r.txt")
    np.testing.assert_array_equal(read(path, fs=130, unit="uV")[:, 0], WHOLE)
    with pytest.raises(InputError, match="give it with --fs"):
        read(path)


def test_of_several_topics_the_ecg_is_taken_and_between_two_fwave_asks(log, caplog):
    def lines(*topics):
        return [f"{topic} {sent[n]}" for n in range(100) for topic, sent in topics]

    a, b = ("fwave/a/ecg", own()), ("fwave/b/ecg", own(values=-PACKETS))
    others = ("fwave/a/status", ['{"online": true}'] * 100), ("ecg/battery", ["97"] * 100)
    np.testing.assert_array_equal(read(log(lines(*others, a)))[:, 0], WHOLE)
    assert "only the topic fwave/a/ecg" in caplog.text
    with pytest.raises(InputError, match=r"fwave/a/ecg, fwave/b/ecg\); name one with --stream"):
        read(log(lines(a, b)))
    np.testing.assert_array_equal(read(log(lines(a, b)), stream="fwave/b/ecg")[:, 0], -WHOLE)


def test_messages_that_need_a_field_say_which_keys_they_have(log):
    with pytest.raises(InputError, match=r"data\.ns, data\.uv.*--field"):
        read(log(PHONE))
