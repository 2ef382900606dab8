"""How often a fibrillatory rate is given without AF, and whether one that is given in AF is real.

python -m benchmarks.evidence --af AF.hea ... --not-af OTHER.hea ...

A rate needs no label to be checked. If the recording is declared to be 1.2 times as fast, a true
rate rises by 1.2, while a filter's edge stays where it is.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import Signals, analyse, on_all_cores, percent, print_table
from benchmarks.records import read_ecg
from dsp import Settings
from dsp.results import ALPHA

_LENGTH_S = 290
_FASTER, _ASTRAY = 1.2, 0.06


def _start_of(header: Path) -> Signals:
    whole = read_ecg(header)
    return replace(whole, samples=whole.samples[: round(_LENGTH_S * whole.fs)])


def _vouched_for(header: Path) -> tuple[bool, bool]:
    phase = analyse(_start_of(header), Settings(known_af=True)).summary
    return phase.afr_hz is not None, phase.modulation_p is not None and phase.modulation_p < ALPHA


def _at_two_speeds(header: Path) -> list[float | None]:
    signals = _start_of(header)
    return [analyse(replace(signals, fs=signals.fs * k)).summary.afr_hz for k in (1, _FASTER)]


def main() -> None:
    """Print a table for each kind of record."""
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("--af", "--not-af"):
        parser.add_argument(option, type=Path, nargs="+", required=True, help="WFDB headers")
    given = parser.parse_args()
    shares = np.mean(on_all_cores(_vouched_for, given.not_af), axis=0)
    print_table(
        ["Records without AF", "With a rate", "With a detected modulation"],
        [[len(given.not_af), *map(percent, shares)]],
    )
    rate, faster = np.array(on_all_cores(_at_two_speeds, given.af), dtype=np.float64).T
    errors = abs(faster / rate / _FASTER - 1)[np.isfinite(rate * faster)]
    print_table(
        ["Records of AF", "With a rate", "Rates that do not follow the speed"],
        [
            [
                len(rate),
                percent(np.isfinite(rate).mean()),
                f"{sum(errors > _ASTRAY)} of {len(errors)}",
            ]
        ],
    )


if __name__ == "__main__":
    main()
