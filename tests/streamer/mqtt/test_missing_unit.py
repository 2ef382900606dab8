"""Messages that state no unit."""

import json

import numpy as np
import pytest

from dsp import Settings
from replay_tools.simulator import Patient, Simulator
from streamer.bed.bed import Bed
from streamer.contracts import Block
from streamer.device import DeviceOptions
from streamer.mqtt.feed import MqttFeed

FS = 200


@pytest.mark.parametrize("factor", [1, 1e-3, 1e-6])
def test_the_size_of_the_ecg_shows_its_unit(factor):
    ecg = Simulator(Patient(fs=FS, leads=("V1",))).read(10 * FS)
    feed, bed, items = MqttFeed("ecg", DeviceOptions()), Bed("bed", Settings()), []
    for index in range(0, len(ecg), FS):
        message = {"fs": FS, "index": index, "samples": (ecg[index : index + FS] * factor).tolist()}
        for item in feed.take(json.dumps(message).encode(), index / FS):
            items += bed.take(item)
    newest = [item for item in items if isinstance(item, Block)][-1]
    np.testing.assert_allclose(newest.samples, ecg[-FS:])
