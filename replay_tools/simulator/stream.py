"""The endless stream of samples, and the truth behind them."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from dsp import Array, InputError
from replay_tools.simulator.beats import TrueBeat
from replay_tools.simulator.belt import Belt
from replay_tools.simulator.breathing import Breathing
from replay_tools.simulator.flutter import FlutterWaves
from replay_tools.simulator.fwaves import FWaves
from replay_tools.simulator.heart import Heart
from replay_tools.simulator.leads import LEADS, electrodes_to
from replay_tools.simulator.loose import LooseElectrode
from replay_tools.simulator.motion import ElectrodeMotion
from replay_tools.simulator.noise import Noise
from replay_tools.simulator.patient import Patient, check_limits
from replay_tools.simulator.slow import Second


@dataclass(frozen=True, slots=True)
class Simulation:
    """Samples and their truth. Every array has one row for each sample.

    Attributes:
        samples: Shaped (rows, channels), ECG in microvolts.
        fwaves_uv: The f-waves alone, shaped (rows, leads). Zero in sinus rhythm.
        frequency_hz: The instantaneous f-wave frequency. NaN in sinus rhythm.
        resp_phase_rad: From 0 to 2π. Lung volume follows its sine.
        modulation_hz: The amplitude of the modulation of `frequency_hz` that follows breathing.
    """

    fs: float
    channels: tuple[str, ...]
    beats: tuple[TrueBeat, ...]
    samples: Array
    fwaves_uv: Array
    time_s: Array
    frequency_hz: Array
    resp_phase_rad: Array
    resp_rate_hz: Array
    modulation_hz: Array


class Simulator:
    """Streams a patient for ever, in fixed memory.

    The signal is made a whole second at a time, so it is the same however the reads are cut.
    """

    def __init__(self, patient: Patient) -> None:
        self.patient = patient
        self.fs = float(patient.fs)
        self.channels = (*patient.leads, "Resp") if patient.resp_channel else tuple(patient.leads)

        rng = np.random.default_rng(patient.seed)
        breathing, heart, atria, noise, belt, motion, loose = rng.spawn(7)
        self._breathing = Breathing(patient, breathing)
        self._heart = Heart(patient, heart)
        self._fwaves = (FlutterWaves if patient.rhythm == "flutter" else FWaves)(patient, atria)
        self._noise = Noise(patient, noise)
        self._belt = Belt(patient, belt)
        self._motion = ElectrodeMotion(patient, motion) if patient.resp_motion_uv else None
        self._loose = LooseElectrode(patient, loose) if patient.loose_steps_per_min else None
        # All twelve are always made, so that a lead's samples do not depend on its company.
        self._to_leads = electrodes_to(LEADS)
        self._chosen = [LEADS.index(lead) for lead in patient.leads]

        self._made_s = 0
        widths = (len(self.channels), len(patient.leads))
        self._unread: list[Array] = [np.empty((0, width)) for width in widths] + [np.empty(0)] * 5
        self._unread_beats: deque[TrueBeat] = deque()

    def read(self, rows: int) -> Array:
        """The next samples, shaped (rows, channels), ECG in microvolts."""
        return self.read_with_truth(rows).samples

    def read_with_truth(self, rows: int) -> Simulation:
        """The next samples, with the truth over the same stretch."""
        if rows < 0:
            raise InputError(f"Cannot read {rows} rows: ask for 0 or more.")
        arrays = [np.empty((rows, *unread.shape[1:])) for unread in self._unread]
        filled = 0
        while filled < rows:
            if not len(self._unread[0]):
                self._make_second()
            count = min(rows - filled, len(self._unread[0]))
            for array, unread in zip(arrays, self._unread, strict=True):
                array[filled : filled + count] = unread[:count]
            self._unread = [unread[count:] for unread in self._unread]
            filled += count

        time_s, beats = arrays[2], []
        while rows and self._unread_beats and self._unread_beats[0].time_s <= time_s[-1]:
            beats.append(self._unread_beats.popleft())
        return Simulation(self.fs, self.channels, tuple(beats), *arrays)

    def pace_breathing(self, rate_hz: float | None, *, at_s: float = 0.0) -> float:
        """Breathe at exactly this rate from `at_s` on, or freely again if it is None.

        Returns when the change takes effect: `at_s`, or the end of the second being read if
        that is later. The phase of breathing never jumps.
        """
        if rate_hz is not None:
            check_limits("resp_rate_hz", rate_hz)
        at_s = self._soonest(at_s)
        self._breathing.pacer_hz.set(at_s, math.nan if rate_hz is None else rate_hz)
        return at_s

    def set_modulation(self, modulation_hz: float, *, at_s: float = 0.0) -> float:
        """Change the f-wave frequency modulation from `at_s` on. Timed like `pace_breathing`."""
        check_limits("modulation_hz", modulation_hz)
        if self.patient.rhythm in ("sinus", "flutter"):
            name = "Flutter" if self.patient.rhythm == "flutter" else "Sinus rhythm"
            raise InputError(f"{name} has no f-waves to modulate: simulate af or paced.")
        at_s = self._soonest(at_s)
        self._breathing.modulation_hz.set(at_s, modulation_hz)
        return at_s

    def _soonest(self, at_s: float) -> float:
        if not math.isfinite(at_s):
            raise InputError(f"Cannot make a change at {at_s} s: give a finite time.")
        return float(max(at_s, self._made_s))

    def _make_second(self) -> None:
        second = Second(self._made_s, self.fs)
        self._made_s += 1
        breath = self._breathing.next_second(second.start_s)
        heart_uv, beats = self._heart.next_second(second, breath.volume)
        atria_uv, frequency_hz = self._fwaves.next_second(second, breath)
        potentials_uv = heart_uv + atria_uv + self._noise.next_second(second, breath)
        if self._motion:
            potentials_uv += self._motion.next_second(second, breath)
        if self._loose:
            potentials_uv += self._loose.next_second(second)
        samples = (potentials_uv @ self._to_leads)[:, self._chosen]
        if self.patient.resp_channel:
            samples = np.column_stack([samples, self._belt.next_second(second, breath)])
        self._unread_beats.extend(beats)
        self._unread = [  # in the order of Simulation's arrays
            samples,
            (atria_uv @ self._to_leads)[:, self._chosen],
            second.time_s,
            frequency_hz,
            second.sample(breath.phase_rad) % (2 * np.pi),
            second.sample(breath.rate_hz),
            second.sample(breath.modulation_hz),
        ]


def rows_in(duration_s: float, fs: float) -> int:
    """How many samples cover this long."""
    if not 0 < duration_s < math.inf:
        raise InputError(f"Cannot simulate {duration_s} s: give a duration above 0.")
    return math.ceil(duration_s * fs)


def simulate(patient: Patient, duration_s: float) -> Simulation:
    """The first `duration_s` of a patient, with the truth, all in memory."""
    return Simulator(patient).read_with_truth(rows_in(duration_s, patient.fs))
