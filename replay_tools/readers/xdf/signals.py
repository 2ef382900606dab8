"""What each device sent, which a file may hold as several streams.

A recorder starts a new stream whenever a device's program is restarted, and may record one stream
twice.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsp import Array
from dsp.ecg.channels import channel_types
from replay_tools.readers.xdf.clock import RecorderClock
from replay_tools.readers.xdf.container import XdfFile, XdfStream
from streamer.belt.choice import Sender

_PIECE_VALUES = 2**14
_SEAM_S = 1.0  # by which the clock offsets of two streams in a row may disagree


@dataclass(frozen=True, slots=True)
class XdfSignal:
    """One device's samples.

    Attributes:
        factors: What brings each channel's counts to its unit.
        streams: In order of time.
    """

    sender: Sender
    units: tuple[str, ...]
    factors: tuple[str, ...]
    streams: tuple[XdfStream, ...] = ()

    @classmethod
    def of(cls, stream: XdfStream) -> "XdfSignal":
        """The signal of a single stream, as its header describes it."""
        described = stream.xml.findall("desc/channels/channel")[: stream.width]

        def each(field: str) -> tuple[str, ...]:
            stated = [channel.findtext(field, "").strip() for channel in described]
            return (*stated, *[""] * (stream.width - len(stated)))

        names = tuple(
            label or name or f"{stream.type or 'channel'} {number}"
            for number, (label, name) in enumerate(zip(each("label"), each("name"), strict=True), 1)
        )
        sender = Sender(
            stream.name,
            stream.type,
            stream.fs if 0 < stream.period_s < math.inf else 0.0,
            names,
            channel_types(names, each("type"), stream.type),
            stream.xml.findtext("source_id", "").strip(),
            stream.xml.findtext("hostname", "").strip(),
        )
        return cls(sender, each("unit"), each("scaling_factor"), (stream,))

    def numbers(self, file: XdfFile) -> Iterator[tuple[Array, Array]]:
        """Timestamps on the recorder's clock, and values shaped (rows, channels)."""
        end_s = -math.inf
        for stream in self.streams:
            start_s = end_s
            for stamps, values in _converted(file, stream):
                new = ~(stamps <= start_s + stream.period_s / 2)
                if new.any():
                    yield stamps[new], values[new]
                    end_s = stamps[-1]


def joined_signals(file: XdfFile, streams: Iterable[XdfStream]) -> list[XdfSignal]:
    """Streams are one device's if they describe themselves alike, and differ at no time."""
    alike: dict[XdfSignal, list[XdfStream]] = {}
    for stream in streams:
        signal = XdfSignal.of(stream)
        # A device with an id is itself on any computer.
        sender = replace(signal.sender, hostname="") if signal.sender.source_id else signal.sender
        alike.setdefault(replace(signal, sender=sender, streams=()), []).append(stream)
    return [
        replace(XdfSignal.of(series[0]), streams=tuple(series))
        for group in alike.values()
        for series in (_in_series(file, group) if len(group) > 1 else [group])
    ]


def _in_series(file: XdfFile, streams: list[XdfStream]) -> list[list[XdfStream]]:
    spans = {stream.number: span for stream in streams if (span := _span(file, stream))}
    found: list[list[XdfStream]] = []
    for stream in sorted((s for s in streams if s.number in spans), key=lambda s: spans[s.number]):
        start_s = spans[stream.number][0]
        for series in found:
            running = (each for each in series if spans[each.number][1] > start_s + _SEAM_S)
            if all(_starts_within(file, stream, each) for each in running):
                series.append(stream)
                break
        else:
            found.append([stream])
    return found or [streams[:1]]


def _span(file: XdfFile, stream: XdfStream) -> tuple[float, float] | None:
    ends = [(stamps[0], stamps[-1]) for stamps, _ in _converted(file, stream)]
    return (ends[0][0], ends[-1][1]) if ends else None


def _starts_within(file: XdfFile, copy: XdfStream, original: XdfStream) -> bool:
    """Whether the first samples of one are in the other too, under the sender's same stamps."""
    first_stamps, first_values = next(file.numbers(copy))
    for stamps, values in file.numbers(original):
        for row in map(int, np.flatnonzero(np.abs(stamps - first_stamps[0]) <= copy.period_s / 2)):
            shared = min(len(values) - row, len(first_values))
            if np.array_equal(values[row : row + shared], first_values[:shared], equal_nan=True):
                return True
    return False


def _converted(file: XdfFile, stream: XdfStream) -> Iterator[tuple[Array, Array]]:
    clock, pieces = RecorderClock(stream.offsets), file.numbers(stream)
    while True:  # recorders write a few samples at a time, which are too few to work on
        batch, held = [], 0
        while held < _PIECE_VALUES and (piece := next(pieces, None)):
            batch.append(piece)
            held += piece[1].size
        if not batch:
            return
        stamps, values = map(np.concatenate, zip(*batch, strict=True))
        yield clock.convert(stamps), values
