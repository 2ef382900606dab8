"""The P, QRS and T waves at the electrodes, as breathing moves the heart."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from dsp import Array
from replay_tools.simulator import shapes
from replay_tools.simulator.beats import SHORTEST_RR_S, Conduction, Kind, TrueBeat
from replay_tools.simulator.leads import DIPOLE_TO_ELECTRODES, ELECTRODES
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import GRID_S, Second

# One beat is drawn ahead, so a beat must not begin before the one before it.
_BEFORE_S = SHORTEST_RR_S
_AFTER_S = 0.8
_AXIS_SPREAD_RAD = 0.12
_SIZE_SPREAD = 0.12
_NON_DIPOLAR = 0.04  # a real ECG has more than three dimensions
_BREATHING_AXIS = np.array([0.36, 0.48, 0.8])
_QT_MEMORY = 0.9
_QT_PROMPT_SHARE = 0.25


@dataclass(frozen=True, slots=True)
class _Waves:
    """Bells, a row each: peak, rise and fall; size at the electrodes; its change with breath."""

    timing_s: Array
    sizes_uv: Array
    breath_uv: Array


class Heart:
    """Lays each beat over what is left of the ones before."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        anatomy, timing, self._rng = rng.spawn(3)
        self._patient = patient
        axis = Rotation.from_rotvec(anatomy.normal(0, _AXIS_SPREAD_RAD, 3)).as_matrix()
        self._to_electrodes = axis @ DIPOLE_TO_ELECTRODES
        self._templates = {kind: self._template(kind, anatomy) for kind in shapes.QRS}
        self._templates["atrial"] = self._conducted_early(self._templates["atrial"])
        self._conduction = Conduction(patient, timing)
        self._usual_rr_s = 60 / patient.heart_rate_bpm
        first = self._conduction.last
        self._sounding = deque([(first, self._vary(first.kind, self._usual_rr_s))])

    def next_second(self, second: Second, lung_volume: Array) -> tuple[Array, list[TrueBeat]]:
        """The potentials, shaped (rows, electrodes), and the beats that fall in this second."""
        beats = []
        while (last := self._conduction.last).time_s < second.start_s + 1:
            beats.append(last)
            volume = float(np.interp(last.time_s - second.start_s, GRID_S, lung_volume))
            beat = self._conduction.advance(volume)
            self._sounding.append((beat, self._vary(beat.kind, beat.time_s - last.time_s)))
        while self._sounding[0][0].time_s + _AFTER_S < second.start_s:
            self._sounding.popleft()

        breath = second.sample(lung_volume)[:, None]
        potentials = np.zeros((len(breath), len(ELECTRODES)))
        for beat, waves in self._sounding:
            since_s = second.time_s - beat.time_s
            rows = slice(*since_s.searchsorted([-_BEFORE_S, _AFTER_S]))
            peak_s, rise_s, fall_s = waves.timing_s.T
            offset_s = since_s[rows, None] - peak_s
            squared = (offset_s / np.where(offset_s < 0, rise_s, fall_s)) ** 2
            bells = np.exp(-0.5 * np.minimum(squared, 100))  # underflow is slow
            potentials[rows] += bells @ waves.sizes_uv + breath[rows] * (bells @ waves.breath_uv)
            if beat.kind == "paced":
                potentials[rows] += self._spike(since_s[rows] + shapes.SPIKE_BEFORE_S)
        return potentials, beats

    def _template(self, kind: Kind, anatomy: np.random.Generator) -> _Waves:
        p_waves = shapes.P.get(kind, ()) if self._patient.rhythm == "sinus" else ()
        table = np.array([*p_waves, *shapes.QRS[kind], *shapes.T[kind]])
        dipoles = table[:, 3:] * anatomy.lognormal(0, _SIZE_SPREAD, (len(table), 1))
        local = anatomy.normal(0, _NON_DIPOLAR, (len(table), len(ELECTRODES)))
        sizes_uv = dipoles @ self._to_electrodes + local * np.linalg.norm(dipoles, axis=1)[:, None]
        # Breathing turns the axis by a few degrees, so the rotation is taken to first order.
        turned = np.cross(_BREATHING_AXIS, dipoles) * np.radians(self._patient.resp_rotation_deg)
        breath_uv = turned @ self._to_electrodes - self._patient.resp_scaling * sizes_uv
        t_waves = slice(-len(shapes.T[kind]), None)
        breath_uv[t_waves] += self._patient.resp_t_scaling * sizes_uv[t_waves]
        return _Waves(table[:, :3], sizes_uv, breath_uv)

    def _conducted_early(self, atrial: _Waves) -> _Waves:
        """An atrial beat has a P wave of its own, and this patient's normal QRS and T."""
        normal, count = self._templates["normal"], len(shapes.QRS["normal"] + shapes.T["normal"])
        atrial.sizes_uv[-count:] = normal.sizes_uv[-count:]
        atrial.breath_uv[-count:] = normal.breath_uv[-count:]
        return atrial

    def _vary(self, kind: Kind, rr_s: float) -> _Waves:
        """One beat's waves. QT follows the root of RR, partly at once and partly over ten beats."""
        template = self._templates[kind]
        self._usual_rr_s += (1 - _QT_MEMORY) * (rr_s - self._usual_rr_s)
        felt_rr_s = self._usual_rr_s + _QT_PROMPT_SHARE * (rr_s - self._usual_rr_s)
        timing_s = template.timing_s.copy()
        timing_s[-len(shapes.T[kind]) :] *= np.sqrt(min(felt_rr_s, 1.7))
        gains = self._rng.normal(1, self._patient.beat_variation, (len(timing_s), 1))
        return _Waves(timing_s, gains * template.sizes_uv, gains * template.breath_uv)

    def _spike(self, since_s: Array) -> Array:
        """A pulse shorter than a sample, as the recorder's filter leaves it, and its recharge."""
        fs = self._patient.fs
        samples = np.clip(since_s * fs, -20, 20)
        pulse = np.exp(-0.5 * (samples / 0.5) ** 2) - 0.15 * np.exp(-0.5 * (samples - 2) ** 2)
        size_uv = np.array(shapes.SPIKE_UV) @ self._to_electrodes * np.sqrt(fs / 500)
        return np.outer(pulse, size_uv)
