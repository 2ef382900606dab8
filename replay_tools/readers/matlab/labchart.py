"""LabChart's MATLAB export: one long vector, and tables with a row for each channel and a column
for each block, which is what was recorded between a start and a stop."""

import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from replay_tools.readers.arrays import ArrayRecording, Column, Stretch, tidy
from replay_tools.readers.checks import first_markers
from replay_tools.readers.frames import Signal
from replay_tools.readers.variables import Variables
from streamer.device import DeviceOptions
from streamer.markers import Marker
from streamer.units import microvolt_scale

_SLOWEST_SHARE = 10_000  # of the fastest channel's rate


def is_labchart(variables: Variables) -> bool:
    """Whether the variables are those of this export."""
    return {"data", "datastart", "dataend", "samplerate", "titles"} <= variables.keys()


def open_labchart(path: Path, device: DeviceOptions, variables: Variables) -> ArrayRecording:
    """The pauses between blocks become gaps, and comments become markers."""
    titles = [tidy(title) for title in variables["titles"].ravel()]

    def table(name: str, default: float = 0.0) -> Array:
        if name not in variables:
            return np.full_like(table("datastart"), default)
        return np.asarray(variables[name], float).reshape(len(titles), -1)

    starts, ends, rates = table("datastart"), table("dataend"), table("samplerate")
    held = (starts > 0) & (ends >= starts)  # a channel that was off has -1
    channels: list[int] = np.flatnonzero(held.any(axis=1)).tolist()
    blocks: list[int] = np.flatnonzero(held.any(axis=0)).tolist()
    if not channels:
        raise InputError(f"{path} holds no samples; choose another recording")
    if any(np.ptp(rates[channel, held[channel]]) for channel in channels):
        raise InputError(f"{path} changes its rate between blocks; export one block at a time")
    frame_hz, per_frame = _frame([float(rates[n, held[n]][0]) for n in channels])
    texts = ["", *map(tidy, np.ravel(variables.get("unittext", [])))]
    units = [[texts[max(0, int(n))] for n in row] for row in table("unittextmap")]
    signals = [
        Signal(titles[n], units[n][held[n].argmax()], count)
        for n, count in zip(channels, per_frame, strict=True)
    ]
    data = variables["data"]
    axis = tuple(None if n == np.argmax(data.shape) else 0 for n in range(len(data.shape)))
    if ends.max() > max(data.shape):
        raise InputError(f"{path} lacks samples that it announces; export it again")
    factors, offsets = table("scaleunits", 1.0), table("scaleoffset")  # of a 16-bit export
    days = np.ravel(variables.get("blocktimes", np.full(held.shape[1], np.nan)))

    def column(n: int, block: int, signal: Signal) -> Column:
        if not held[n, block]:
            return Column(np.empty(0))
        factor = factors[n, block] * _conversion(path, units[n][block], signal.unit)
        span = range(int(starts[n, block]) - 1, int(ends[n, block]))
        return Column(data, axis, factor, offsets[n, block], span)

    stretches = []
    for block in blocks:
        columns = [column(n, block, signal) for n, signal in zip(channels, signals, strict=True)]
        frames = max(math.ceil(len(c) / n) for c, n in zip(columns, per_frame, strict=True))
        stretches.append(Stretch(frames, columns, float(days[block]) * 86400))
    recording = ArrayRecording(path, device, signals, frame_hz, stretches)
    begins_s = {block: recording.start_s(n) for n, block in enumerate(blocks)}
    recording.markers = first_markers(path, _comments(variables, begins_s))
    return recording


def _frame(rates: list[float]) -> tuple[float, list[int]]:
    """The highest rate that divides all these, and each one's samples in its period."""
    shares = [Fraction(rate / max(rates)).limit_denominator(_SLOWEST_SHARE) for rate in rates]
    fastest = math.lcm(*(share.denominator for share in shares))
    return max(rates) / fastest, [int(share * fastest) for share in shares]


def _conversion(path: Path, unit: str, usual: str) -> float:
    if unit == usual:
        return 1.0
    ours, theirs = microvolt_scale(unit), microvolt_scale(usual)
    if ours is None or theirs is None:
        raise InputError(f"{path} changes a unit between blocks; export one block at a time")
    return ours / theirs


def _comments(variables: Variables, begins_s: dict[int, float]) -> Iterator[Marker]:
    if not {"com", "comtext", "tickrate"} <= variables.keys():
        return
    texts, tick_hz = np.ravel(variables["comtext"]), np.ravel(variables["tickrate"])
    for _, block, tick, _, text in np.asarray(variables["com"], float).reshape(-1, 5):
        number = int(block) - 1
        if number in begins_s and 1 <= text <= len(texts) and tick >= 0 and tick_hz[number] > 0:
            yield Marker(
                begins_s[number] + float(tick / tick_hz[number]),
                str(texts[int(text) - 1]).strip(),
            )
