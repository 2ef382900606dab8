"""From the sample that ends a second to its metrics at a subscriber, through mosquitto.

Each bed sends 12 leads at 500 Hz as four JSON messages a second. The delay counts from when the
message was due, so a sender that falls behind counts against us.
"""

import argparse
import json
import multiprocessing
import os
import pty
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import percent, print_table
from benchmarks.processes import FWAVE, HOST, cpu_s, mosquitto, resident_mib, running, stolen_s
from benchmarks.traffic import Messages, client
from replay_tools.simulator import Patient

_PER_SECOND, _ROWS = 4, 125
_PATIENTS = 7
_START_UP_S = 5.0
_FLOOD_PER_SECOND = 2000
_TERMINAL = (48, 160)


@dataclass(frozen=True)
class Case:
    """One run. In step, every bed's second ends in the same instant."""

    beds: int
    in_step: bool = False
    dashboard: bool = False
    files: bool = False
    flood: bool = False

    def due_s(self, bed: int, message: int) -> float:
        """When a message's last sample is taken, from the start."""
        return (message + 1) / _PER_SECOND + (0 if self.in_step else bed / self.beds)


CASES = {
    "one": Case(1),
    "one-dashboard": Case(1, dashboard=True),
    "ward": Case(100),
    "ward-in-step": Case(100, in_step=True),
    "ward-dashboard-files": Case(100, dashboard=True, files=True),
    "ward-flood": Case(100, flood=True),
}


def _send(case: Case, port: int, patients: list[Messages], start_s: float, seconds: int) -> None:
    numbers = range(seconds * _PER_SECOND)
    plan = sorted((case.due_s(bed, n), bed, n) for bed in range(case.beds) for n in numbers)
    with client(port) as sender:
        for due_s, bed, number in plan:
            time.sleep(max(0, start_s + due_s - time.monotonic()))
            sent = sender.publish(f"fwave/{bed}/ecg", patients[bed % len(patients)][number])
        sent.wait_for_publish()


def _flood(port: int, messages: Messages, start_s: float, seconds: int) -> None:
    with client(port) as sender:
        for number in range(seconds * _FLOOD_PER_SECOND):
            if number % 20 == 0:
                time.sleep(max(0, start_s + number / _FLOOD_PER_SECOND - time.monotonic()))
            sender.publish("fwave/flood/ecg", messages[number])


@contextmanager
def _terminal() -> Iterator[int]:
    """A pseudo-terminal whose output is read and thrown away."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, _TERMINAL)

    def drain() -> None:
        with suppress(OSError):
            while os.read(ours, 2**16):
                pass
        os.close(ours)

    threading.Thread(target=drain, daemon=True).start()
    try:
        yield theirs
    finally:
        os.close(theirs)


def measure(case: Case, patients: list[Messages], seconds: int) -> list[object]:
    """The cells of one row."""
    arrivals: list[tuple[float, bytes]] = []
    with ExitStack() as stack:
        port = stack.enter_context(mosquitto())
        broker, start_s = f"mqtt://{HOST}:{port}", time.monotonic() + _START_UP_S
        beds = (case, port, patients, start_s, seconds)
        processes = [multiprocessing.Process(target=_send, args=beds)]
        if case.flood:
            flood = (port, patients[0], start_s, seconds)
            processes.append(multiprocessing.Process(target=_flood, args=flood))
        for process in processes:
            process.start()
        level = "+" if case.beds > 1 else "0"
        command = [*FWAVE, "monitor", f"{broker}/fwave/{level}/ecg", "--publish", broker]
        if case.files:
            command += ["--out", stack.enter_context(TemporaryDirectory())]
        terminal = stack.enter_context(_terminal()) if case.dashboard else None
        pid = stack.enter_context(running(command, terminal))
        stack.enter_context(client(port, lambda got: arrivals.append((time.monotonic(), got))))
        time.sleep(start_s - time.monotonic())
        before_s = np.array([cpu_s(pid), stolen_s()])
        for process in processes:
            process.join()
        shares = ([cpu_s(pid), stolen_s()] - before_s) / (time.monotonic() - start_s)
        memory = resident_mib(pid)
        time.sleep(1.5)
    delays_s, whole = [], 0
    for arrived_s, payload in arrivals:
        if (metrics := json.loads(payload))["bed"] != "flood":
            due_s = case.due_s(int(metrics["bed"]), metrics["t"] * _PER_SECOND - 1)
            delays_s.append(arrived_s - start_s - due_s)
            whole += "missing" not in metrics["withheld"].get("afr_hz", "")
    milliseconds = (f"{1000 * each:.0f}" for each in np.quantile(delays_s, [0.5, 0.99, 1]))
    return [case.beds * seconds - whole, *milliseconds, f"{memory:.0f}", *map(percent, shares)]


def main() -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default all")
    parser.add_argument("--seconds", type=int, default=150, help="every stage runs after 100")
    args = parser.parse_args()
    patients = [Messages(Patient(seed=seed), args.seconds, _ROWS) for seed in range(_PATIENTS)]
    delays = ("Median, ms", "p99, ms", "Worst, ms")
    print_table(
        ["Case", "Seconds lost", *delays, "Memory, MiB", "Of a core", "Stolen by the host"],
        [[name, *measure(CASES[name], patients, args.seconds)] for name in args.cases or CASES],
    )


if __name__ == "__main__":
    main()
