"""From observed recordings to a model, and from a model to verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.rhythm_model import network
from benchmarks.rhythm_model.corpus import NOISY_COPIES, Case, Label
from dsp import Settings
from dsp.atrial_analysis import AtrialAnalysis
from dsp.core.seconds import SecondSplitter
from dsp.ecg.channels import Montage
from dsp.rhythm.classifier import (
    IrregularityCheck,
    Observation,
    RhythmBelief,
    RhythmDecision,
    RhythmObserver,
)
from dsp.rhythm.evidence import RhythmFeatures, RhythmModel

_NETWORKS, _UNITS, _PENALTY = 3, 5, 8e-3
_MOST_WINDOWS = 24  # from one recording, spread over it
_FULL_WEIGHT_WINDOWS = 10
_NOISY_COPY_WEIGHT = 0.4
_LONG_OTHER_WEIGHT = 1.5


@dataclass(frozen=True)
class Observed:
    """A case without its samples, and what each of its seconds showed."""

    case: Case
    observations: list[Observation]
    irregular: list[bool]

    @property
    def labels(self) -> NDArray[np.int_]:
        """The label of each of those seconds."""
        return self.case.labels[1 : len(self.observations) + 1]


def observe(case: Case) -> Observed:
    """Run the stages that come before the rhythm."""
    signals = case.signals
    montage = Montage.of(signals.channels, None)
    atrial, observer = (
        AtrialAnalysis(signals.fs, montage, Settings()),
        RhythmObserver(len(montage.names)),
    )
    seconds = SecondSplitter(signals.fs, len(signals.channels)).push(signals.samples)
    frames = (atrial.push(second).frame for second in seconds)
    pulse, observations, irregular = IrregularityCheck(), list[Observation](), []
    for frame in frames:
        observations.append(observer.push(frame) if frame.second >= 0 else None)
        irregular.append(pulse.push(frame))
    bare = replace(case, signals=replace(signals, samples=np.empty(0)))
    return Observed(bare, observations, irregular)


def fit(recordings: Sequence[Observed]) -> RhythmModel:
    """The mean of a few networks, which is one wider network."""
    rows = [row for each in recordings for row in _examples(each)]
    features, labels, weights = (np.array(column) for column in zip(*rows, strict=True))
    scaling = RhythmModel(features.mean(axis=0), features.std(axis=0), np.empty(0), np.empty(0))
    scaled = scaling.standardised(features)
    fits = [network.fit(scaled, labels, weights, _UNITS, _PENALTY, n) for n in range(_NETWORKS)]
    hidden = np.hstack([first for first, _ in fits])
    output = np.vstack(
        [*(second[:-1] for _, second in fits), sum(second[-1] for _, second in fits)]
    )
    return scaling._replace(hidden=hidden, output=output / _NETWORKS)


def verdicts(recording: Observed, model: RhythmModel) -> NDArray[np.str_]:
    """The rhythm that the monitor would show at each second."""
    belief, rhythms = RhythmBelief(model), []
    for each, is_irregular in zip(recording.observations, recording.irregular, strict=True):
        is_seen = belief.wants_features(is_irregular=is_irregular) or isinstance(
            each, RhythmDecision
        )
        rhythms.append(belief.push(each if is_seen else None).rhythm)
    return np.array(rhythms)


def _examples(recording: Observed) -> list[tuple[object, int, float]]:
    """A long recording counts for more than a short one, but far less than in proportion."""
    labelled = zip(recording.observations, recording.labels.tolist(), strict=True)
    found = [(each.values, label) for each, label in labelled if isinstance(each, RhythmFeatures)]
    found = [each for each in found if each[1] != Label.UNSCORED]
    is_long = len(found) > 2 * _MOST_WINDOWS
    found = found[:: max(1, len(found) // _MOST_WINDOWS)]
    weight = min(1.0, _FULL_WEIGHT_WINDOWS / max(1, len(found))) ** 0.5
    weight *= _NOISY_COPY_WEIGHT if recording.case.group == NOISY_COPIES else 1
    return [
        (values, label, weight * (_LONG_OTHER_WEIGHT if is_long and label == Label.OTHER else 1))
        for values, label in found
    ]
