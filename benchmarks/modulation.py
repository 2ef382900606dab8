"""Put a known modulation into real AF, and see what each measure makes of it.

python -m benchmarks.modulation mitdb cpsc2021 --af mimic_af
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.harness import Signals, analyse, on_all_cores, percent, print_table
from benchmarks.records import headers, read_ecg, read_labels
from dsp import Array, Settings

_EXCERPT_S = 300
_EXCERPTS_PER_RECORD = 2
_MODULATION_HZ = 0.2
_DRAWS = (0, 0, 0, _MODULATION_HZ, _MODULATION_HZ)
_MEASURES = ("modulation_hz", "osp_hz", "bandpass_hz")
_FIELDS = (*_MEASURES, "modulation_low_hz", "modulation_high_hz", "modulation_p")


def warp(
    ecg: Signals, breathing_rad: Array, modulation_share: Array | float, gains: Array
) -> Signals:
    """Play a recording faster and slower in step with a breathing, and scale it as a chest does."""
    speed = 1 + modulation_share * np.cos(breathing_rad - 0.8)
    level = np.nanmean(ecg.samples, axis=0)
    dense = signal.resample_poly(np.nan_to_num(ecg.samples - level), 8, 1, axis=0)
    positions = 8 * (speed.cumsum() - speed[0])
    samples = np.transpose([np.interp(positions, np.arange(len(dense)), lead) for lead in dense.T])
    return replace(ecg, samples=level + samples * (1 + np.outer(np.cos(breathing_rad), gains)))


def _with_belt(ecg: Signals, modulation_share: float, rng: np.random.Generator) -> Signals:
    """A slow breathing that never happened, whose rate wanders by 5%, as a `Resp` channel."""
    knots = rng.normal(1, 0.05, _EXCERPT_S // 30 + 1) * rng.choice([0.1, 0.125, 0.15])
    rate_hz = np.interp(np.linspace(0, len(knots) - 1, len(ecg.samples)), range(len(knots)), knots)
    breathing_rad = 2 * np.pi * (rate_hz.cumsum() / ecg.fs + rng.random())
    warped = warp(ecg, breathing_rad, modulation_share, rng.uniform(-0.1, 0.1, len(ecg.channels)))
    samples = np.column_stack([warped.samples, rng.normal(np.cos(breathing_rad), 0.05)])
    return replace(ecg, channels=(*ecg.channels, "Resp"), samples=samples)


def _excerpts(header: Path, *, all_af: bool) -> Iterator[Signals]:
    ecg = read_ecg(header)
    labels = read_labels(header, ecg.duration_s)
    start_s, found = 0, 0
    while start_s + _EXCERPT_S <= ecg.duration_s and found < _EXCERPTS_PER_RECORD:
        stop_s = start_s + _EXCERPT_S
        if all_af or (labels and np.mean(labels.rhythms[start_s:stop_s] == "(AFIB") > 0.95):
            yield replace(
                ecg, samples=ecg.samples[round(start_s * ecg.fs) : round(stop_s * ecg.fs)]
            )
            start_s, found = stop_s, found + 1
        else:
            start_s += 10


def _measure(case: tuple[Signals, tuple[int, int]]) -> list[list[float | None]]:
    ecg, seed = case
    afr_hz, rng, rows = analyse(ecg).summary.afr_hz, np.random.default_rng(seed), []
    # Few real records reach S = 0.5, so the band-pass is let through at OSP's threshold.
    settings = Settings(bandpass_min_quality=Settings().min_quality)
    for modulation_hz in _DRAWS if afr_hz else ():
        summary = analyse(_with_belt(ecg, modulation_hz / (afr_hz or 1), rng), settings).summary
        rows.append([modulation_hz, *(getattr(summary, field) for field in _FIELDS)])
    return rows


def main() -> None:
    """Print each measure with none and with 0.2 Hz put in, and how our estimate is calibrated."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="WFDB records with .atr labels")
    parser.add_argument("--af", nargs="*", type=Path, default=[], help="records that are all AF")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    excerpts = [
        each for header in headers(args.folders) for each in _excerpts(header, all_af=False)
    ]
    excerpts += [each for header in headers(args.af) for each in _excerpts(header, all_af=True)]
    measured = on_all_cores(_measure, [(each, (args.seed, n)) for n, each in enumerate(excerpts)])
    if not any(measured):
        parser.error("found no five minutes of AF with a fibrillatory rate in those folders")
    table = np.array([row for rows in measured for row in rows], dtype=np.float64)
    truth, *sizes, low, high, p = table.T
    null, given = truth == 0, ~np.isnan(p)
    print_table(
        [
            f"Median of {len(table) // len(_DRAWS)} excerpts",
            "None put in",
            "0.2 Hz put in",
            "RMS error",
        ],
        (
            [
                f"`{field}`",
                *(f"{np.nanmedian(size[part]):.3f} Hz" for part in (null, ~null)),
                f"{np.sqrt(np.nanmean((size - truth) ** 2)):.3f} Hz",
            ]
            for field, size in zip(_MEASURES, sizes, strict=True)
        ),
    )
    shares = (
        given,
        p[null & given] < 0.05,
        p[~null] < 0.05,
        ((low <= truth) & (truth <= high))[given],
    )
    print_table(
        [
            "Given",
            "False alarms",
            "Detection",
            "Interval holds the truth",
            "Its median width",
        ],
        [
            [
                *(percent(np.mean(each)) for each in shares),
                f"{np.nanmedian((high - low)[~null]):.3f} Hz",
            ]
        ],
    )


if __name__ == "__main__":
    main()
