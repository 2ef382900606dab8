import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.core.ring import Ring


@given(st.integers(1, 20), st.lists(st.integers(0, 45), max_size=12))
def test_it_holds_the_newest_rows_in_order(capacity, sizes):
    ring, everything = Ring(capacity, fill=-1), [-1.0] * capacity
    for size in sizes:
        rows = np.arange(ring.end, ring.end + size, dtype=float)
        ring.append(rows)
        everything += rows.tolist()
        assert ring.last(capacity).tolist() == everything[-capacity:]


def test_rows_that_are_gone_or_yet_to_come_are_refused():
    ring = Ring(4)
    ring.append(np.arange(10.0))
    for start, stop in [(5, 8), (8, 11)]:
        with pytest.raises(IndexError):
            ring.span(start, stop)


def test_views_are_read_only():
    with pytest.raises(ValueError, match="read-only"):
        Ring(4).last(2)[0] = 1
