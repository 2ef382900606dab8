"""When the ventricles beat, and from where."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from replay_tools.simulator import flutter
from replay_tools.simulator.patient import Patient

Kind = Literal["normal", "paced", "ventricular", "atrial"]

SHORTEST_RR_S = 0.28
_AF_GAMMA_SHAPE = 4.0  # with half of the mean RR refractory, RR varies by 25%
_SINUS_JITTER = 0.015
_AV_JITTER_S = 0.002
_PACED_JITTER_S = 0.001  # keeps the spikes from locking to the sampling clock


@dataclass(frozen=True, slots=True)
class TrueBeat:
    """One QRS complex, timed at the peak of its main wave."""

    time_s: float
    kind: Kind


class Conduction:
    """Draws each beat from the one before."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        self._patient = patient
        self._rng = rng
        self._mean_rr_s = 60 / patient.heart_rate_bpm
        self._dominant: Kind = "paced" if patient.rhythm == "paced" else "normal"
        self._pause_s = 0.0
        self.last = TrueBeat(rng.uniform(0.3, 0.7), self._dominant)

    def advance(self, lung_volume: float) -> TrueBeat:
        """The beat after `last`, given the lung volume at `last`."""
        patient = self._patient
        rr_s = self._dominant_rr_s(lung_volume) + self._pause_s
        kind, self._pause_s = self._dominant, 0.0
        if self.last.kind == self._dominant:
            chance, earliness = self._rng.random(2).tolist()
            favour = max(1 + patient.resp_ectopy * lung_volume, 0.0)
            if chance < favour * patient.ventricular_ectopy:
                usual_s = rr_s if patient.rhythm == "flutter" else self._mean_rr_s
                coupling_s = usual_s * (0.52 + 0.12 * earliness)
                # A pacemaker restarts its interval instead, and flutter keeps its own time.
                if patient.rhythm in ("af", "sinus"):
                    self._pause_s = max(rr_s - coupling_s, 0.0)
                kind, rr_s = "ventricular", coupling_s
            elif patient.rhythm == "sinus" and chance > 1 - favour * patient.atrial_ectopy:
                kind, rr_s = "atrial", rr_s * (0.6 + 0.2 * earliness)
                self._pause_s = 0.1 * self._mean_rr_s
        self.last = TrueBeat(self.last.time_s + max(rr_s, SHORTEST_RR_S), kind)
        return self.last

    def _dominant_rr_s(self, lung_volume: float) -> float:
        mean_s, rng = self._mean_rr_s, self._rng
        match self._patient.rhythm:
            case "af":
                refractory_s = max(mean_s / 2, SHORTEST_RR_S)
                scale_s = (mean_s - refractory_s) / _AF_GAMMA_SHAPE
                shortening = self._patient.resp_rr_swing * lung_volume
                return (refractory_s + rng.gamma(_AF_GAMMA_SHAPE, scale_s)) * (1 - shortening)
            case "flutter":
                patient, last_s = self._patient, self.last.time_s
                cycle = round(float(flutter.cycles_at(patient, np.array(last_s))))
                cycle += int(rng.choice(patient.flutter_conduction))
                return flutter.time_of(patient, cycle) - last_s + rng.normal(0, _AV_JITTER_S)
            case "paced":
                return mean_s + rng.normal(0, _PACED_JITTER_S)
            case "sinus":
                shortening = self._patient.sinus_arrhythmia * lung_volume
                return mean_s * (1 - shortening + rng.normal(0, _SINUS_JITTER))
