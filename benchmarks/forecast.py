"""How well the forecast from two minutes of real AF matches the phase that follows.

python -m benchmarks.forecast FOLDER...
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import Signals, print_table
from benchmarks.records import headers, read_ecg
from dsp import Analyzer, Cue, Phase, PhaseSummary, Protocol
from dsp.results import Forecast

_WAIT_S = 120
_TIMED = Phase(name="timed", duration_s=300)
_UNTIL = Phase(name="until", duration_s=1000, until_floor_hz=0.08)


def _foretold(ecg: Signals, phase: Phase, start_s: int) -> tuple[Forecast, PhaseSummary] | None:
    analyzer = Analyzer(ecg.fs, ecg.channels, protocol=Protocol(name="one", phases=(phase,)))
    analyzer.cue(Cue(_WAIT_S + 1, "next"))
    samples, wait = ecg.samples[round(start_s * ecg.fs) :], round(_WAIT_S * ecg.fs)
    if not (forecasts := analyzer.advance(samples[:wait])[-1].forecasts):
        return None
    for block in np.array_split(samples[wait:], 100):
        if done := analyzer.advance(block)[-1].finished_phases:
            return (forecasts[0], done[0]) if done[0].modulation_floor_hz else None
    return None


def _row(what: str, ratios: list[float], tried: int) -> list[str]:
    low, median, high = np.percentile(ratios, [10, 50, 90])
    return [what, f"{len(ratios)} of {tried}", f"{median:.2f}", f"{low:.2f} to {high:.2f}"]


def main(folders: list[Path]) -> None:
    """Print what was reached, as a multiple of what was foretold."""
    records = [read_ecg(header) for header in headers(folders)]
    timed = [_foretold(ecg, _TIMED, start_s) for ecg in records for start_s in (0, 600)]
    until = [_foretold(ecg, _UNTIL, 0) for ecg in records]
    floors = [(p.modulation_floor_hz or 0) / f.floor_hz for f, p in filter(None, timed)]
    stopped = [(f, p) for f, p in filter(None, until) if p.floor_reached]
    lengths = [(p.end_s - p.start_s) / (f.needed_s or 1) for f, p in stopped]
    asked = [(p.modulation_floor_hz or 0) / (p.until_floor_hz or 1) for _, p in stopped]
    rows = [
        _row("The floor after 5 min, over its forecast", floors, len(timed)),
        _row("The time to a floor of 0.08 Hz, over its forecast", lengths, len(until)),
        _row("The floor at that time, over 0.08 Hz", asked, len(until)),
    ]
    print_table(["Ratio", "Phases", "Median", "10th to 90th percentile"], rows)


if __name__ == "__main__":
    main([Path(each) for each in sys.argv[1:]])
