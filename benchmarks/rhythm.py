"""The rhythm decision, second by second, against the database's labels."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Analysis, percent, print_table
from dsp import Array

_SETTLING_S = 20


def count(rhythms: NDArray[np.str_], analysis: Analysis) -> Array:
    """Rows for other rhythms and for AF: the seconds scored, called AF, and given a rate.

    Flutter, paced rhythm and the 20 s after a change are not scored.
    """
    is_af = rhythms == "(AFIB"
    unsettled = np.isin(rhythms, ["(AFL", "(P", "(VFL"]) | np.append(True, np.diff(is_af))
    seconds = slice(1, len(analysis.metrics) + 1)
    scored = np.convolve(unsettled, np.ones(_SETTLING_S))[seconds] == 0
    said = np.stack([scored, analysis.said_af, ~np.isnan(analysis.series("afr_hz"))])
    return np.array([said[:, scored & (is_af[seconds] == af)].sum(axis=1) for af in (False, True)])


def report(records: list[Array]) -> None:
    """Print the totals over all records."""
    rows = [
        [name, round(seconds), percent(called / seconds, 2), percent(rated / seconds, 2)]
        for name, (seconds, called, rated) in zip(
            ("Other", "AF"), np.sum(records, axis=0), strict=True
        )
        if seconds
    ]
    print_table(["Labelled", "Seconds", "Called AF", "With a fibrillatory rate"], rows)
