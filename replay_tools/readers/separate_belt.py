"""Join an ECG and a belt that was stored apart from it, at its own rate."""

from collections.abc import Iterable, Iterator

import numpy as np

from dsp import Array
from streamer.belt.aligner import StoredBelt
from streamer.contracts import Block
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_LEAST_COVERED = 0.9


def with_belt_column(
    ecg: Iterable[tuple[Block, Array]], belt: Iterable[tuple[Array, Array]], name: str
) -> Iterator[Block]:
    """The blocks with the belt as their last column. At the end, says if much of it was missing.

    Args:
        ecg: Each block with the times of its rows.
        belt: Pieces of times, on the same clock, and values.
        name: What to call the belt in a warning.
    """
    stored, rows, covered = StoredBelt(belt), 0, 0
    for block, times in ecg:
        values = stored.at(times)
        rows, covered = rows + len(values), covered + int(np.isfinite(values).sum())
        yield Block(block.index, np.column_stack([block.samples, values]))
    if rows and not covered:
        log.warning(
            "%s does not overlap the ECG in time, so the breathing comes from the ECG; "
            "check that the two share a clock",
            name,
        )
    elif covered < _LEAST_COVERED * rows:
        log.warning(
            "%s covers only %d%% of the ECG; in the rest, the breathing comes from the ECG",
            *(name, max(1, 100 * covered // rows)),
        )
