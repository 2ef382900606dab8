"""Measure beats, rhythm and cancellation on folders of PhysioNet records.

python -m benchmarks.accuracy mitdb cpsc2021 --af mimic_af --not-af mimic_non_af
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import beats, cancellation, rhythm
from benchmarks.assembled import assemble
from benchmarks.harness import analyse, on_all_cores
from benchmarks.records import headers, read_ecg, read_labels
from dsp import Array


@dataclass(frozen=True)
class _Case:
    header: Path
    rhythm: str | None
    seed: tuple[int, int]


@dataclass
class _Scores:
    counts: beats.Counts | None = None
    rhythm: Array | None = None
    cancellation: Array | None = None


def _score(case: _Case) -> _Scores:
    signals, scores = read_ecg(case.header), _Scores()
    if case.rhythm:
        rhythms = np.full(int(signals.duration_s) + 1, case.rhythm)
        scores.rhythm = rhythm.count(rhythms, analyse(signals))
    elif labels := read_labels(case.header, signals.duration_s):
        analysis = analyse(signals)
        scores.counts = beats.count(signals, labels, analysis)
        scores.rhythm = rhythm.count(labels.rhythms, analysis)
        if assembled := assemble(signals, labels, np.random.default_rng(case.seed)):
            scores.cancellation = cancellation.errors(assembled)
    return scores


def main() -> None:
    """Print a table for each thing that the records' labels allow to be measured."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="WFDB records with .atr labels")
    parser.add_argument("--af", nargs="*", type=Path, default=[], help="records that are all AF")
    parser.add_argument("--not-af", nargs="*", type=Path, default=[], help="records without AF")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    groups = ((args.folders, None), (args.af, "(AFIB"), (args.not_af, "(N"))
    found = [(header, label) for folders, label in groups for header in headers(folders)]
    cases = [_Case(header, label, (args.seed, n)) for n, (header, label) in enumerate(found)]
    scores = on_all_cores(_score, cases)
    rhythms = [each.rhythm for each in scores if each.rhythm is not None]
    if not rhythms:
        parser.error("found no WFDB record (.hea) with labels (.atr) in those folders")
    for folder in args.folders:
        pairs = zip(cases, scores, strict=True)
        if counts := [s.counts for case, s in pairs if s.counts and case.header.parent == folder]:
            beats.report(folder, counts)
    rhythm.report(rhythms)
    if errors := [each.cancellation for each in scores if each.cancellation is not None]:
        cancellation.report(errors)


if __name__ == "__main__":
    main()
