"""AF recordings made of real heartbeats over simulated f-waves, so that the f-waves are known."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from benchmarks.harness import Signals
from benchmarks.records import Labels
from dsp import Array
from dsp.ecg.channels import standard_lead
from replay_tools.simulator import Patient, Simulation, simulate

_BEFORE_S, _AFTER_S = 0.08, 0.46
_MIN_BEATS = 500
DURATION_S = 300


@dataclass(frozen=True)
class Assembled:
    """The recording, and the simulation behind it."""

    signals: Signals
    truth: Simulation


def _donor_beats(signals: Signals, labels: Labels) -> Array | None:
    """Isolated normal beats without their P waves, ordered by their main change of shape."""
    isolated = np.append(np.diff(labels.beats_s) > 0.72, False)
    times_s = labels.beats_s[isolated & np.isin(labels.symbols, list("NLR"))]
    times_s = times_s[(times_s > 1) & (times_s < signals.duration_s - 1)]
    if len(times_s) < _MIN_BEATS or np.isin(labels.rhythms, ["(AFIB", "(AFL", "(VFL"]).any():
        return None
    fs = signals.fs
    high_pass = signal.butter(2, 0.5, "high", fs=fs, output="sos")
    ecg = signal.sosfiltfilt(high_pass, signals.samples, axis=0)
    window = np.arange(-round(_BEFORE_S * fs), round(_AFTER_S * fs))
    edge = np.minimum(1, np.minimum((window - window[0]) / 0.02, (window[-1] - window) / 0.06) / fs)
    beats = ecg[np.rint(times_s * fs).astype(int)[:, None] + window]
    beats -= beats[:, : round(0.015 * fs)].mean(axis=1, keepdims=True)
    beats *= np.sin(np.pi / 2 * edge)[:, None] ** 2
    distance = np.linalg.norm(beats - np.median(beats, axis=0), axis=(1, 2))
    beats = beats[distance < np.quantile(distance, 0.9)]
    slopes = np.ptp(np.diff(beats[:, : round(0.16 * fs)], axis=1), axis=1)
    shape = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[0][:, 0]
    ordered: Array = beats[np.argsort(shape)]
    return ordered


def assemble(signals: Signals, labels: Labels, rng: np.random.Generator) -> Assembled | None:
    """Lay a sinus record's beats on an AF rhythm. None if it has no V1 or too few such beats."""
    leads = tuple(standard_lead(name) or "" for name in signals.channels)
    beats = _donor_beats(signals, labels) if "V1" in leads else None
    if beats is None:
        return None
    patient = Patient(
        seed=int(rng.integers(2**31)),
        fs=signals.fs,
        leads=leads,
        afr_hz=rng.uniform(4.8, 8.5),
        fwave_uv=rng.uniform(35, 75),
        resp_rate_hz=float(rng.choice([0.1, 0.125, 0.2, 0.27])),
        resp_wander=0.02,
        modulation_hz=float(rng.choice([0, 0.1, 0.2, 0.3])),
        ventricular_ectopy=0,
    )
    truth = simulate(patient, DURATION_S)
    ecg = truth.fwaves_uv + rng.normal(0, 5, truth.fwaves_uv.shape)
    rows = [round(b.time_s * signals.fs) for b in truth.beats if 0.2 < b.time_s < DURATION_S - 1]
    for row in rows:
        rank = special.ndtr(1.2 * np.sin(truth.resp_phase_rad[row]) + rng.normal(0, 0.5))
        start = row - round(_BEFORE_S * signals.fs)
        ecg[start : start + beats.shape[1]] += beats[int(rank * (len(beats) - 1))]
    return Assembled(Signals(signals.name, signals.fs, leads, ecg), truth)
