"""Find a pacemaker's spikes and cut them out, before any filter smears them."""

import numpy as np
from msgspec import Struct

from dsp.core.signals import Samples, median

# At lower rates a narrow QRS is as few samples wide as a spike, so nothing is cut.
_LOWEST_FS = 190
_HALF_WIDTH_S = 0.008
_SMALLEST_UV = 200.0
_ABOVE_NOISE = 12.0
_MOST_PER_SECOND = 8
# How far the signal may move on either side, as a share of the spike's height. More is allowed
# just after a run of clear spikes, so that like beats are treated alike.
_FLANK, _FLANK_WHILE_PACED = 0.33, 0.6
_PACED_AFTER, _PACED_WITHIN_S = 3, 10
_OVERSHOOT = 0.2  # of the height of a spike that rings


class NativeRateEcg(Struct, frozen=True):
    """About a second of every lead at the source's rate, shaped (rows, leads), all finite.

    `start` is the sample number of the first row. Each piece begins where the last one ended.
    """

    start: int
    values: Samples


class SpikeRemover:
    """Replaces each brief pulse that stands alone with a line, on all leads, under 30 ms late.

    A spike that rings takes a line twice as long. If it comes just as a second ends, the start of
    its overshoot may have been passed on already.
    """

    def __init__(self, fs: float, leads: int) -> None:
        self._fs = fs
        self._half = round(_HALF_WIDTH_S * fs) if fs >= _LOWEST_FS else 0
        self._tail: Samples = np.zeros((8 * self._half, leads), np.float32)
        self._end = 0
        self._given = 0
        self._clear = [-np.inf] * _PACED_AFTER

    def push(self, hop: Samples) -> tuple[NativeRateEcg, list[int]]:
        """The samples that are now settled, and the sample numbers of the new spikes."""
        self._end += len(hop)
        values, spikes, lag = hop, [], 0
        if self._half:
            values = np.concatenate([self._tail, hop])
            spikes = self._remove(values, self._end - len(values))
            self._tail, lag = values[-len(self._tail) :], 3 * self._half - 1
        start, self._given = self._given, self._end - lag
        return NativeRateEcg(start, values[start - self._end : len(values) - lag]), spikes

    def _remove(self, values: Samples, origin: int) -> list[int]:
        half = self._half
        first = len(self._tail) - 2 * half
        steps = values[first : len(values) - half] - values[first - half : -2 * half]
        sharpness = steps[:-half] - steps[half:]
        sharpness *= sharpness
        if sharpness.max() < (2 * _SMALLEST_UV) ** 2:
            return []
        # Weighted so that a noisy lead does not hide the spikes of a clean one.
        score = sharpness @ (
            1 / (np.ones(len(sharpness), np.float32) @ sharpness + 100 * len(sharpness))
        )
        least = 8 * score.sum() / len(score)
        spikes = []
        for _ in range(_MOST_PER_SECOND):
            peak = int(score.argmax())
            if score[peak] <= least:
                break
            score[max(0, peak - 3 * half) : peak + 3 * half] = 0
            row, lead = first + peak, int(sharpness[peak].argmax())
            # A spike that a recorder has widened can peak a sample apart in two leads.
            nearby = max(0, peak - 1)
            tip = first + nearby + int(sharpness[nearby : peak + 2, lead].argmax())
            if self._is_spike(values[:, lead], tip, origin + row):
                cut = slice(row - half, row + half + 1)
                values[cut] = np.linspace(values[row - half], values[row + half], 2 * half + 1)
                spikes.append(origin + row)
            elif self._rings(values[:, lead], row):
                before, after = self._beside_ringing(values, row)
                values[row - 2 * half : row + 2 * half + 1] = np.linspace(
                    before.mean(axis=0), after.mean(axis=0), 4 * half + 1
                )
                spikes.append(origin + row)
        return sorted(spikes)

    def _beside_ringing(self, values: Samples, row: int) -> tuple[Samples, Samples]:
        """Beyond the overshoots. What rings on there is too fast to pass the low-pass."""
        reach = 2 * self._half
        return values[row - 2 * reach + 1 : row - reach + 1], values[row + reach : row + 2 * reach]

    def _rings(self, lead: Samples, row: int) -> bool:
        """A monitor's filter makes a spike overshoot on both sides, sooner than a Q and an S."""
        half = self._half
        before, _ = self._beside_ringing(lead, row)
        pulse = lead[row - 2 * half : row + 2 * half + 1] - before.mean()
        pulse = pulse * np.sign(pulse[2 * half])
        height = pulse[2 * half]
        overshoot = -max(pulse[: 2 * half].min(), pulse[2 * half :].min())
        return bool(
            overshoot > max(_OVERSHOOT * height, _SMALLEST_UV)
            and np.ptp(before) < _FLANK_WHILE_PACED * height
            and height > _ABOVE_NOISE * median(np.abs(lead[half:] - lead[:-half]))
        )

    def _is_spike(self, lead: Samples, row: int, sample: int) -> bool:
        half = self._half
        before = lead[row - 5 * half : row - half + 1].tolist()
        after = lead[row + half : row + 2 * half + 1].tolist()
        rise, fall = lead[row] - before[-1], lead[row] - after[0]
        height = min(abs(rise), abs(fall))
        if rise * fall < 0 or height < _SMALLEST_UV:
            return False
        flank = max(max(before) - min(before), max(after) - min(after)) / height
        is_paced = sample - self._clear[0] < _PACED_WITHIN_S * self._fs
        if flank > (_FLANK_WHILE_PACED if is_paced else _FLANK):
            return False
        if height < _ABOVE_NOISE * median(np.abs(lead[half:] - lead[:-half])):
            return False
        if flank <= _FLANK:
            self._clear = [*self._clear[1:], sample]
        return True
