"""Two habits of small firmware that would otherwise be misread."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dsp import Array
from streamer.mqtt.payloads import Payload

_PAIRS_TO_JUDGE = 16
_WRAPS = (2**8, 2**16)


class TimeValuePairs:
    """Finds text in which each sample follows its time, as in `millis,value`.

    Attributes:
        found: None until enough numbers have come to tell.
    """

    def __init__(self) -> None:
        self.found: bool | None = None
        self._is_counter = False
        self._held: list[tuple[Payload, float]] = []

    def push(self, payload: Payload, now_s: float) -> Iterator[tuple[Payload, float]]:
        """The messages that can now be read, each with its time of arrival."""
        self._held.append((payload, now_s))
        if self.found is None and not _could_be_pairs(payload):
            self.found = False
        elif self.found is None:
            pairs = np.concatenate([each.samples for each, _ in self._held]).reshape(-1, 2)
            if len(pairs) < _PAIRS_TO_JUDGE:
                return
            self._judge(pairs)
        yield from self.flush()

    def flush(self) -> Iterator[tuple[Payload, float]]:
        """Hand on what is held."""
        held, self._held = self._held, []
        for payload, arrived_s in held:
            if self.found and _could_be_pairs(payload):
                stamps = None if self._is_counter else payload.samples[0::2, 0]
                payload = replace(payload, samples=payload.samples[1::2], stamps=stamps)
            yield payload, arrived_s

    def _judge(self, pairs: Array) -> None:
        """A clock only rises. So may an ECG for a while, but then so do the values between."""
        with np.errstate(invalid="ignore", over="ignore"):
            steps, zigzag = np.diff(pairs[:, 0]), np.diff(pairs.ravel())
            rises = (steps >= 0).all() and np.count_nonzero(steps) > len(steps) / 2
            self.found = bool(rises and np.count_nonzero(zigzag < 0) > len(zigzag) / 3)
        self._is_counter = bool((steps == 1).all())  # or 1 kHz, which --fs has to say


def _could_be_pairs(payload: Payload) -> bool:
    return payload.is_text and payload.samples.shape[1] == 1 and len(payload.samples) % 2 == 0


class MessageCounter:
    """Finds an `index` that counts messages, and turns it into one that counts samples.

    Attributes:
        found: None until two messages have shown what it counts.
    """

    def __init__(self) -> None:
        self.found: bool | None = None
        self._last: tuple[int, int, Array] | None = None  # index, sample number and samples

    def number(self, index: int, samples: Array) -> int:
        """The number of the message's first sample."""
        if self.found is False:
            return index
        number = index
        if self._last:
            last_index, last_number, last = self._last
            step = 1 if index == 0 and last_index + 1 in _WRAPS else index - last_index
            if self.found is None:
                self._judge(step, last, samples)
            if self.found and step > 0:
                number = last_number + len(last) + (step - 1) * len(samples)
            elif self.found:
                number = max(0, last_number + step * len(samples)) if index else 0
        self._last = index, number, samples
        return number

    def _judge(self, step: int, last: Array, samples: Array) -> None:
        if step == len(last):
            self.found = False
        elif (
            step == 1 and len(last) > 1
        ):  # unless the messages overlap, and so repeat their samples
            shared = min(len(last) - 1, len(samples))
            if not np.array_equal(last[1 : 1 + shared], samples[:shared], equal_nan=True):
                self.found = True
