import numpy as np
import pytest

from streamer.lsl_numbering import Numbering

FS = 250


def numbered(stamps, rows):
    numbering, indices = Numbering(FS), []
    for start in range(0, len(stamps), rows):
        chunk = stamps[start : start + rows]
        for block in numbering.blocks(chunk[:, None], chunk):
            indices += range(block.index, block.index + len(block.samples))
    return indices


@pytest.mark.parametrize("rows", [1, 100, 5000])
def test_counted_timestamps_show_every_missing_sample(rows):
    sent = np.delete(np.arange(2000), [600, *range(1001, 1300), 1302])
    assert numbered(1e5 + sent / FS, rows) == sent.tolist()


def test_jitter_and_bursts_are_not_gaps():
    count = np.arange(2000)
    jittered = count / FS + np.random.default_rng(0).uniform(0, 0.1, 200).repeat(10)
    bursts = count // 140 * 140 / FS
    assert numbered(jittered, 64) == numbered(bursts, 64) == count.tolist()


def test_a_dropout_shows_through_jitter():
    sent = np.delete(np.arange(2000), range(1000, 1500))
    stamps = sent / FS + np.random.default_rng(0).uniform(0, 0.02, 150).repeat(10)
    assert numbered(stamps, 64)[-1] == pytest.approx(sent[-1], abs=0.02 * FS)
