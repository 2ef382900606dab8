"""What an LSL stream says about itself, made whole by what the user says."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg
from streamer.contracts import Origin
from streamer.device import Device
from streamer.limits import MAX_CHANNELS, MAX_NAME
from streamer.lsl.library import REPLAY_KEY, load_pylsl

_COUNTS_UP = 0.8  # the share of steps that are +1 in a counter, even one of 4 bits


@dataclass(frozen=True, slots=True)
class Description:
    """A stream's rate and channels, and the factors that bring its ECG to microvolts.

    Attributes:
        unnamed: The channels whose names were made up from the stream's type.
    """

    fs: float | None
    channels: tuple[str, ...]
    scales: Array
    lacks_unit: bool
    unnamed: tuple[int, ...]

    def channels_of(self, samples: Array) -> tuple[str, ...]:
        """The names, but "counter" for an unnamed channel that counts these scaled samples."""
        names = list(self.channels)
        for column in self.unnamed:
            with np.errstate(invalid="ignore"):
                steps = np.diff(samples[:, column]) / self.scales[column]
            if len(steps) and np.isclose(steps, 1).mean() > _COUNTS_UP:
                names[column] = "counter"
        return tuple(names)


def holds_numbers(stream: Any) -> bool:
    """Whether the stream could be a signal that we take."""
    is_text = stream.channel_format() == load_pylsl().cf_string
    return not is_text and 0 < stream.channel_count() <= MAX_CHANNELS


def has_ecg_lead(stream: Any) -> bool:
    """Whether a label says so. Takes the full description, which only an inlet has."""
    return any(is_ecg(label) for label, _ in _labels_and_units(stream))


def describe(stream: Any, device: Device) -> Description:
    """Raises InputError, naming the option that is needed."""
    origin = f"the LSL stream {stream.name()}"
    labels, units = zip(*_labels_and_units(stream), strict=True)
    kind = stream.type()[:MAX_NAME] or "channel"
    channels = device.name(origin, [label or f"{kind} {n}" for n, label in enumerate(labels, 1)])
    unnamed = () if device.channels else tuple(n for n, label in enumerate(labels) if not label)
    fs = stream.nominal_srate()
    return Description(
        fs if 0 < fs < np.inf else None,
        channels,
        device.scales(channels, units),
        device.lacks_unit(channels, units),
        unnamed,
    )


def origin_of(stream: Any) -> Origin:
    """Takes the full description, which only an inlet has."""
    is_replay = stream.desc().child_value(REPLAY_KEY) == "true"
    return Origin(stream.name()[:MAX_NAME], stream.source_id()[:MAX_NAME] or None, is_replay)


def refuse_unless_numbers(stream: Any) -> None:
    """Before an inlet is opened, which would allocate a buffer for it."""
    if not holds_numbers(stream):
        raise InputError(
            f"the LSL stream {stream.name()} is not 1 to {MAX_CHANNELS} channels of numbers; "
            "choose an ECG stream from 'fwave streams'"
        )


def _labels_and_units(stream: Any) -> list[tuple[str, str]]:
    found = []
    channel = stream.desc().child("channels").child("channel")
    for _ in range(stream.channel_count()):
        label = channel.child_value("label") or channel.child_value("name")
        found.append((label.strip()[:MAX_NAME], channel.child_value("unit")))
        channel = channel.next_sibling("channel")
    return found
