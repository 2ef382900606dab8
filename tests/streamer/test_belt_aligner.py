import numpy as np
import pytest

from streamer.belt.aligner import BeltAligner, StoredBelt

BELT_S = np.concatenate([np.arange(10, 50), np.arange(80, 120)]) / 10
ECG_S = np.arange(1400) / 100


@pytest.mark.parametrize(("belt_pieces", "ecg_pieces"), [(1, 1), (80, 1), (1, 200), (7, 13)])
def test_values_lie_on_the_belt_and_are_missing_where_it_is(belt_pieces, ecg_pieces):
    belt = StoredBelt((t, 3 * t) for t in np.array_split(BELT_S, belt_pieces))
    values = np.concatenate([belt.at(t) for t in np.array_split(ECG_S, ecg_pieces)])
    covered = ((ECG_S >= 1) & (ECG_S <= 4.9)) | ((ECG_S >= 8) & (ECG_S <= 11.9))
    np.testing.assert_allclose(values, np.where(covered, 3 * ECG_S, np.nan))


def test_one_wild_timestamp_does_not_hold_up_what_follows():
    aligner = BeltAligner()
    aligner.push(np.array([0, 0.1, 1e6]), np.array([0.0, 1, 99]))
    aligner.push(np.array([np.nan, 0.3]), np.array([99.0, 3]))
    assert aligner.newest_s == 0.3
    assert aligner.at(np.array([0.2])) == pytest.approx([2])
