"""Turn what is known of each second into stretches, and choose those that deserve a look."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from dsp import Array
from dsp.core.withheld import Cause
from sinks.files.summary import Stretch
from sinks.review.shapes import Remark
from sinks.review.stored import NO_CAUSE, Course, Reason

_LARGE = 3  # times the median size of the f-waves
_LEAST_UNUSABLE_S = 3  # an unusual beat or two cost less
_SETTLING_S = 2  # of the filters, at the start
_APART_S = 5  # stretches that are closer are one look
# Every phase starts with a wait, and without a stored cause nothing can be told from that.
_WAITS = (
    Cause.COUNTDOWN,
    Cause.RHYTHM_UNKNOWN,
    Cause.WAITING_FOR_FWAVES,
    Cause.LITTLE_SIGNAL,
    NO_CAUSE,
)
# A message names a fault some seconds late. The hole in the f-waves shows where it really was.
_FAULTS = (Cause.LEAD_FAULT, Cause.MISSING_SAMPLES, Cause.EXCLUDED)


def stretches(seconds: Sequence[Reason | None], first_s: int = 0) -> list[Remark]:
    """One for each run of a cause, in the words of its first second."""
    found = []
    for _, run in groupby(seconds, key=lambda reason: reason and reason[0]):
        reason, *rest = run
        end_s = first_s + 1 + len(rest)
        if reason:
            cause, text = reason
            text = "more signal needed" if cause == Cause.COUNTDOWN else text
            found.append(Remark(first_s, end_s, cause, text))
        first_s = end_s
    return found


def longest(remarks: Iterable[Remark], most: int) -> list[Remark]:
    """In order of time."""
    kept = sorted(remarks, key=lambda each: each.start_s - each.end_s)[:most]
    return sorted(kept, key=lambda each: each.start_s)


def looks(course: Course, sizes_uv: Array, excluded: Sequence[Stretch]) -> list[Remark]:
    """Noise, which may have got into the results, and whatever cost results or put them in doubt.

    Args:
        sizes_uv: Of the f-waves in each second of the course, with NaN where they were unusable.
    """
    usable = np.isfinite(sizes_uv)
    in_af = usable & np.isfinite(course.afr_hz)  # in other rhythms there are no f-waves to go by
    usual = sizes_uv[in_af if in_af.any() else usable]
    large = sizes_uv > _LARGE * (np.median(usual) if len(usual) else np.inf)
    noise: list[Reason | None] = [
        ("noise", "far larger than the usual f-waves") if is_large else None for is_large in large
    ]
    holes = [None if each else ("noise", "no usable f-waves") for each in usable]
    holes[:_SETTLING_S] = [None] * len(holes[:_SETTLING_S])
    withheld = [None if why and why[0] in _WAITS + _FAULTS else why for why in course.withheld]
    cautions = list(course.cautions)
    for seconds in (noise, holes, withheld, cautions):
        for each in excluded:
            first, stop = int(each.start_s), int(min(each.end_s + 1, len(seconds)))
            seconds[first:stop] = [None] * (stop - first)
    long_holes = [h for h in stretches(holes) if h.end_s - h.start_s >= _LEAST_UNUSABLE_S]
    # Each kind is joined by itself, so that hours without AF do not swallow a burst of noise.
    kinds = ([*stretches(noise), *long_holes], stretches(withheld), stretches(cautions))
    return [look for kind in kinds for look in _joined(kind)]


def _joined(remarks: Iterable[Remark]) -> list[Remark]:
    joined: list[Remark] = []
    for each in sorted(remarks, key=lambda each: each.start_s):
        last = joined[-1] if joined else None
        if last and last.cause == each.cause and each.start_s - last.end_s < _APART_S:
            joined[-1] = Remark(last.start_s, max(last.end_s, each.end_s), last.cause, last.text)
        else:
            joined.append(each)
    return joined
