"""Pair the f-wave trends with the breathing, and run every measure of modulation on them."""

from collections import deque
from itertools import islice

import numpy as np
from msgspec import Struct

from dsp.breathing.cycle import REACH_S, breaths
from dsp.breathing.estimate import Breathing, Reference
from dsp.breathing.pacer import PacerCheck
from dsp.core.signals import FWAVE_FS, SLOW_FS, Array
from dsp.core.withheld import Cause, Value, Values, Withheld
from dsp.fwaves.tracker import AtrialActivity
from dsp.modulation.estimate import ModulationEstimate
from dsp.modulation.frequency_shift import BATCH_S, NO_SCORES, Scores, ShiftScorer
from dsp.modulation.precision import Precision
from dsp.modulation.published.abdollahpur_2021 import BandPass
from dsp.modulation.published.abdollahpur_2022 import SubspaceProjection
from dsp.modulation.published.holmqvist_2005 import ModulationSpectrum, SpectralProfile
from dsp.results import Spectrum
from dsp.settings import Settings

# Past this, five seconds more hardly move an estimate, and ten are paired at a time.
_SETTLED_S = 120


class _Second(Struct):
    number: int
    frequency_hz: Array
    energies: tuple[float, float]
    scores: Scores


class ModulationMeasures:
    """Holds each second of f-waves until the breathing around it is known.

    That takes `REACH_S`. While there is no breathing estimate, seconds wait for as long as a
    later one could still cover them, so the start of a phase is not lost.

    Attributes:
        paired_s: How many seconds have had both f-waves and breathing.
    """

    def __init__(self, leads: int, settings: Settings, pacer: PacerCheck | None = None) -> None:
        self._settings, self._pacer = settings, pacer
        self._ours = ModulationEstimate(
            settings.modulation_window_s, assumed_pacer=bool(pacer and pacer.is_assumed)
        )
        self.paired_s = 0
        self._scorer = ShiftScorer(leads)
        self._profile = SpectralProfile(settings.afr_band_hz)
        self._spectrum = ModulationSpectrum(settings.modulation_window_s)
        self._bandpass = BandPass(settings)
        self._osp = SubspaceProjection(settings)
        self._source: Reference | None = None
        self._unscored: list[AtrialActivity] = []
        self._waiting: deque[_Second] = deque()

    def push(self, atrial: AtrialActivity, breathing: Breathing | None) -> None:
        """Take in the next second, and the breathing if there is a new estimate of it."""
        energies = atrial.error_energy, atrial.signal_energy
        self._waiting.append(
            _Second(atrial.start // FWAVE_FS, atrial.frequency_hz, energies, NO_SCORES)
        )
        self._unscored.append(atrial)
        if len(self._unscored) == BATCH_S:
            self._score()
        if breathing is not None:
            keep = REACH_S if breathing.wave else self._settings.resp_window_s
            if len(self._waiting) - keep >= self._batch_s or self._batch_s == BATCH_S:
                self._release(breathing, keep)

    def finish(self, breathing: Breathing) -> None:
        """No more seconds will come: pair those that wait with the breathing as it stands."""
        if self._unscored:
            self._score()
        self._release(breathing, 0)

    @property
    def spectrum(self) -> Spectrum | Withheld:
        """The modulation spectrum of everything taken in."""
        return self._spectrum.spectrum(whole=True)

    def measures(self, rate_hz: Value, *, whole: bool, live: bool = False) -> Values:
        """Every measure, over everything or over its last window, as OSP always is when `live`."""
        paired: Values = {
            "bandpass_hz": self._bandpass.estimate(whole=whole),
            "osp_hz": self._osp.estimate(whole=not live),
            **self._ours.values(
                whole=whole, live=live, follows_pacer=self._follows_pacer(live=live)
            ),
        }
        if isinstance(rate_hz, Withheld):
            # The rate's countdown would promise these too soon: theirs begins where it ends.
            waiting = Withheld(
                Cause.WAITING_FOR_BREATHING, "waiting for the breathing rate", rate_hz.wait_s
            )
            paired = dict.fromkeys(paired, waiting if live and rate_hz.wait_s else rate_hz)
        return paired | self._spectrum.measures(rate_hz, whole=whole)

    def precision(self, *, whole: bool) -> Precision | None:
        """That of our own estimate, against the reference that a summary would use."""
        return self._ours.precision(whole=whole, follows_pacer=self._follows_pacer(live=False))

    def over_a_breath(self) -> dict[str, list[float]]:
        """The mean frequency over one breath, which only a whole phase has."""
        return self._ours.over_a_breath(follows_pacer=self._follows_pacer(live=False))

    @property
    def _batch_s(self) -> int:
        return BATCH_S if self.paired_s < _SETTLED_S else 2 * BATCH_S

    def _follows_pacer(self, *, live: bool) -> bool:
        pacer = self._pacer
        return bool(pacer and pacer.overall() is True and (pacer.follows is True or not live))

    def _score(self) -> None:
        newest_first = self._scorer.push(self._unscored)[::-1]
        for second, scores in zip(
            islice(reversed(self._waiting), 1, None), newest_first, strict=False
        ):
            second.scores = scores
        for frequency_hz in self._profile.push(self._unscored):
            self._spectrum.push(frequency_hz)
        self._unscored = []

    def _release(self, breathing: Breathing, keep: int) -> None:
        while (count := min(self._batch_s, len(self._waiting) - keep)) > 0:
            self._pair([self._waiting.popleft() for _ in range(count)], breathing)

    def _pair(self, seconds: list[_Second], breathing: Breathing) -> None:
        first_s, count = seconds[0].number, len(seconds)
        measured = breaths(breathing, first_s, count)
        scores = Scores.join([each.scores for each in seconds])
        paced = self._pacer.settle(first_s, count, measured) if self._pacer else None
        self._ours.push(scores, measured, paced)
        if measured:
            self.paired_s += int(np.count_nonzero(measured.known & scores.sensitivity.any(axis=1)))
            if measured.source != self._source:
                self._source = measured.source
                self._osp.forget_window()
        frequency_hz = np.array([each.frequency_hz for each in seconds])
        trend_hz = frequency_hz.reshape(count, SLOW_FS, -1).sum(axis=2) * SLOW_FS / FWAVE_FS
        energies = np.array([each.energies for each in seconds])
        rate_hz = None if isinstance(breathing.rate_hz, Withheld) else breathing.rate_hz
        self._bandpass.push(trend_hz, rate_hz, energies)
        self._osp.push(trend_hz, measured.signal if measured else trend_hz * np.nan, energies)
