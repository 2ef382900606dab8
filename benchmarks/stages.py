"""Where the Analyzer's time goes, on 12 simulated leads."""

import argparse
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.harness import percent, print_table
from dsp import Analyzer
from dsp.breathing.respiration import Respiration
from dsp.ecg.beat_detection import BeatDetector
from dsp.ecg.condition import Conditioner
from dsp.ecg.qrs_slopes import QrsSlopes
from dsp.fwaves.tracker import FwaveTracker
from dsp.modulation.measures import ModulationMeasures
from dsp.qrst.canceller import Canceller
from dsp.rhythm.classifier import RhythmClassifier
from dsp.rhythm.flutter import FlutterDetector
from replay_tools.simulator import Patient, simulate

STAGES: dict[type, str] = {
    Conditioner: "Conditioning and lead checks",
    BeatDetector: "Beats",
    Canceller: "Cancellation",
    FwaveTracker: "f-wave trend and lead choice",
    RhythmClassifier: "Rhythm and flutter",
    FlutterDetector: "Rhythm and flutter",
    QrsSlopes: "Breathing",
    Respiration: "Breathing",
    ModulationMeasures: "Modulation, all four measures",
}


def _timed(push: Callable[..., Any], name: str, spent_ns: Counter[str]) -> Callable[..., Any]:
    def timed(*arguments: Any, **keywords: Any) -> Any:
        began_ns = time.perf_counter_ns()
        result = push(*arguments, **keywords)
        spent_ns[name] += time.perf_counter_ns() - began_ns
        return result

    return timed


def main() -> None:
    """Print each stage's time for one second of signal."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fs", type=float, default=1000)
    parser.add_argument("--seconds", type=int, default=900)
    args = parser.parse_args()
    ecg = simulate(Patient(fs=args.fs), args.seconds)
    spent_ns = Counter(dict.fromkeys(STAGES.values(), 0))
    for stage, name in STAGES.items():
        setattr(stage, "push", _timed(vars(stage)["push"], name, spent_ns))  # noqa: B010
    with threadpool_limits(1):
        began_ns = time.perf_counter_ns()
        Analyzer(ecg.fs, ecg.channels).push(ecg.samples)
        total_ns = time.perf_counter_ns() - began_ns
    rest = {"Windows, reasons and the message": total_ns - spent_ns.total(), "All": total_ns}
    print_table(
        ["Stage", "ms for a second of signal", "Share"],
        [
            [name, f"{ns / 1e6 / args.seconds:.2f}", percent(ns / total_ns, 0)]
            for name, ns in {**spent_ns, **rest}.items()
        ],
    )


if __name__ == "__main__":
    main()
