"""Subtract the most probable deviation of each beat from its template.

This is the spatiotemporal fit made Bayesian. Beats deviate from their template in a few ways,
which are learnt: the directions, across time and leads together, in which misfits are larger
than the background explains. Scaling, shifting and mixing the leads stand in until enough beats
are seen. Each beat's deviation is then the Wiener estimate against the background's own
covariance, which bridges the f-waves across the QRS complex from both sides and from other leads.
"""

from weakref import WeakKeyDictionary

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from dsp.core.deferred import DeferredWork
from dsp.core.filters import Fir, low_pass
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, FWAVE_FS, Array, median
from dsp.qrst.fitting import CONTEXT, BeatResidual, to_all_leads
from dsp.qrst.templates import BEFORE, LENGTH, Template

STEP = ECG_FS // FWAVE_FS
LOW_PASS = low_pass(24, 16, ECG_FS, beta=4)
ORDER = 12

_MEMORY_S = 40
_MIN_SAMPLES = 2 * FWAVE_FS
# Without a floor the model learns from its own output to trust its predictions too much.
_FLOOR_UV, _FLOOR_SHARE = 6.0, 0.02


class BackgroundModel:
    """What lies under the beats, f-waves and noise, as a vector autoregression at 50 Hz."""

    def __init__(self, leads: int) -> None:
        self._decimator = Fir(LOW_PASS, ECG_FS, leads, STEP)
        self._values = Ring(_MEMORY_S * FWAVE_FS, leads)
        delay = self._decimator.delay // STEP
        self._quiet = Ring(_MEMORY_S * FWAVE_FS + delay, leads)

    def push(self, residual: Array, quiet: Array) -> None:
        """Take one finished second, with the weight that each of its samples deserves."""
        self._values.append(self._decimator.push(residual))
        self._quiet.append(quiet[::STEP])

    def whitener(self, leads: tuple[int, ...]) -> Array | None:
        """Maps `ORDER + 1` rows of these leads to the last row's unit-variance surprise."""
        columns, rows = list(leads), min(self._values.end, self._values.capacity)
        if rows < _MIN_SAMPLES:
            return None
        quiet = self._quiet.last(self._quiet.capacity)[: self._values.capacity][-rows:, columns]
        quiet = quiet.min(axis=1)
        weights = np.minimum.reduce([quiet[lag : rows - ORDER + lag] for lag in range(ORDER + 1)])
        if np.count_nonzero(weights) < _MIN_SAMPLES:
            return None
        flat = self._values.last(rows)[:, columns].ravel()
        lagged = sliding_window_view(flat, (ORDER + 1) * len(leads))[:: len(leads)]
        # A burst of noise must not pass for the usual background.
        energy = np.convolve(np.abs(flat[len(leads) :] - flat[: -len(leads)]), _box(leads), "valid")
        energy = energy[:: len(leads)] ** 2 + 1
        weights = weights * np.minimum(1, 3 * median(energy[weights > 0]) / energy)
        scaled = lagged * np.sqrt(weights / weights.sum())[:, None]
        covariance = scaled.T @ scaled
        covariance += np.diag(_FLOOR_UV**2 + _FLOOR_SHARE * covariance.diagonal())
        whitener: Array = np.linalg.inv(np.linalg.cholesky(covariance))[-len(leads) :]
        return whitener


def _box(leads: tuple[int, ...]) -> Array:
    return np.full(ORDER * len(leads), 1 / (ORDER * len(leads)))


_HISTORY_BEATS = 256
_REFIT_BEATS = 64
_BACKGROUND_LIFE_S = 20
_PRIOR_BEATS = 8
_ROWS = LENGTH // STEP
_TIME_S = (np.arange(LENGTH)[:, None] - BEFORE) / ECG_FS
_IN_T_WAVE = np.clip((_TIME_S - 0.1) / 0.1, 0, 1)

# The spread of a beat's scale, lead mixing, timing and all other change, before any is seen.
_PRIOR_SCALE, _PRIOR_MIXING, _PRIOR_SHIFT_S, _PRIOR_OTHER = 0.1, 0.03, 0.002, 0.1


def _shapes() -> Array:
    """What a deviation is made of: anything up to 25 Hz in the QRS, and slower bumps after it."""
    from_knot = _TIME_S - np.linspace(-0.1, 0.14, 13)
    quick = np.sinc(50 * from_knot) * np.cos(np.pi / 2 * np.clip(from_knot / 0.1, -1, 1)) ** 2
    slow = np.exp(-0.5 * ((_TIME_S - np.linspace(0.175, 0.425, 6)) / 0.03) ** 2)
    return np.hstack([quick, slow])


def _decimation() -> Array:
    """Takes a beat and its context to 50 Hz, holding the last sample where the filter overruns."""
    matrix = np.zeros((ORDER + _ROWS, CONTEXT + LENGTH))
    for row in range(len(matrix)):
        columns = np.minimum(STEP * row + np.arange(len(LOW_PASS)), CONTEXT + LENGTH - 1)
        np.add.at(matrix[row], columns, LOW_PASS)
    return matrix


_SHAPES = _shapes()
_TO_SHAPES = np.linalg.pinv(_SHAPES)
_DECIMATION = _decimation()
_SLOW_SHAPES = _DECIMATION[:, CONTEXT:] @ _SHAPES


class _Whitening(Struct, frozen=True):
    """For one set of leads: the matrices that depend on the background alone."""

    made_s: int
    surprises: Array  # from a 50 Hz window to its unit-variance surprises
    directions: Array  # orthonormal: the surprises that a deviation can cause
    to_weights: Array  # from those directions to the weights of the shapes
    from_weights: Array

    @classmethod
    def of(cls, whitener: Array, made_s: int) -> "_Whitening":
        leads = len(whitener)
        surprises = np.zeros((_ROWS * leads, (ORDER + _ROWS) * leads))
        for row in range(0, len(surprises), leads):
            surprises[row : row + leads, row : row + whitener.shape[1]] = whitener
        directions, scale = np.linalg.qr(surprises @ np.kron(_SLOW_SHAPES, np.eye(leads)))
        return cls(made_s, surprises, directions, np.linalg.inv(scale), scale)


class _Deviations(Struct, frozen=True):
    """The ways in which one class's beats deviate, each scaled to its spread."""

    beats: int
    surprises: Array
    as_surprises: Array
    as_weights: Array
    gain: Array

    def estimate(self, window: Array, clear: int) -> Array:
        """The weights of the shapes, judged from the first `clear` surprises alone."""
        surprises = self.surprises[:clear] @ window
        if clear == len(self.surprises):
            return self.gain @ surprises
        seen = self.as_surprises[:clear]
        precision = np.eye(seen.shape[1]) + seen.T @ seen
        weights: Array = self.as_weights @ np.linalg.solve(precision, surprises @ seen)
        return weights


class _History:
    """One class's latest misfits at 50 Hz, on every lead, so that the focus can change."""

    def __init__(self, leads: int) -> None:
        self.windows = np.zeros((_HISTORY_BEATS, ORDER + _ROWS, leads), np.float32)
        self.clear_rows = np.zeros(_HISTORY_BEATS, int)
        self.typical = np.zeros((_HISTORY_BEATS, leads), bool)
        self.beats = 0
        self.deviations: dict[tuple[int, ...], _Deviations] = {}


class AdaptiveFit:
    """Learns how the beats of each class vary, and subtracts that variation."""

    def __init__(self, leads: int, deferred: DeferredWork) -> None:
        self._leads, self._deferred = leads, deferred
        self._background = BackgroundModel(leads)
        # The T wave's corrections are added back before the background is learnt. They lie in
        # the f-waves' own band, and learning from them would make each one feed the next.
        self._added_back = np.zeros((2 * ECG_FS, leads))
        self._due: dict[_History, BeatResidual] = {}
        self._seconds = 0
        self._whitenings: dict[tuple[int, ...], _Whitening] = {}
        self._histories: WeakKeyDictionary[Template, _History] = WeakKeyDictionary()

    def observe(self, residual: Array, quiet: Array) -> None:
        """Learn the background from one finished second."""
        self._background.push(residual + self._added_back[:ECG_FS], quiet)
        self._added_back[:ECG_FS], self._added_back[ECG_FS:] = self._added_back[ECG_FS:], 0
        self._seconds += 1

    def correction(self, misfit: BeatResidual) -> Array | None:
        """The beat's most probable deviation from its template."""
        history = self._histories.get(misfit.template)
        if history is None:
            history = self._histories[misfit.template] = _History(self._leads)
        window, clear = _DECIMATION @ misfit.residual, misfit.clear_rows // STEP
        slot, history.beats = history.beats % _HISTORY_BEATS, history.beats + 1
        history.windows[slot], history.clear_rows[slot] = window, clear
        history.typical[slot] = misfit.typical

        deviations = history.deviations.get(misfit.focus) or self._learn(history, misfit)
        if deviations is None:
            return None
        if history.beats - deviations.beats >= min(_REFIT_BEATS, deviations.beats // 3 + 1):
            self._due[history] = misfit
            self._deferred.append(self._relearn)
        leads = len(misfit.focus)
        weights = deviations.estimate(window.take(misfit.focus, axis=1).ravel(), clear * leads)
        correction = _SHAPES @ (
            weights.reshape(-1, leads) @ to_all_leads(misfit.focus, self._leads)
        )
        self._added_back[misfit.row : misfit.row + LENGTH] += _IN_T_WAVE * correction
        return correction

    def _relearn(self) -> None:
        """Learn afresh for each class that has had enough new beats."""
        while self._due:
            history, misfit = self._due.popitem()
            history.deviations.clear()
            self._learn(history, misfit)

    def _learn(self, history: _History, misfit: BeatResidual) -> _Deviations | None:
        focus = misfit.focus
        oldest_s = self._seconds - min(_BACKGROUND_LIFE_S, self._seconds // 3)
        self._whitenings = {k: w for k, w in self._whitenings.items() if w.made_s >= oldest_s}
        if focus not in self._whitenings:
            whitener = self._background.whitener(focus)
            if whitener is None:
                return None
            self._whitenings[focus] = _Whitening.of(whitener, self._seconds)
        whitening = self._whitenings[focus]

        kept = history.typical[:, focus].all(axis=1)
        count, size = int(kept.sum()), whitening.directions.shape[1]
        windows = history.windows[kept][:, :, focus].reshape(count, whitening.surprises.shape[1])
        surprises = windows @ whitening.surprises.T
        surprises *= np.arange(surprises.shape[1]) < len(focus) * history.clear_rows[kept, None]
        seen = surprises @ whitening.directions
        prior = whitening.from_weights @ _prior(misfit.model[:, focus])
        scatter = seen.T @ seen + _PRIOR_BEATS * (prior @ prior.T + np.eye(size))
        variances, directions = np.linalg.eigh(scatter / (count + _PRIOR_BEATS))
        # The background alone gives 1, and a little more by chance when beats are few.
        excess = variances - 1 - size * count / (count + _PRIOR_BEATS) ** 2
        real = excess > 0.05
        scaled = directions[:, real] * np.sqrt(excess[real])
        as_surprises, as_weights = whitening.directions @ scaled, whitening.to_weights @ scaled
        gain = as_weights / (1 + excess[real]) @ as_surprises.T
        deviations = _Deviations(history.beats, whitening.surprises, as_surprises, as_weights, gain)
        history.deviations[focus] = deviations
        return deviations


def _prior(model: Array) -> Array:
    """Columns of shape weights, each one way to deviate at its expected spread."""
    leads = model.shape[1]
    weights = _TO_SHAPES @ model
    mixing = np.where(np.eye(leads), _PRIOR_SCALE, _PRIOR_MIXING)
    spatial = np.einsum("si,ij,jk->skij", weights, mixing, np.eye(leads)).reshape(weights.size, -1)
    shift = _PRIOR_SHIFT_S * ECG_FS * _TO_SHAPES @ np.gradient(model, axis=0)
    other = np.broadcast_to(_PRIOR_OTHER * weights.std(axis=0), weights.shape)
    return np.hstack([spatial, shift.reshape(-1, 1), np.diag(other.ravel())])
