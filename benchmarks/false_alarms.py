"""How often p falls below 0.05 when breathing changes anything but the f-wave frequency.

python -m benchmarks.false_alarms [--runs 500] [--cases plain motion ... | --cases every]
"""

import argparse
from functools import partial

import msgspec
import numpy as np

from benchmarks.harness import Signals, analyse, on_all_cores, percent, print_table
from dsp import Array, Settings
from replay_tools.simulator import Patient, simulate

_LEAD_SETS = (("II",), ("V1",), ("II", "V1"), ("II", "V1", "V5"))
_DISTURBANCES: dict[str, dict[str, float]] = {
    "motion": {"resp_motion_uv": 10},
    "strong-motion": {"resp_motion_uv": 25},
    "muscle": {"resp_muscle_uv": 25},
    "heart-rate": {"resp_rr_swing": 0.15},
    "ectopy": {"resp_ectopy": 1, "ventricular_ectopy": 0.1},
    "t-waves": {"resp_t_scaling": 0.2},
    "axis": {"resp_rotation_deg": 15},
    "fwave-size": {"resp_fwave_scaling": 0.25},
    "belt": {"belt_slips_per_min": 2},
}
CASES = {
    "plain": {},
    **_DISTURBANCES,
    "together": {name: size for case in _DISTURBANCES.values() for name, size in case.items()},
}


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


def verdicts(seed: int, duration_s: float, case: str) -> Array:
    """One patient's p (NaN if withheld) and caution: a row with the sensor, and one without."""
    patient = msgspec.structs.replace(uncoupled_patient(seed), **CASES[case])
    truth = simulate(patient, duration_s)
    signals = Signals(str(seed), truth.fs, truth.channels, truth.samples)
    runs = (analyse(signals, Settings(use_resp_sensor=sensor)) for sensor in (True, False))
    found = [(run.summary.modulation_p, bool(run.summary.modulation_caution)) for run in runs]
    return np.array(found, dtype=np.float64)


def p_values(seed: int, duration_s: float, case: str = "plain") -> Array:
    """One patient's p with the sensor and from the ECG alone; NaN where it is withheld."""
    return verdicts(seed, duration_s, case)[:, 0]


def main() -> None:
    """Print the share of runs below each level, and the share with a caution."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="for each case")
    parser.add_argument("--duration", type=float, default=180, help="seconds in each run")
    parser.add_argument("--seed", type=int, default=0, help="the first run's")
    parser.add_argument("--cases", nargs="+", choices=[*CASES, "every"], default=["plain"])
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.runs)
    rows = []
    for case in CASES if "every" in args.cases else args.cases:
        found = np.array(
            on_all_cores(partial(verdicts, duration_s=args.duration, case=case), seeds)
        )
        for name, runs in zip(("Sensor", "ECG alone"), found.swapaxes(0, 1), strict=True):
            p, cautioned = runs[~np.isnan(runs[:, 0])].T
            counted = [p < 0.01, p < 0.05, p < 0.5, cautioned, (p < 0.05) & (cautioned == 0)]
            shares = [percent(np.mean(each)) if len(p) else "-" for each in counted]
            rows.append([case, name, len(p), *shares])
    header = ["Case", "Breathing from", "Runs with a p", "p < 0.01", "p < 0.05", "p < 0.5"]
    print_table([*header, "Caution", "p < 0.05 and no caution"], rows)


if __name__ == "__main__":
    main()
