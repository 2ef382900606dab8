"""Send simulated beds to a broker, and listen to what comes back."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import msgspec
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.processes import HOST
from replay_tools.simulator import Patient, simulate


class Messages:
    """A patient's ECG in a loop, encoded beforehand, as if by devices with cores of their own."""

    def __init__(self, patient: Patient, duration_s: float, rows: int) -> None:
        samples = simulate(patient, duration_s).samples.round().astype(int)
        fields = {"fs": patient.fs, "channels": patient.leads, "unit": "uV"}
        self._head, self._rows = msgspec.json.encode(fields)[:-1], rows
        starts = range(0, len(samples), rows)
        self._pieces = [msgspec.json.encode(samples[n : n + rows].tolist()) for n in starts]

    def __getitem__(self, number: int) -> bytes:
        samples = self._pieces[number % len(self._pieces)]
        return b'%s,"index":%d,"samples":%s}' % (self._head, number * self._rows, samples)


@contextmanager
def client(port: int, on_metrics: Callable[[bytes], None] | None = None) -> Iterator[Client]:
    """A connection, subscribed to every bed's metrics if they are wanted."""
    paho = Client(CallbackAPIVersion.VERSION2)
    paho.connect(HOST, port, keepalive=3600)
    if isinstance(sock := paho.socket(), socket.socket):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if on_metrics:
        paho.on_message = lambda _, __, message: on_metrics(bytes(message.payload))
        paho.subscribe("fwave/+/metrics")
    paho.loop_start()
    try:
        yield paho
    finally:
        paho.disconnect()
        paho.loop_stop()
