"""One of a lab's devices as a process, sending a simulated patient in real time.

Devices agree on the patient's time 0 through `time.monotonic`, and on nothing else.
"""

import itertools
import json
import subprocess
import sys
import time

from paho.mqtt.client import CallbackAPIVersion, Client

from replay_tools.simulator import Patient, simulate
from streamer.address import LslAddress, parse_source
from streamer.lsl.library import load_pylsl

FS = 200


def patient(seed):
    return Patient(
        seed=seed, fs=FS, leads=("II", "V1"), resp_channel=True, resp_rate_hz=0.125 * (1 + seed),
        modulation_hz=0.4, modulation_lag_deg=40,
    )  # fmt: skip


def launch(kind, address, zero_s, seconds, *, seed=0, fs=FS, packet_s=0.1):
    plan = json.dumps([kind, address, zero_s, seconds, seed, fs, packet_s])
    return subprocess.Popen([sys.executable, __file__, plan])


def _sender(kind, address, channels, fs):
    if isinstance(address, LslAddress):
        pylsl, form = load_pylsl(), "string" if kind == "Markers" else "float32"
        stream = pylsl.StreamInfo(address.name, kind, len(channels), fs, form, f"lab-{kind}")
        stream.set_channel_labels(channels)
        stream.set_channel_units(["microvolts" if kind == "ECG" else "N"] * len(channels))
        outlet = pylsl.StreamOutlet(stream)
        return lambda index, rows: outlet.push_chunk(rows)
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect(address.host, address.port)
    client.loop_start()
    header = {"fs": fs, "channels": channels, "unit": "uV" if kind == "ECG" else "N"}
    return lambda index, rows: client.publish(
        address.topic, json.dumps(header | {"index": index, "samples": rows}), qos=1
    )


def main(kind, address, zero_s, seconds, seed, fs, packet_s):
    def wait_until(time_s):
        time.sleep(max(0, zero_s + time_s - time.monotonic()))

    if kind == "Markers":
        send = _sender(kind, parse_source(address), ["marker"], 0)
        for time_s in range(0, seconds, 5):
            wait_until(time_s)
            send(0, [["coughed"]])
        return
    samples = simulate(patient(seed), seconds).samples[:: FS // fs]
    samples, channels = (
        (samples[:, :2], ["II", "V1"]) if kind == "ECG" else (samples[:, 2:], ["Force"])
    )
    send, rows = _sender(kind, parse_source(address), channels, fs), round(packet_s * fs)
    first = max(0, round((time.monotonic() - zero_s) * fs))
    for start in itertools.takewhile(
        lambda row: row + rows <= len(samples), itertools.count(first, rows)
    ):
        wait_until((start + rows - 1) / fs)
        send(start - first, samples[start : start + rows].tolist())


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
