"""A day of signal, streamed through mosquitto into `fwave monitor --out` as fast as it is taken.

The same ten minutes loop, at a rate that is no whole number. So every loop should give the same
numbers at the same place, and its beats at the same times.
"""

import argparse
import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import print_table
from benchmarks.processes import FWAVE, HOST, mosquitto, resident_mib, running
from benchmarks.traffic import Messages, client
from replay_tools.simulator import Patient

PATIENT = Patient(fs=250.5, leads=("II", "V1"))
LOOP_S, MESSAGE_S = 600, 2
_AHEAD_S = 100
_FIELDS = ("heart_rate_bpm", "afr_hz", "resp_rate_hz", "modulation_hz")


def stream(hours: int, out: Path) -> dict[int, float]:
    """Run the monitor, and return its memory at the end of each hour."""
    messages = Messages(PATIENT, LOOP_S, round(MESSAGE_S * PATIENT.fs))
    memory: dict[int, float] = {}
    received = 0

    def count(_: bytes) -> None:
        nonlocal received
        received += 1

    with mosquitto() as port, client(port, count) as sender:
        broker = f"mqtt://{HOST}:{port}"
        command = [*FWAVE, "monitor", f"{broker}/fwave/0/ecg", "--publish", broker, "--out", out]
        with running(command) as pid:
            time.sleep(5)
            for sent_s in range(0, hours * 3600 + 2 * _AHEAD_S, MESSAGE_S):
                while sent_s - received > _AHEAD_S:
                    time.sleep(0.02)
                sender.publish("fwave/0/ecg", messages[sent_s // MESSAGE_S])
                memory[sent_s // 3600] = memory.get(sent_s // 3600) or resident_mib(pid)
    return memory


def main() -> None:
    """Print the memory and the numbers at the end of some hours."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    with TemporaryDirectory() as folder:
        out = Path(folder)
        memory = stream(hours, out)
        beats_s = np.loadtxt(out / "beats.csv", delimiter=",", skiprows=1, usecols=0)
        with (out / "metrics.jsonl").open() as lines:
            hourly = [json.loads(line) for t, line in enumerate(lines, 1) if t % 3600 == 0]
    rows = []
    for hour in sorted({1, 2, hours // 4, hours // 2, hours} & set(range(1, hours + 1))):
        metrics = hourly[hour - 1]
        beat_s = beats_s[beats_s > hour * 3600 - LOOP_S / 2][0] % LOOP_S
        numbers = (metrics[field] for field in _FIELDS)
        rows.append([hour, metrics["t"], f"{memory[hour]:.1f}", f"{beat_s:.3f}", *numbers])
    fields = (f"`{field}`" for field in _FIELDS)
    print_table(["Hour", "`t`", "Memory, MiB", "One beat in its loop, s", *fields], rows)


if __name__ == "__main__":
    main()
