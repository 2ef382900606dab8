"""The simulation studies of 2021 and 2022, through the product's own stages.

python -m benchmarks.papers 2021
python -m benchmarks.papers 2022 [--all]
"""

import argparse
import itertools
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from benchmarks.harness import on_all_cores, percent, print_table
from benchmarks.sawtooth import Sawtooth, known_breathing, measure, track
from dsp import Array, Settings
from dsp.core.withheld import Withheld

# The papers score every signal and then sort by S, so the product's own gates are opened.
_UNGATED = Settings(min_quality=0, bandpass_min_quality=0)
_FIELDS = ("bandpass_hz", "osp_hz", "modulation_hz")
_REALISATIONS = 10
_ORDERS = (1, 3, 5, 10, 15, 20, 30, 40)
_SWEEP_SIGNALS = 300
_RESPIRATION_NOISE = 0.05


@dataclass(frozen=True)
class _Case:
    signal: Sawtooth
    noisy_too: bool = False
    orders: tuple[int, ...] = ()


def _errors(case: _Case) -> Array:
    """S, each field's absolute error, and OSP's with a noisy respiration at each order asked."""
    seconds, index = track(case.signal, _UNGATED)
    found = measure(seconds, known_breathing(case.signal), _UNGATED)
    values = [found[field] for field in _FIELDS]
    if case.noisy_too:
        noisy = known_breathing(case.signal, _RESPIRATION_NOISE)
        for order in (_UNGATED.osp_delays, *case.orders):
            settings = structs.replace(_UNGATED, osp_delays=order)
            values.append(measure(seconds, noisy, settings)["osp_hz"])
    sizes = np.array([np.nan if isinstance(each, Withheld) else each for each in values])
    return np.append(index, np.abs(sizes - case.signal.modulation_hz))


def _mean(errors: Array) -> str:
    withheld = int(np.isnan(errors).sum())
    return (
        f"{np.nanmean(errors):.3f} ± {np.nanstd(errors):.3f} Hz"
        + f" ({withheld} withheld)" * bool(withheld)
    )


def study_2021(seed: int) -> None:
    """1,350 five-minute signals. A value that is withheld counts as a miss."""
    grid = itertools.product(
        (5, 6, 7), (0.1, 0.2, 0.3), (0, 0.1, 0.2), (0, 0.25, 0.5, 0.75, 1), range(_REALISATIONS)
    )
    signals = [
        Sawtooth((seed, n), 300, afr_hz, (rate_hz, rate_hz), modulation_hz, phase_noise, 0.1)
        for n, (afr_hz, rate_hz, modulation_hz, phase_noise, _) in enumerate(grid)
    ]
    rows = np.array(on_all_cores(_errors, map(_Case, signals)))
    good = rows[rows[:, 0] > 0.5]
    print_table(
        [
            f"2021: {len(good)} of {len(rows)} signals have S > 0.5",
            "Errors under 0.01 Hz",
            "Published",
        ],
        [
            ["`bandpass_hz`", percent(np.mean(good[:, 1] < 0.01)), "95%"],
            ["`modulation_hz`", percent(np.mean(good[:, 3] < 0.01)), ""],
        ],
    )


def study_2022(seed: int, count: int | None) -> None:
    """A seeded sample of the 113,750 one-minute signals, or all of them."""
    grid = itertools.product(
        range(4, 11),
        (0.1, 0.15, 0.2, 0.25, 0.3),
        np.linspace(0, 0.3, 13).tolist(),
        (0.27, 0.4, 0.55, 0.67, 0.8),
        (0.1, 0.2, 0.3, 0.4, 0.5),
        range(_REALISATIONS),
    )
    signals = [
        Sawtooth((seed, n), 60, afr_hz, (rate_hz, rate_hz), modulation_hz, phase_noise, noise)
        for n, (afr_hz, rate_hz, modulation_hz, phase_noise, noise, _) in enumerate(grid)
    ]
    chosen = [signals[n] for n in np.random.default_rng(seed).permutation(len(signals))[:count]]
    rows = np.array(on_all_cores(_errors, (_Case(each, noisy_too=True) for each in chosen)))
    good = rows[rows[:, 0] > 0.3]
    print_table(
        [f"2022: {len(good)} of {len(rows)} signals have S > 0.3", "Mean error", "Published"],
        [
            ["`osp_hz`, exact respiration", _mean(good[:, 2]), "0.017 ± 0.012 Hz"],
            ["`osp_hz`, respiration with 5% noise", _mean(good[:, 4]), ""],
            ["`bandpass_hz`", _mean(good[:, 1]), "0.021 ± 0.015 Hz"],
            ["`modulation_hz`", _mean(good[:, 3]), ""],
        ],
    )
    _sweep_orders(chosen[:_SWEEP_SIGNALS])
    _change_the_rate(seed)


def _sweep_orders(signals: list[Sawtooth]) -> None:
    rows = np.array(on_all_cores(_errors, (_Case(each, True, _ORDERS) for each in signals)))
    means = np.nanmean(rows[rows[:, 0] > 0.3, 5:], axis=0)
    print_table(
        ["`osp_delays` (published best: 15)", *map(str, _ORDERS)],
        [["Mean error, noisy respiration, Hz", *(f"{mean:.3f}" for mean in means)]],
    )


def _change_the_rate(seed: int) -> None:
    signals = [Sawtooth((seed, n), 60, 6, (0.1, 0.3), 0.2, 0.27, 0.1) for n in range(50)]
    rows = np.array(on_all_cores(_errors, map(_Case, signals)))
    print_table(
        ["Breathing from 0.1 to 0.3 Hz in a minute, 0.2 Hz modulation", "Mean error"],
        [[f"`{field}`", _mean(rows[:, 1 + n])] for n, field in enumerate(_FIELDS)],
    )


def main() -> None:
    """Print the measured figures beside the published ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["2021", "2022"])
    parser.add_argument("--sample", type=int, default=1500, help="how many signals of 2022")
    parser.add_argument("--all", action="store_true", help="all 113,750 signals of 2022")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.study == "2021":
        study_2021(args.seed)
    else:
        study_2022(args.seed, None if args.all else args.sample)


if __name__ == "__main__":
    main()
