"""An XDF stream's samples, numbered by the Timekeeper that numbers those of a live stream."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from dsp import Array, InputError
from replay_tools.readers.xdf.clock import RecorderClock
from replay_tools.readers.xdf.container import XdfFile, XdfStream
from streamer.contracts import Block, Dropped, Note, SourceItem, StreamInfo
from streamer.timing.gaps import CATCH_UP_S
from streamer.timing.timekeeper import TOLERANCE, Timekeeper

log = logging.getLogger(__name__)

_PIECE_VALUES = 2**14
_PREVIEW_S = 300.0
_MAX_WARNINGS = 20


class TimedStream:
    """A stream of numbers that holds at least one sample.

    Args:
        declared: The rate that the stream states, if any.
        given: The rate that the user states.
    """

    def __init__(
        self,
        origin: str,
        file: XdfFile,
        stream: XdfStream,
        *,
        declared: float | None,
        given: float | None = None,
    ) -> None:
        self._origin, self._file, self._stream = origin, file, stream
        self._declared, self._given = declared, given
        self._warnings: dict[str, bool] = {}  # and whether each has been logged
        self.fs = self._settled_rate()

    def pieces(self) -> Iterator[tuple[int, Array, Array]]:
        """Stretches without a gap: the first number, times on the recorder's clock, and values."""
        for item in self._items(self._keeper()):
            if isinstance(item, Block):
                yield item.index, _steadied(item.samples[:, -1], self.fs), item.samples[:, :-1]
            elif isinstance(item, Note):
                self._note(item.text)
            elif isinstance(item, Dropped):
                self._note("some samples were recorded twice; reading them once")

    def warn(self) -> None:
        """Log what reading has shown since the last call."""
        for text, logged in self._warnings.items():
            if not logged:
                log.warning("%s", text)
                self._warnings[text] = True

    def _note(self, text: str) -> None:
        if len(self._warnings) < _MAX_WARNINGS:
            named = text if text.startswith(self._origin) else f"{self._origin}: {text}"
            self._warnings.setdefault(named, False)

    def _settled_rate(self) -> float:
        """A file can start at the rate that a live run would reach by resampling."""
        declared = self._declared
        keeper, fs = self._preview()
        if self._given:
            return fs
        if found := keeper.unexplained_rate():
            raise InputError(
                f"{self._origin} declares {declared:g} Hz but holds {found:.4g} samples a second,"
                " so samples were lost or the rate is wrong; if none were lost, give the rate"
                " with --fs, and if some were, give the declared one"
            )
        rate = keeper.measured_rate()
        if rate is None or (declared and abs(rate.fs / declared - 1) <= TOLERANCE):
            return fs
        for _ in range(2):  # the gaps need the rate, and the rate needs the gaps
            self._declared = float(f"{rate.fs:.6g}")
            keeper, fs = self._preview()
            rate = keeper.measured_rate() or rate
        stated = f"{declared:g} Hz" if declared else "no rate"
        self._note(f"{self._origin} states {stated}; using the {fs:g} Hz of its timestamps")
        return fs

    def _preview(self) -> tuple[Timekeeper, float]:
        """A keeper that has seen the first minutes, and the rate at which it began."""
        keeper, fs = self._keeper(), math.nan
        for item in self._items(keeper):
            if isinstance(item, StreamInfo):
                fs = item.fs
            elif isinstance(item, Block) and item.index > _PREVIEW_S * fs:
                break
        return keeper, fs

    def _keeper(self) -> Timekeeper:
        return Timekeeper(self._origin, lambda _: (), declared=self._declared, given=self._given)

    def _items(self, keeper: Timekeeper) -> Iterator[SourceItem]:
        """Each timestamp goes along as a last channel, to stay with its sample."""
        return keeper.replay(
            (np.column_stack([values, stamps]), stamps)
            for stamps, values in _joined(self._file, self._stream)
        )


def declared_rate(stream: XdfStream) -> float | None:
    """None if the header gives no usable rate."""
    return stream.fs if 0 < stream.period_s < math.inf else None


def rough_rate(file: XdfFile, stream: XdfStream) -> float | None:
    """From the first timestamps; None if they do not advance."""
    first = next(_joined(file, stream), None)
    steps = np.diff(first[0] if first else [0.0])
    steps = steps[np.abs(steps) < CATCH_UP_S]
    return len(steps) / float(steps.sum()) if steps.sum() > 1e-6 else None


def _joined(file: XdfFile, stream: XdfStream) -> Iterator[tuple[Array, Array]]:
    """Recorders write a few samples at a time, which are too few to work on."""
    clock, pieces = RecorderClock(stream.offsets), file.numbers(stream)
    while True:
        batch, size = [], 0
        while size < _PIECE_VALUES and (piece := next(pieces, None)):
            batch.append(piece)
            size += piece[1].size
        if not batch:
            return
        stamps, values = map(np.concatenate, zip(*batch, strict=True))
        yield clock.convert(stamps), values


def _steadied(stamps: Array, fs: float) -> Array:
    """Without their jitter and single wild values, but with the steps of their clock."""
    elapsed_s = np.arange(len(stamps)) / fs
    origins = stamps - elapsed_s
    if np.ptp(origins) < CATCH_UP_S:
        return elapsed_s + float(origins.mean())
    parts = np.split(origins, np.flatnonzero(np.abs(np.diff(origins)) > CATCH_UP_S) + 1)
    usual_s = np.median(max(parts, key=len))
    steady = [np.median(part) if 1 < len(part) < len(origins) else usual_s for part in parts]
    times: Array = elapsed_s + np.repeat(steady, list(map(len, parts)))
    return times
