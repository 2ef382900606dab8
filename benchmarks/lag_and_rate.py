"""The error of the modulation's lag, and how often the rate's interval holds the truth.

python -m benchmarks.lag_and_rate [--runs 200] [--only lag | --only rate]
"""

import argparse
from functools import partial

import msgspec
import numpy as np

from benchmarks.false_alarms import uncoupled_patient
from benchmarks.harness import Signals, analyse, on_all_cores, percent, print_table
from dsp import Analyzer, Array, Cue, Phase, Protocol, Settings
from replay_tools.simulator import Patient, Simulator, simulate

_MODULATION_HZ = 0.2
_LAG_DURATION_S = 300
_PACED = Phase(name="paced", inhale_s=4, exhale_s=4)
_PACER_HZ = 0.125


def coupled_patient(seed: int) -> Patient:
    """One of the false-alarm benchmark's patients, with a modulation at any lag."""
    lag_deg = np.random.default_rng([seed, 1]).uniform(0, 360)
    return msgspec.structs.replace(
        uncoupled_patient(seed), modulation_hz=_MODULATION_HZ, modulation_lag_deg=lag_deg
    )


def lag_error_deg(seed: int, reference: str) -> float:
    """Measured less true lag against "sensor" or "pacer"; NaN without a lag against it."""
    patient = coupled_patient(seed)
    if reference == "sensor":
        truth = simulate(patient, _LAG_DURATION_S)
        summary = analyse(Signals(str(seed), truth.fs, truth.channels, truth.samples)).summary
    else:
        analyzer = Analyzer(
            patient.fs,
            (*patient.leads, "Resp"),
            settings=Settings(use_resp_sensor=False),
            protocol=Protocol(name="lag", phases=(_PACED,)),
        )
        analyzer.cue(Cue(0, "next"))
        analyzer.push(_in_step_with_the_pacer(patient))
        analyzer.finish()
        summary = analyzer.summary()[0]
    if summary.modulation_lag_deg is None or summary.modulation_reference != reference:
        return np.nan
    return (summary.modulation_lag_deg - patient.modulation_lag_deg + 180) % 360 - 180


def rate_interval(seed: int, duration_s: float) -> Array:
    """The rate and its interval's ends, then the patient's rate and the true trend's mean."""
    patient = coupled_patient(seed)
    truth = simulate(patient, duration_s)
    found = analyse(Signals(str(seed), truth.fs, truth.channels, truth.samples)).summary
    measured = (found.afr_hz, found.afr_low_hz, found.afr_high_hz)
    return np.array([*measured, patient.afr_hz, truth.frequency_hz.mean()], dtype=np.float64)


def _in_step_with_the_pacer(patient: Patient) -> Array:
    """Paced breathing that starts with empty lungs, as the pacer does."""
    simulator = Simulator(patient)
    simulator.pace_breathing(_PACER_HZ)
    breath = round(patient.fs / _PACER_HZ)
    rows = round(_LAG_DURATION_S * patient.fs)
    truth = simulator.read_with_truth(breath + rows)
    start = np.sin(truth.resp_phase_rad[:breath]).argmin()
    return truth.samples[start : start + rows]


def _print_lag(seeds: range) -> None:
    rows = []
    for reference in ("sensor", "pacer"):
        errors = np.array(on_all_cores(partial(lag_error_deg, reference=reference), seeds))
        known = errors[~np.isnan(errors)]
        figures = ["-"] * 3
        if len(known):
            rms = np.sqrt(np.mean(known**2))
            figures = [f"{known.mean():+.1f}°", f"{rms:.1f}°", percent(np.mean(abs(known) <= 20))]
        rows.append([reference, f"{len(known)} of {len(errors)}", *figures])
    print_table(["Against", "Runs with a lag", "Mean error", "RMS error", "Within 20°"], rows)


def _print_rate(seeds: range) -> None:
    rows = []
    for duration_s in (60, 300):
        runs = np.array(on_all_cores(partial(rate_interval, duration_s=duration_s), seeds))
        rate, low, high, nominal, realised = runs[~np.isnan(runs).any(axis=1)].T
        held = (percent(np.mean((low <= true) & (true <= high))) for true in (nominal, realised))
        sizes = f"{np.mean(rate - realised):+.3f} Hz", f"±{np.mean(high - low) / 2:.3f} Hz"
        rows.append([f"{duration_s} s", len(rate), *sizes, *held])
    header = ["Length", "Runs with a rate", "Bias", "Mean interval"]
    print_table([*header, "Holds the patient's rate", "Holds the trend's mean"], rows)


def main() -> None:
    """Print a table for each."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="for each row")
    parser.add_argument("--seed", type=int, default=0, help="the first run's")
    parser.add_argument("--only", choices=("lag", "rate"))
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.runs)
    if args.only != "rate":
        _print_lag(seeds)
    if args.only != "lag":
        _print_rate(seeds)


if __name__ == "__main__":
    main()
