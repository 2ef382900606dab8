"""The text files of OpenSignals, which records from BITalino and biosignalsplux devices."""

import math
from pathlib import Path

import msgspec

from dsp import InputError
from dsp.ecg.channels import is_ecg
from replay_tools.readers.checks import check_size
from replay_tools.readers.text.cells import SPACES
from replay_tools.readers.text.headings import name_and_unit
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.table import Column, Shape, Table
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS
from streamer.timing.counter import Counting

# The ECG sensor's span in microvolts: its supply over its gain. Half of the counts is 0 V.
_SPANS_UV = {"bitalino": 3.3e6 / 1100, "biosignalsplux": 3.0e6 / 1019}


class _Board(msgspec.Struct, rename={"fs": "sampling rate", "converted": "convertedValues"}):
    """One device's part of the header. Its sensors are its last columns."""

    fs: float
    column: list[str]
    sensor: list[str]
    resolution: list[int] | int = 0
    device: str = ""
    position: int = 0
    converted: int = 0

    def bits(self) -> list[int]:
        """For each column, or 0. The header gives them for all columns, or for the sensors."""
        given = self.resolution
        bits = [given] * len(self.sensor) if isinstance(given, int) else given
        padded = [0] * len(self.column) + [n if 0 < n <= 32 else 0 for n in bits]
        return padded[len(padded) - len(self.column) :]


def is_opensignals(lines: list[str]) -> bool:
    """Whether a file begins as OpenSignals begins it."""
    return bool(lines) and "# opensignals" in lines[0][:40].casefold()


def opensignals_layout(path: Path, lines: list[str], device: DeviceOptions) -> Layout:
    """The sensors of every device in the header, with the first device's counter."""
    boards = _boards(path, lines)
    signals, counts, width = [], {}, 0
    for board in boards:
        first, bits = len(board.column) - len(board.sensor), board.bits()
        span_uv = next((uv for name, uv in _SPANS_UV.items() if name in board.device.lower()), 0)
        for n, sensor in enumerate(board.sensor, first):
            name = "ECG" if sensor.upper() == "ECGBIT" else name_and_unit(sensor)[0]
            name = "Resp" if name.upper() in ("RESPBIT", "PZTBIT") else name
            signals.append(Column(width + n, name, "mV" if board.converted else "counts"))
            if is_ecg(name) and span_uv and bits[n] and not board.converted:
                counts[width + n] = (2.0 ** (bits[n] - 1), span_uv / 2 ** bits[n])
        width += len(board.column)
    check_size(path, "columns", width, MAX_CHANNELS)
    names = device.name(path, [column.name for column in signals])
    signals = [Column(c.position, n, c.unit) for c, n in zip(signals, names, strict=True)]
    shape, counter = Shape("\t" if "\t" in lines[-1] else SPACES, 2, width), Column(0, "nSeq")
    head = Table(path, shape, [counter, *signals]).parse(lines[2:], 3)
    if (head[:, [False, *(column.position in counts for column in signals)]] % 1 > 0).any():
        counts = {}  # converted, though the header does not say so
        signals = [Column(c.position, c.name) for c in signals]
    counted = boards[0].column[0] == "nSeq" and Counting.learn(head[:, 0])
    counting = Counting.of_width(bits[0]) if (bits := boards[0].bits())[0] else None
    return Layout(
        shape, signals, None, counter if counted else None, counting, boards[0].fs, None, counts
    )


def _boards(path: Path, lines: list[str]) -> list[_Board]:
    text = lines[1].strip().lstrip("#") if len(lines) > 1 else ""
    try:
        boards = list(msgspec.json.decode(text, type=dict[str, _Board], strict=False).values())
        if not boards or not all(0 < len(b.sensor) <= len(b.column) for b in boards):
            raise ValueError("its sensors do not match its columns")
        if not all(0 < board.fs == boards[0].fs < math.inf for board in boards):
            raise ValueError("it gives no single sampling rate")
    except (ValueError, msgspec.MsgspecError, RecursionError) as error:
        raise InputError(
            f"{path} has a damaged OpenSignals header ({error}); export it again"
        ) from error
    return sorted(boards, key=lambda board: board.position)
