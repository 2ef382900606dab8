"""Samples as text: CSV and its kin, and the exports of devices and lab software."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dsp import InputError
from replay_tools.readers.checks import check_size
from replay_tools.readers.text.bids_belt import with_bids_belt
from replay_tools.readers.text.dialects import DIALECTS
from replay_tools.readers.text.dialects.fields import damaged_header
from replay_tools.readers.text.dialects.opensignals import is_opensignals, opensignals_layout
from replay_tools.readers.text.layout import Layout, find_layout
from replay_tools.readers.text.lines import first_lines
from replay_tools.readers.text.message_log import MessageLog, is_message_log
from replay_tools.readers.text.recording import TextRecording
from replay_tools.recording import Recording
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS


def open_text(path: Path, device: DeviceOptions) -> Recording:
    """Tell the layout from the first lines, then read the file through for its rate and unit."""
    name = path.name.lower().removesuffix(".gz")
    if name.endswith((".jsonl", ".ndjson", ".json", ".log")):
        return MessageLog(path, device)
    if not name.endswith((".csv", ".tsv", ".txt")):
        raise InputError(f"{path} is compressed, and is no .csv, .tsv or .txt; unpack it first")
    if is_message_log(path):
        return MessageLog(path, device)
    recording = TextRecording(path, _layout(path, first_lines(path), device), device)
    return with_bids_belt(path, recording, device.resp)


def _layout(path: Path, head: list[str], device: DeviceOptions) -> Layout:
    if is_opensignals(head):
        return opensignals_layout(path, head, device)
    for maker, dialect in DIALECTS.items():
        if (layout := dialect(path, head)) is None:
            continue
        check_size(path, "columns", len(layout.signals), MAX_CHANNELS)
        if layout.fs is not None and not 0 < layout.fs < math.inf:
            raise damaged_header(path, maker, "a sampling rate")
        if device.channels and len(device.channels) != len(layout.signals):
            with suppress(InputError):  # the names may be for every column, as in any table
                return find_layout(path, head, device)
        return _named(path, layout, device)
    return find_layout(path, head, device)


def _named(path: Path, layout: Layout, device: DeviceOptions) -> Layout:
    own = [column.name or f"column {column.position + 1}" for column in layout.signals]
    named = zip(layout.signals, device.name(path, own), strict=True)
    return replace(layout, signals=[replace(column, name=name) for column, name in named])
