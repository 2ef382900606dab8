from pathlib import Path

import pytest

from dsp import InputError
from streamer.address import (
    LslAddress,
    MqttAddress,
    parse_publish_target,
    parse_replay_target,
    parse_source,
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lsl:", LslAddress("")),
        ("lsl:Polar H10", LslAddress("Polar H10")),
        ("mqtt://localhost/a/b", MqttAddress("localhost", 1883, False, "a/b")),
        ("MQTTS://localhost/a%20b?", MqttAddress("localhost", 8883, True, "a b?")),
        ("mqtt://[::1]:99/a", MqttAddress("::1", 99, False, "a")),
        ("data/201.hea", Path("data/201.hea")),
        (r"C:\ecg\201.hea", Path(r"C:\ecg\201.hea")),
    ],
)
def test_sources_are_told_apart(text, expected):
    assert parse_source(text) == expected


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_source, "mqtt://localhost", "no topic"),
        (parse_source, "mqtt://localhost:99999/a", "bad host or port"),
        (parse_source, "mqtt:///a", "bad host or port"),
        (parse_source, "mqtt:localhost/a", "bad host or port"),
        (parse_source, "mqtt://localhost/a/#", "wildcard"),
        (parse_source, "mqtt://localhost/$share/all/fwave/+/ecg", "shared subscription"),
        (parse_source, "http://localhost/a", "not supported"),
        (parse_replay_target, "lsl:", "lsl:NAME"),
        (parse_replay_target, "file.hea", "lsl:NAME"),
        (parse_publish_target, "localhost", "mqtt://HOST"),
    ],
)
def test_a_bad_address_names_its_fault(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


@pytest.mark.parametrize("password", ["secret", "a/secret"])
def test_a_password_is_not_echoed(password):
    with pytest.raises(InputError) as refusal:
        parse_source(f"mqtt://nurse:{password}@localhost/a")
    assert "secret" not in str(refusal.value)
