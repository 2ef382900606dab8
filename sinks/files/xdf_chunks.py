"""The bytes of recording.xdf. Every timestamp is signal time, on one clock for all streams."""

import json
import re
import struct
from enum import IntEnum
from xml.etree.ElementTree import Element, SubElement, tostring

import msgspec
import numpy as np

from dsp import Array
from dsp.ecg.channels import lead_columns
from streamer.contracts import RunStarted
from streamer.version import SOFTWARE_VERSION
from streamer.xdf import BELT_TYPE, CUES_TYPE, MAGIC, VERSION, RunHeader, Tag

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_Fields = list[tuple[str, "str | float | _Fields"]]


class Stream(IntEnum):
    """The streams' numbers in the file."""

    ECG = 1
    EVENTS = 2
    CUES = 3
    BELT = 4  # only if it is a stream of its own


def opening(run: RunStarted) -> bytes:
    """Everything that comes before the first sample."""
    info = run.info
    columns = lead_columns(info.channels, run.settings.lead, info.types)
    stated = info.types or [""] * len(info.channels)
    header = RunHeader(
        bed=run.bed,
        fs=float(info.fs),
        channels=info.channels,
        start_time=info.start_time,
        settings=run.settings,
        protocol=run.protocol,
        patient=run.patient,
        origin=info.origin,
        software=SOFTWARE_VERSION,
        types=tuple("ECG" if n in columns else kind for n, kind in enumerate(stated)),
        belt=info.belt,
    )
    leads: _Fields = [("type", "ECG"), ("unit", "microvolts")]
    channels: _Fields = [
        ("channel", [("label", name), *(leads if n in columns else [])])
        for n, name in enumerate(info.channels)
    ]
    desc: _Fields = [
        ("channels", channels),
        # Without this, readers that smooth timestamps would spread a gap over the whole run.
        ("synchronization", [("can_drop_samples", "true")]),
        ("fwave", [("version", VERSION), ("run", as_json(header))]),
    ]
    dated: _Fields = [("datetime", info.start_time.isoformat())] if info.start_time else []
    return b"".join(
        (
            MAGIC,
            _chunk(Tag.FILE_HEADER, _xml([("version", "1.0"), *dated])),
            _header(Stream.ECG, run.bed, "ECG", len(channels), header.fs, desc),
            _header(Stream.EVENTS, f"{run.bed} events", "Markers", 1, 0, []),
            _header(Stream.CUES, f"{run.bed} cues", CUES_TYPE, 1, 0, []),
            _belt_header(run) if info.has_separate_belt else b"",
        )
    )


def _belt_header(run: RunStarted) -> bytes:
    """The belt is stored as it was analysed: at the times of the ECG's samples."""
    desc: _Fields = [
        ("channels", [("channel", [("label", "Resp"), ("type", BELT_TYPE)])]),
        ("synchronization", [("can_drop_samples", "true")]),
    ]
    return _header(Stream.BELT, f"{run.bed} belt", BELT_TYPE, 1, float(run.info.fs), desc)


def samples(first_s: float, values: Array, stream: Stream = Stream.ECG) -> bytes:
    """Rows that follow each other, so that only the first needs a timestamp."""
    rows = np.zeros(len(values), [("stamp_bytes", "u1"), ("values", "<f4", values.shape[1:])])
    with np.errstate(over="ignore"):  # absurd values become infinite, and stay absurd
        rows["values"] = values
    content = _length(len(rows)) + struct.pack("<Bd", 8, first_s) + rows.tobytes()[1:]
    return _chunk(Tag.SAMPLES, content, stream)


def marker(stream: Stream, t: float, text: str) -> bytes:
    """One sample of a text stream."""
    encoded = text.encode(errors="replace")
    content = _length(1) + struct.pack("<Bd", 8, t) + _length(len(encoded)) + encoded
    return _chunk(Tag.SAMPLES, content, stream)


def boundary() -> bytes:
    """A fixed pattern, from which a reader can go on after damage."""
    return _chunk(Tag.BOUNDARY, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))


def footer(stream: Stream, first_s: float, last_s: float, count: int) -> bytes:
    """The sign that a stream was closed."""
    span: _Fields = [("first_timestamp", first_s), ("last_timestamp", last_s)]
    return _chunk(Tag.STREAM_FOOTER, _xml([*span, ("sample_count", count)]), stream)


def as_json(value: msgspec.Struct) -> str:
    """In ASCII, which XML carries unchanged."""
    return json.dumps(msgspec.to_builtins(value))


def _header(stream: Stream, name: str, kind: str, width: int, fs: float, desc: _Fields) -> bytes:
    fields: _Fields = [
        ("name", name),
        ("type", kind),
        ("channel_count", width),
        ("nominal_srate", fs),
        ("channel_format", "float32" if fs else "string"),
        ("created_at", 0),
        ("desc", desc),
    ]
    no_offset = _chunk(Tag.CLOCK_OFFSET, struct.pack("<dd", 0, 0), stream)
    return _chunk(Tag.STREAM_HEADER, _xml(fields), stream) + no_offset


def _xml(fields: _Fields) -> bytes:
    def fill(parent: Element, children: _Fields) -> Element:
        for tag, value in children:
            child = SubElement(parent, tag)
            if isinstance(value, list):
                fill(child, value)
            else:
                child.text = _NOT_XML.sub("\ufffd", str(value))
        return parent

    return b'<?xml version="1.0"?>' + tostring(fill(Element("info"), fields), "unicode").encode()


def _chunk(tag: Tag, content: bytes, stream: Stream | None = None) -> bytes:
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return _length(len(head) + len(content)) + head + content


def _length(number: int) -> bytes:
    return struct.pack("<BB", 1, number) if number < 256 else struct.pack("<BI", 4, number)
