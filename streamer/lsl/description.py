"""What an LSL stream says about itself, made whole by what the user says."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import channel_types
from streamer.belt.choice import Sender
from streamer.contracts import Origin, StreamInfo
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS, MAX_NAME
from streamer.lsl.library import REPLAY_KEY, load_pylsl
from streamer.units import scaling_factor

_COUNTS_UP = 0.8  # the share of steps that are +1 in a counter, even one of 4 bits


@dataclass(frozen=True, slots=True)
class Description:
    """A stream's rate and channels, and the factors that bring its ECG to microvolts.

    Attributes:
        unnamed: The channels whose names were made up from a type.
    """

    fs: float | None
    channels: tuple[str, ...]
    scales: Array
    unitless: tuple[int, ...]
    unnamed: tuple[int, ...]
    types: tuple[str, ...] = ()

    def channels_of(self, samples: Array) -> tuple[str, ...]:
        """The names, but "counter" for an unnamed channel that counts these scaled samples."""
        names = list(self.channels)
        for column in self.unnamed:
            with np.errstate(invalid="ignore"):
                steps = np.diff(samples[:, column]) / self.scales[column]
            if len(steps) and np.isclose(steps, 1).mean() > _COUNTS_UP:
                names[column] = "counter"
        return tuple(names)

    def completed(self, info: StreamInfo) -> StreamInfo:
        """With the types, less that of a channel found to be a counter, and the unit's standing."""
        kinds = zip(self.types, self.channels, info.channels, strict=False)
        types = tuple(kind if said == found else "" for kind, said, found in kinds)
        return replace(info, types=types, unitless=self.unitless)


class _Channel(NamedTuple):
    label: str
    kind: str
    unit: str
    scaling_factor: str


def holds_numbers(stream: Any) -> bool:
    """Whether the stream could be a signal that we take."""
    is_text = stream.channel_format() == load_pylsl().cf_string
    return not is_text and 0 < stream.channel_count() <= MAX_CHANNELS


def sender_of(stream: Any) -> Sender:
    """Takes the full description, which only an inlet has."""
    labels, kinds, _, _ = zip(*_channels(stream), strict=True)
    types = channel_types(labels, kinds, stream.type())
    return Sender(stream.name(), stream.type(), stream.nominal_srate(), labels, types)


def describe(stream: Any, device: DeviceOptions) -> Description:
    """Raises InputError, naming the option that is needed."""
    origin = f"the LSL stream {stream.name()}"
    labels, kinds, units, factors = zip(*_channels(stream), strict=True)
    kind = stream.type()[:MAX_NAME] or "channel"
    names = [label or f"{kinds[n] or kind} {n + 1}" for n, label in enumerate(labels)]
    channels = device.name(origin, names)
    types = device.types(channel_types(names, kinds, stream.type()))
    scales = device.scales(channels, units, types)
    for column, is_lead in enumerate(device.leads(channels, types)):
        if not (is_lead and device.scale):  # which is the microvolts in one number as it is sent
            scales[column] *= scaling_factor(origin, factors[column], is_lead=is_lead)
    unnamed = () if device.channels else tuple(n for n, label in enumerate(labels) if not label)
    fs = stream.nominal_srate()
    return Description(
        fs if 0 < fs < np.inf else None,
        channels,
        scales,
        device.unitless(channels, units, types),
        unnamed,
        types,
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


def _channels(stream: Any) -> list[_Channel]:
    found = []
    channel = stream.desc().child("channels").child("channel")
    for _ in range(stream.channel_count()):
        label = channel.child_value("label") or channel.child_value("name")
        kind, unit, factor = map(channel.child_value, ("type", "unit", "scaling_factor"))
        found.append(_Channel(label.strip()[:MAX_NAME], kind.strip()[:MAX_NAME], unit, factor))
        channel = channel.next_sibling("channel")
    return found
