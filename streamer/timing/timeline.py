"""Number the samples of a run by their timestamps, and keep measuring its rate."""

import math
from collections.abc import Iterator
from dataclasses import replace

from dsp import Array
from streamer.contracts import Block, Note
from streamer.timing.gaps import Gaps, Hindsight
from streamer.timing.meter import Rate, RateMeter
from streamer.timing.rate import TOLERANCE, RateChoice, RateEstimate
from streamer.timing.retime import Retimer

_MOST_DRIFT = 0.1
_SURE_AFTER = 15  # seconds of timestamps
_FOLLOW_EVERY_S = 10


class Timeline:
    """Takes samples without repeats. If the rate turns out to be off, it resamples them.

    Args:
        fixed: The user has given the rate, so the samples are never resampled.
        hindsight: Given for a file.
    """

    def __init__(
        self,
        origin: str,
        estimate: RateEstimate,
        choice: RateChoice,
        width: int,
        *,
        fixed: bool,
        hindsight: Hindsight | None = None,
    ) -> None:
        self.meter = RateMeter(choice.pace)
        self._origin, self._fs, self._fixed = origin, choice.fs, fixed
        self._gaps = Gaps(self.meter, width, estimate.grid, hindsight)
        self._retimer = Retimer(choice.fs, width)
        self._first_doubt = estimate.rate.doubt if estimate.rate and estimate.credible else 1.0
        self._windows = 0
        self._arrived_s = math.nan
        self._told = abs(choice.pace / choice.fs - 1) > TOLERANCE

    def push(
        self, samples: Array, stamps: Array, silence_s: float = math.inf, now_s: float = math.nan
    ) -> Iterator[Block | Note]:
        """The blocks whose place is now known. The defaults suit a file, which has no arrivals.

        Args:
            silence_s: The longest recent wait for samples; infinite if they outrun real time.
            now_s: When these arrived.
        """
        if len(stamps):
            self._arrived_s = now_s
            yield from self._hand_on(self._gaps.push(samples, stamps, silence_s))

    def flush(self, silence_s: float = math.inf) -> Iterator[Block | Note]:
        """Decide on what is held, since nothing more is coming for now."""
        return self._hand_on(self._gaps.flush(silence_s))

    def sure_rate(self) -> Rate | None:
        """What the timestamps of the last minutes give, once that is sure."""
        rate = self.meter.rate()
        if rate is None or self._windows < _SURE_AFTER:
            return None
        off = abs(rate.fs / self._fs - 1)
        return None if off > _MOST_DRIFT or rate.doubt > max(TOLERANCE, off / 2) else rate

    def _hand_on(self, items: Iterator[Block | Note]) -> Iterator[Block | Note]:
        for item in items:
            if isinstance(item, Block):
                since_s = (self._gaps.end - item.index - len(item.samples)) / self.meter.fs
                for block in self._retimer.push(item):
                    yield replace(block, arrived_s=self._arrived_s - since_s)
            else:
                yield Note(f"{self._origin}: {item.text}")
            # Less often as the run goes on, since one more second then changes little.
            if self.meter.windows > self._windows + min(self._windows // 30, _FOLLOW_EVERY_S):
                self._windows = self.meter.windows
                yield from self._follow_rate()

    def _follow_rate(self) -> Iterator[Note]:
        if (rate := self.sure_rate()) is None:
            self._gaps.allow_for(self._first_doubt if self._windows < _SURE_AFTER else 1.0)
            return
        self._gaps.allow_for(rate.doubt + abs(rate.fs / self.meter.fs - 1))
        off = abs(rate.fs / self._fs - 1)
        if off > TOLERANCE or self._told:
            self.meter.fs = rate.fs
            self._retimer.stride = 1.0 if self._fixed else rate.fs / self._fs
        if off > TOLERANCE and not self._told:
            self._told = True
            what = f"using --fs {self._fs:g}" if self._fixed else f"resampling to {self._fs:g} Hz"
            yield Note(f"{self._origin} has timestamps that give {rate.fs:.4g} Hz; {what}")
