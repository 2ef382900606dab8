"""Beat detection against the database's labels, with two other open detectors beside it."""

from pathlib import Path

import numpy as np

from benchmarks.harness import Analysis, Signals, percent, print_table
from benchmarks.records import Labels
from dsp.core.signals import Array, Mask

_TOLERANCE_S = 0.15
_SETTLING_S = 10

Counts = dict[str, tuple[int, int, int]]


def _peers(signals: Signals) -> dict[str, Array]:
    """Each peer that is installed, with its defaults, on the first lead."""
    try:
        import neurokit2
        import sleepecg
    except ImportError:
        return {}
    lead, fs = np.nan_to_num(signals.samples[:, 0]) / 1000, round(signals.fs)
    cleaned = neurokit2.ecg_clean(lead, sampling_rate=fs)
    peaks = neurokit2.ecg_findpeaks(cleaned, sampling_rate=fs)["ECG_R_Peaks"]
    return {
        f"sleepecg {sleepecg.__version__}, first lead": sleepecg.detect_heartbeats(lead, fs) / fs,
        f"NeuroKit2 {neurokit2.__version__}, first lead": peaks / fs,
    }


def matches(true_s: Array, found_s: Array) -> int:
    """How many beats pair off, one to one, within 150 ms."""
    hits = true = found = 0
    while true < len(true_s) and found < len(found_s):
        lead_s = true_s[true] - found_s[found]
        hits += abs(lead_s) <= _TOLERANCE_S
        true += lead_s <= _TOLERANCE_S
        found += lead_s >= -_TOLERANCE_S
    return int(hits)


def count(signals: Signals, labels: Labels, analysis: Analysis) -> Counts:
    """For each detector: hits, true beats and found beats, outside ventricular flutter."""

    def scored(times_s: Array) -> Array:
        kept: Mask = (times_s > _SETTLING_S) & (labels.rhythms[times_s.astype(int)] != "(VFL")
        return times_s[kept]

    true_s = scored(labels.beats_s)
    return {
        name: (matches(true_s, scored(found_s)), len(true_s), len(scored(found_s)))
        for name, found_s in {"fwave, all leads": analysis.beats_s, **_peers(signals)}.items()
    }


def report(folder: Path, records: list[Counts]) -> None:
    """Print the totals over one folder's records."""
    rows = []
    for name in records[0]:
        hits, true, found = np.sum([record[name] for record in records], axis=0)
        rows.append([name, true, percent(hits / true, 2), percent(hits / max(1, found), 2)])
    print_table([f"Detector on {folder.name}", "Beats", "Sensitivity", "Predictivity"], rows)
    if len(rows) == 1:
        print("To run the peers too, install the extra: pip install '.[peers]'\n")
