"""How often p falls below 0.05 when breathing changes the QRS complexes but not the f-waves.

python -m benchmarks.false_alarms [--runs 500]
"""

import argparse
from functools import partial

import numpy as np

from benchmarks.harness import Signals, analyse, on_all_cores, percent, print_table
from dsp import Array, Settings
from replay_tools.simulator import Patient, simulate

_LEAD_SETS = (("II",), ("V1",), ("II", "V1"), ("II", "V1", "V5"))


def uncoupled_patient(seed: int) -> Patient:
    """Someone in AF whose breathing moves the heart a good deal, and the f-waves not at all."""
    rng = np.random.default_rng(seed)
    return Patient(
        seed=seed,
        fs=250,
        leads=_LEAD_SETS[seed % len(_LEAD_SETS)],
        resp_channel=True,
        modulation_hz=0,
        rhythm="paced" if rng.random() < 0.25 else "af",
        heart_rate_bpm=rng.uniform(60, 110),
        ventricular_ectopy=rng.uniform(0, 0.1),
        resp_rate_hz=rng.uniform(0.1, 0.33),
        resp_rotation_deg=rng.uniform(3, 10),
        resp_scaling=rng.uniform(0.05, 0.15),
        afr_hz=rng.uniform(5, 8.5),
        afr_wander_hz=rng.uniform(0.3, 0.7),
        fwave_uv=rng.uniform(35, 90),
    )


def p_values(seed: int, duration_s: float) -> Array:
    """One patient's p with the sensor and from the ECG alone; NaN where it is withheld."""
    truth = simulate(uncoupled_patient(seed), duration_s)
    signals = Signals(str(seed), truth.fs, truth.channels, truth.samples)
    runs = (analyse(signals, Settings(use_resp_sensor=sensor)) for sensor in (True, False))
    return np.array([run.summary.modulation_p for run in runs], dtype=np.float64)


def main() -> None:
    """Print the share of runs below each level."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--duration", type=float, default=180, help="seconds in each run")
    parser.add_argument("--seed", type=int, default=0, help="the first run's")
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.runs)
    columns = np.transpose(on_all_cores(partial(p_values, duration_s=args.duration), seeds))
    rows = []
    for name, column in zip(("Sensor", "ECG alone"), columns, strict=True):
        p = column[~np.isnan(column)]
        rows.append([name, len(p), *(percent(np.mean(p < level)) for level in (0.01, 0.05, 0.5))])
    print_table(["Breathing from", "Runs with a p", "p < 0.01", "p < 0.05", "p < 0.5"], rows)


if __name__ == "__main__":
    main()
